"""`Moments`: running statistics of the paths' scores, whose memory does not grow with the paths."""

from dataclasses import dataclass

import numpy as np

from .._arrays import positive_or

# Below either of these effective sample sizes the mean is far from normal, and `stderr` misleads.
_LEAST_EFFECTIVE_SIZE, _LEAST_EFFECTIVE_SHARE = 25, 1 / 20
# So does it if one path makes half the variance, 0.7², of a mean that is uncertain by over 5%.
_OUTLIER, _UNCERTAIN = 0.7, 0.05
_ENOUGH_FOR_OUTLIERS = 1000  # paths; among fewer, such a one is no surprise


@dataclass(frozen=True)
class Moments:
    """Over `n` paths, for an array of quantities. Add two to merge them."""

    n: int
    mean: np.ndarray
    scatter: np.ndarray  # the root of the summed squared deviations; the sum itself may underflow
    magnitude: np.ndarray  # the mean of the absolute values
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> "Moments":
        """From samples of shape (..., paths)."""
        least, most = samples.min(axis=-1), samples.max(axis=-1)
        mean = np.where(least == most, least, samples.mean(axis=-1))  # exact for equal scores
        unit = np.maximum(most - least, 1e-300)  # the squares of a deep tail would underflow
        deviation = samples - mean[..., None]
        deviation *= 1 / unit[..., None]
        scatter = unit * np.sqrt(np.square(deviation, out=deviation).sum(axis=-1))
        magnitude = mean if (least >= 0).all() else abs(samples).mean(axis=-1)
        return cls(samples.shape[-1], mean, scatter, magnitude, least, most)

    @classmethod
    def beside(cls, parts: list["Moments"]) -> "Moments":
        """Of the same paths, with the parts' quantities joined along the last axis."""
        counts, *statistics = zip(*(vars(part).values() for part in parts))
        return cls(counts[0], *(np.concatenate(each, axis=-1) for each in statistics))

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of a mean and a variance, which subtracts no large sums."""
        n = self.n + other.n
        share = other.n / n
        gap = other.mean - self.mean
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
        """The standard error of the mean. NaN for one path."""
        return self.scatter / np.sqrt(self.n * (self.n - 1.0) or np.nan)

    @property
    def effective_size(self) -> np.ndarray:
        """The effective sample size (Σ|y|)² / Σy²: how many paths of equal score it is worth."""
        norm = np.hypot(self.scatter, self.mean * np.sqrt(self.n))
        return (self.n * self.magnitude / positive_or(norm, 1)) ** 2

    @property
    def small_sample(self) -> np.ndarray:
        """Where so few paths decide the estimate that `stderr` cannot be trusted."""
        too_few = self.effective_size < min(_LEAST_EFFECTIVE_SIZE, self.n * _LEAST_EFFECTIVE_SHARE)
        farthest = np.maximum(self.most - self.mean, self.mean - self.least)
        outlier = (farthest > _OUTLIER * self.scatter) & (self.stderr > _UNCERTAIN * self.magnitude)
        return too_few | (outlier & (self.n >= _ENOUGH_FOR_OUTLIERS))
