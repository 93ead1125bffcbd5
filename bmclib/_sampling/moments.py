"""What is kept of the paths' scores, so that memory does not grow with their number."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Moments:
    """Sums over `n` paths, for an array of quantities. Add two to merge them."""

    n: int
    mean: np.ndarray
    scatter: np.ndarray  # the root of the summed squared deviations; the sum itself may underflow
    magnitude: np.ndarray  # the mean of the absolute values
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> "Moments":
        """From samples whose last axis counts paths."""
        least, most = samples.min(axis=-1), samples.max(axis=-1)
        mean = np.where(least == most, least, samples.mean(axis=-1))
        unit = np.maximum(most - least, 1e-300)
        deviation = samples - mean[..., None]
        deviation *= 1 / unit[..., None]
        scatter = unit * np.sqrt(np.square(deviation, out=deviation).sum(axis=-1))
        magnitude = mean if (least >= 0).all() else abs(samples).mean(axis=-1)
        return cls(samples.shape[-1], mean, scatter, magnitude, least, most)

    @classmethod
    def beside(cls, parts: list["Moments"]) -> "Moments":
        """Of the same paths, with the quantities joined along the last axis."""
        arrays = zip(*(list(vars(part).values())[1:] for part in parts))
        return cls(parts[0].n, *(np.concatenate(each, axis=-1) for each in arrays))

    def __add__(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        share, gap = other.n / n, other.mean - self.mean
        return Moments(
            n,
            self.mean + share * gap,
            np.hypot(np.hypot(self.scatter, other.scatter), gap * np.sqrt(self.n * share)),
            self.magnitude + share * (other.magnitude - self.magnitude),
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )

    @property
    def stderr(self) -> np.ndarray:
        return self.scatter / np.sqrt(self.n * (self.n - 1.0) or np.nan)

    @property
    def effective_size(self) -> np.ndarray:
        """How many paths of equal size would carry the estimate: (Σ|y|)² / Σy²."""
        norm = np.hypot(self.scatter, self.mean * np.sqrt(self.n))
        return (self.n * self.magnitude / np.where(norm > 0, norm, 1)) ** 2

    @property
    def thin(self) -> np.ndarray:
        """Where so few paths decide the estimate that `stderr` cannot be trusted."""
        farthest = np.maximum(self.most - self.mean, self.mean - self.least)
        outlier = (farthest > 0.7 * self.scatter) & (self.stderr > 0.05 * self.magnitude)
        return (self.effective_size < min(25, self.n / 20)) | (outlier & (self.n >= 1000))
