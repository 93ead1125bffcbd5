"""The means of scores and the masses in bins, with their errors.

Each chunk of paths is reduced to its `Moments` or its `Tally`, and those are added up in order. So
the memory does not grow with the paths, and the bits do not depend on who walked which chunk.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import warn
from .jit import cached
from .results import Histogram, midpoints

# Below either of these effective sample sizes the mean is far from normal, and `stderr` misleads.
_LEAST_EFFECTIVE_SIZE, _LEAST_EFFECTIVE_SHARE = 25, 1 / 20
# So does it if one path makes half the variance, 0.7², of a mean that is uncertain by over 5%.
_OUTLIER, _UNCERTAIN = 0.7, 0.05
_ENOUGH_FOR_OUTLIERS = 1000  # paths; among fewer, such a one is no surprise

_CELLS = 2**16  # on which Φ is tabulated to draw from it
_RESOLVED = 5e-3  # of the mass, by which a sum over cells may err at worst


def positive_or(values: np.ndarray, otherwise: float) -> np.ndarray:
    """With `otherwise` in place of all that is not positive, as a denominator needs."""
    return np.where(values > 0, values, otherwise)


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


def warn_of_small_sample(thin: np.ndarray, name: Callable[[Any], str], advice: str) -> None:
    """Warn of the points at which `thin` is true. `name` describes one, given its index."""
    if thin.any():
        others = f" and {thin.sum() - 1} more points" if thin.sum() > 1 else ""
        warn(
            f"a few paths, or none, carry the whole estimate at {name(thin.argmax())}{others}, "
            f"so stderr cannot be trusted. {advice}"
        )


@dataclass(frozen=True)
class Tally:
    """Per bin, the particles, their mass, and the root of their summed squared masses."""

    counts: np.ndarray
    mass: np.ndarray
    norm: np.ndarray
    launched: Moments  # of the particles' masses at the start

    @classmethod
    def of(
        cls, ends: np.ndarray, mass: np.ndarray, edges: np.ndarray, launched: np.ndarray
    ) -> "Tally":
        """Of particles that end with this `mass`, in equal bins."""
        unit = abs(mass).max(initial=1e-300)  # so that the squares neither overflow nor underflow
        counts, sums, squares = totals = np.zeros((3, len(edges) - 1))
        for total, each in zip(totals, (abs(np.sign(mass)), mass, (mass / unit) ** 2)):
            add_to_bins(total, edges, each, ends, ends)
        return cls(counts, sums, unit * np.sqrt(squares), Moments.of(launched))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.counts + other.counts,
            self.mass + other.mass,
            np.hypot(self.norm, other.norm),
            self.launched + other.launched,
        )

    def warn_if_thin(self, advice: str) -> None:
        if self.launched.small_sample:
            warn(
                "a few particles, or none, carry the whole mass, so stderr cannot be trusted. "
                + advice
            )

    def histogram(self, edges: np.ndarray, volumes: np.ndarray) -> Histogram:
        """f in each bin, with multinomial errors."""
        n, mass = self.launched.n, self.mass
        # The summed squared deviations are norm² − mass² / n, here without squaring either alone.
        evenness = (mass / positive_or(self.norm, 1)) ** 2 / n
        noise = self.norm * np.sqrt(np.maximum(1 - evenness, 0))
        # A particle in one bin is missing from the next, so their errors are anticorrelated.
        scaled = mass / positive_or(noise, np.inf)
        correlation = np.clip(-scaled[:-1] * scaled[1:] / n, -1, 1)
        stderr = noise / np.sqrt(n * (n - 1.0) or np.nan) / volumes
        return Histogram(edges, mass / n / volumes, stderr, self.counts.astype(int), correlation)


@cached
def add_to_bins(
    totals: np.ndarray, edges: np.ndarray, mass: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Add each mass to equal bins, spread evenly between its x and its y, which may be the same."""
    n, start, width = len(totals), edges[0], edges[-1] - edges[0]
    for i in range(len(mass)):
        a, b = (min(x[i], y[i]) - start) / width * n, (max(x[i], y[i]) - start) / width * n
        if b >= 0 and a <= n:  # in units of a bin; the last one includes its far edge
            for k in range(int(min(max(a, 0), n - 1)), int(min(b, n - 1)) + 1):
                totals[k] += mass[i] * (1 if a == b else (min(b, k + 1) - max(a, k)) / (b - a))


def resolved(values: np.ndarray) -> np.ndarray:
    """Φ on a row of cells, if their sum can be trusted for its integral."""
    # A jump makes the sum err by up to half of it, and has fourth differences of eight times it.
    if not abs(np.diff(values, 4)).sum() < 16 * _RESOLVED * abs(values).sum():
        raise ValueError(
            f"{len(values)} cells cannot resolve initial; use a narrower interval, around where it "
            "is not zero"
        )
    return values


def cumulative_mass(
    density: Callable[[np.ndarray], np.ndarray], span: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The mass below each of many places, and those places, so that one can draw from a density."""
    edges = np.linspace(*span, _CELLS + 1)
    values = resolved(density(midpoints(edges)))
    if values.min() < 0:
        raise ValueError("launch='initial' needs initial ≥ 0 everywhere; use launch='uniform'")
    return np.append(0, values.cumsum()) * np.ptp(edges) / _CELLS, edges
