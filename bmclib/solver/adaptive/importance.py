"""Importance sampling of the bridge normals, by the cross-entropy method.

The ideal proposal is the normal density times |score|. It has one mode for each way in which
paths reach Φ, the source or a wall. Paths with widened noise locate the modes, and cross-entropy
rounds then move one mean shift to each. The proposal is the mixture of those shifted normals. It
is a defensive mixture: it always holds the unshifted normal too, so no weight can exceed 16.

Each mode belongs to one *part* of the score, a row of `Walker.parts`, so that no large part hides
a small one. Its *mass* is about what it adds to the answer, up to a common factor.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import effective_size, sum_of_squares
from ..problem.errors import NumericalFailure, UnstableStep
from ..sampling.streams import Pilot, first_of_scramble
from ..sampling.walker import Walker
from .bridge import SamplingPlan, bridge_size, walk_levels
from .constants import NEGLIGIBLE_MODE

# Normals (bridge size, paths) and a number for the batch -> log |score|, shape (parts, paths)
LogScore = Callable[[np.ndarray, int], np.ndarray]

_WIDENINGS = (1, 1, 1.5, 2, 3, 5, 8, 13, 20)  # of the noise, one for each batch of the search
_SEARCH_PATHS = 512  # in each of those batches, in one dimension
_FAINT = 30  # e-folds below the highest density, beyond which no mode can matter
_MOST_CELLS = 1200  # whose best paths are compared in pairs
_ENOUGH = 100  # an effective sample size that gives a mean to a tenth of a standard deviation
_MAX_PEAKS = 48  # more than there may be modes, since several may climb to one mode
_ROUNDS, _PATHS_PER_MODE = 6, 1024  # of the cross-entropy method


class Mixture(NamedTuple):
    """Of standard normal distributions with shifted means."""

    shifts: np.ndarray  # (components, bridge size); the first is zero
    shares: np.ndarray  # (components,)

    @classmethod
    def of(cls, shifts: np.ndarray, masses: np.ndarray) -> "Mixture":
        """With 1/16 for the unshifted normal, and the rest about in proportion to the masses."""
        # Shares are whole parts of a power of two, which cut a Sobol net into smaller nets.
        whole = 2 ** max(5, (8 * len(masses)).bit_length())
        fair = np.floor(whole * 15 / 16 * masses / (masses.sum() or 1))
        counts = np.r_[whole / 16, np.maximum(fair, 2)]
        while excess := np.sign(counts.sum() - whole):
            counts[1 + np.argmax(counts[1:]) if len(masses) else 0] -= excess
        return cls(np.vstack([np.zeros(shifts.shape[1]), shifts]), counts / whole)

    def shifted(self, normals: np.ndarray, choice: np.ndarray) -> np.ndarray:
        """Shift each path's normals by the component that its uniform number in `choice` picks."""
        picked = np.searchsorted(np.cumsum(self.shares)[:-1], choice)
        return normals + self.shifts.T.take(picked, axis=1)

    def weigh(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each path's log likelihood ratio, and the responsibilities (components, paths)."""
        offset = np.log(self.shares) - sum_of_squares(self.shifts, axis=1) / 2
        exponents = np.einsum("ks,sp->kp", self.shifts, normals) + offset[:, None]
        top = exponents.max(axis=0)
        densities = np.exp(exponents - top)
        total = densities.sum(axis=0)
        return -top - np.log(total), densities / total


def choose_proposal(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, first_steps: int, rtol: float,
) -> Mixture:  # fmt: skip
    """From pilot paths with about half of `first_steps`, since the modes need only be rough."""
    steps = min(first_steps, max(32, first_steps // 2), 2**12)
    steps = max(steps // (4 if walker.model.local_steps else 1), len(plan.nodes) - 1)

    def log_score(normals: np.ndarray, batch: int) -> np.ndarray:
        numbers = Pilot.IMPORTANCE.numbers(normals.shape[1]) + first_of_scramble(batch)
        (ends,) = walk_levels(walker, x[:, None], plan, [steps], normals, numbers)
        return np.log(abs(walker.parts(ends)))

    generator = np.random.default_rng(walker.key[::-1])
    negligible = min(rtol or 1e-6, 1e-2) * NEGLIGIBLE_MODE
    shifts, parts = _locate_modes(log_score, len(x), generator)
    return _cross_entropy(log_score, shifts, parts, generator, negligible)


def _locate_modes(
    log_score: LogScore, d: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """First shifts (modes, bridge size) and the part of each, from paths with ever wider noise.

    Only the first 2d normals are searched, which set the noise's end point and its midpoint.
    """
    size, leading, log_densities = bridge_size(d), [], []
    for batch, widening in enumerate(_WIDENINGS):
        normals = generator.standard_normal((size, _SEARCH_PATHS * min(d * d, 16)))
        normals[:d] *= widening
        normals[d : 2 * d, ::3] *= max(widening / 2, 1)  # paths that go out and come back
        try:
            log_scores = log_score(normals, batch)
        except NumericalFailure:  # a coefficient may be invalid where no real path goes
            if widening == 1:
                raise
            break
        leading.append(normals[: 2 * d].T)
        log_densities.append(log_scores - sum_of_squares(normals[: 2 * d], axis=0) / 2)
    peaks = [_peaks(np.concatenate(leading), of_part, d) for of_part in np.hstack(log_densities)]
    parts = np.repeat(np.arange(len(peaks)), [*map(len, peaks)])
    return np.pad(np.concatenate(peaks), [(0, 0), (0, size - 2 * d)]), parts


def _peaks(leading: np.ndarray, log_density: np.ndarray, d: int) -> np.ndarray:
    """The rows of `leading` (paths, 2d) at which the density has a local maximum, highest first.

    Closeness is that of the end points, the first d columns. The best path of each unit cell
    stands for the cell, which keeps the table of pairs small.
    """
    worth_a_look = np.count_nonzero(log_density > log_density.max() - _FAINT)
    order = np.argsort(-log_density, kind="stable")[:worth_a_look]
    _, best_of_cell = np.unique(np.rint(leading[order, :d]), axis=0, return_index=True)
    best = leading[order[np.sort(best_of_cell)[:_MOST_CELLS]]]
    close = sum_of_squares(best[:, None, :d] - best[:, :d], axis=-1) < 2 * (1 + d)
    beside_a_better = np.tril(close, -1).any(axis=1)
    return best[~beside_a_better][:_MAX_PEAKS]


def _cross_entropy(
    log_score: LogScore, shifts: np.ndarray, parts: np.ndarray, generator: np.random.Generator,
    negligible: float,
) -> Mixture:  # fmt: skip
    """Move each shift to the weighted mean of its mode's paths, round by round.

    Modes that meet are merged, and those with less than the share `negligible` are dropped.
    """
    masses = np.ones(len(shifts))
    for round_ in range(_ROUNDS):
        if not len(shifts):
            break
        mixture = Mixture.of(shifts, np.ones(len(shifts)))
        n = _PATHS_PER_MODE * max(len(shifts), 2)
        normals = generator.standard_normal((shifts.shape[1], n))
        normals = mixture.shifted(normals, generator.random(n))
        log_ratio, claims = mixture.weigh(normals)
        try:
            log_weights = log_score(normals, len(_WIDENINGS) + round_) + log_ratio
        except UnstableStep:  # only the farthest shifts can be to blame
            kept = np.argsort(sum_of_squares(shifts, axis=1))[: len(shifts) // 2].tolist()
        else:
            if np.isneginf(log_weights).all():
                break
            log_weights = (log_weights - log_weights.max())[parts]
            # A mode shares a path only with the modes of its own part and the unshifted normal.
            claims = claims[1:] / ((parts[:, None] == parts) @ claims[1:] + claims[0] + 1e-300)
            centre = partial(_centre, normals)
            shifts = np.array([*map(centre, log_weights, claims, shifts)])
            masses = (claims * np.exp(log_weights)).sum(axis=1)
            # The first rounds' masses are too rough to drop a mode for, and the later ones nearly.
            kept = _merged(shifts, masses, parts, 0 if round_ < 2 else negligible**2)
        shifts, masses, parts = shifts[kept], masses[kept], parts[kept]
    kept = _merged(shifts, masses, np.zeros_like(parts), negligible)  # now across the parts too
    return Mixture.of(shifts[kept], masses[kept])


def _centre(
    normals: np.ndarray, log_weights: np.ndarray, claim: np.ndarray, old: np.ndarray
) -> np.ndarray:
    """The new shift of one mode: the weighted mean of the normals of the paths that it claims.

    The weights are tempered until their effective sample size is enough for a mean.
    """
    own = (claim > 1e-3) & np.isfinite(log_weights)
    if not own.any():
        return old
    for power in 0.7 ** np.arange(30):
        weights = claim[own] * np.exp(power * (log_weights[own] - log_weights[own].max()))
        if effective_size(weights) >= min(_ENOUGH, own.sum() / 4):
            break
    mean = np.einsum("sp,p->s", normals[:, own], weights / weights.sum())
    noise = 3 / np.sqrt(effective_size(weights))
    return np.where(abs(mean) > noise, mean, 0)  # an entry that is only noise would add variance


def _merged(shifts: np.ndarray, masses: np.ndarray, parts: np.ndarray, least: float) -> list[int]:
    """Which modes to keep: those that stand alone, and have the share `least` of the mass.

    A mode within one standard deviation of a heavier one of its part adds to that one's `masses`.
    """
    kept: list[int] = []
    for k in np.argsort(-masses, kind="stable"):
        for j in kept:
            if parts[j] == parts[k] and sum_of_squares(shifts[j] - shifts[k]) < 1:
                masses[j] += masses[k]
                break
        else:
            kept.append(k)
    return [k for k in kept if masses[k] >= least * masses.sum()]
