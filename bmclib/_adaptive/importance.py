"""Importance sampling: finding the outlines that matter, and drawing more of those.

Outlines are drawn from a mixture of shifted normals, one shift per route to the answer. The
mixture always holds the unshifted normal too, so no weight can exceed 16.

How evenly spread normals become the outlines that matter.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernel.walk import Ends
from .._sampling.streams import Pilot, first_of_scramble
from .._sampling.walker import Walker
from ..problem.errors import UnstableStep
from .bridge import SamplingPlan, find_turn, outline_size, walk_outlines
from .constants import NEGLIGIBLE_ROUTE

# Outlines (size, paths) and a tag that tells batches apart -> the parts of the paths' scores
Scorer = Callable[[np.ndarray, int], np.ndarray]

_SCALES = (1, 1, 1.5, 2, 3, 5, 8, 13, 20)  # of the scouts' noise
_SCOUTS = 512
_MAX_PEAKS = 48  # more than there may be routes, since several may climb to one route
_ROUNDS, _PER_ROUND = 6, 1024


class Mixture(NamedTuple):
    shifts: np.ndarray  # (components, outline size); the first is zero
    shares: np.ndarray

    @classmethod
    def of(cls, shifts: np.ndarray, masses: np.ndarray) -> "Mixture":
        # Shares are whole parts of a power of two, which cut a Sobol net into smaller nets.
        whole = 2 ** max(5, (8 * len(masses)).bit_length())
        fair = np.floor(whole * 15 / 16 * masses / (masses.sum() or 1))
        parts = np.r_[whole / 16, np.maximum(fair, 2)]
        while parts.sum() != whole:
            parts[1 + np.argmax(parts[1:]) if len(masses) else 0] += np.sign(whole - parts.sum())
        return cls(np.vstack([np.zeros(shifts.shape[1]), shifts]), parts / whole)

    def shifted(self, normals: np.ndarray, choice: np.ndarray) -> np.ndarray:
        """Shift each outline by the component that a uniform number picks."""
        picked = np.searchsorted(np.cumsum(self.shares)[:-1], choice)
        return normals + self.shifts.T.take(picked, axis=1)

    def weigh(self, outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each outline's log likelihood ratio, and the share of it that each component claims."""
        offset = np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2
        exponents = np.einsum("ks,sp->kp", self.shifts, outlines) + offset[:, None]
        top = exponents.max(axis=0)
        densities = np.exp(exponents - top)
        total = densities.sum(axis=0)
        return -top - np.log(total), densities / total


def find_mixture(
    trial: Scorer, size: int, dimensions: int, generator: np.random.Generator, negligible: float
) -> Mixture:
    """Scout for routes, then move each shift to the mean of its route (cross-entropy method).

    Φ, the source and each wall get routes of their own, so that no large part hides a small one.
    """
    shifts, parts = _scout(trial, size, dimensions, generator)
    masses = np.ones(len(shifts))
    for round_ in range(_ROUNDS):
        if not len(shifts):
            break
        mixture, n = Mixture.of(shifts, np.ones(len(shifts))), _PER_ROUND * max(len(shifts), 2)
        outlines = mixture.shifted(generator.standard_normal((size, n)), generator.random(n))
        log_ratio, claims = mixture.weigh(outlines)
        try:
            log_worth = _log_size(trial(outlines, len(_SCALES) + round_)) + log_ratio
        except UnstableStep:  # only the farthest shifts can be to blame
            kept = np.argsort((shifts**2).sum(axis=1))[: len(shifts) // 2].tolist()
            shifts, masses, parts = shifts[kept], masses[kept], parts[kept]
            continue
        if np.isneginf(log_worth).all():
            break
        log_worth -= log_worth.max()
        claims = claims[1:] / ((parts[:, None] == parts) @ claims[1:] + claims[0] + 1e-300)
        moved = np.array(
            [*map(functools.partial(_centre, outlines), log_worth[parts], claims, shifts)]
        )
        masses = (claims * np.exp(log_worth[parts])).sum(axis=1)
        kept = _merged(moved, masses, parts)
        kept = [k for k in kept if round_ < 2 or masses[k] >= negligible**2 * masses.sum()]
        shifts, masses, parts = moved[kept], masses[kept], parts[kept]
    kept = [k for k in _merged(shifts, masses, 0 * parts) if masses[k] >= negligible * masses.sum()]
    return Mixture.of(shifts[kept], masses[kept])


def _log_size(scores: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(abs(scores))


def _scout(
    trial: Scorer, size: int, d: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """First shifts, and their parts: the peaks of score times chance, among paths thrown far."""
    heads, merits = [], []
    for tag, scale in enumerate(_SCALES):
        outlines = generator.standard_normal((size, _SCOUTS * min(d * d, 16)))
        outlines[:d] *= scale
        outlines[d : 2 * d, ::3] *= max(scale / 2, 1)  # routes that go out and come back
        try:
            scores = trial(outlines, tag)
        except ValueError:  # a coefficient may be invalid where no real path goes
            if scale == 1:
                raise
            break
        heads.append(outlines[: 2 * d].T)
        merits.append(_log_size(scores) - (outlines[: 2 * d] ** 2).sum(axis=0) / 2)
    peaks = [_peaks(np.concatenate(heads), merit, d) for merit in np.hstack(merits)]
    parts = np.repeat(np.arange(len(peaks)), [*map(len, peaks)])
    return np.pad(np.concatenate(peaks), [(0, 0), (0, size - 2 * d)]), parts


def _peaks(head: np.ndarray, merit: np.ndarray, d: int) -> np.ndarray:
    order = np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > merit.max() - 30)]
    _, best_of_cell = np.unique(np.rint(head[order, :d]), axis=0, return_index=True)
    best = head[order[np.sort(best_of_cell)[:1200]]]
    close = ((best[:, None, :d] - best[:, :d]) ** 2).sum(axis=-1) < 2 * (1 + d)
    return best[~np.tril(close, -1).any(axis=1)][:_MAX_PEAKS]


def _centre(
    outlines: np.ndarray, log_worth: np.ndarray, claim: np.ndarray, old: np.ndarray
) -> np.ndarray:
    """The mean outline of one route, with its weights flattened until enough paths share them."""
    own = (claim > 1e-3) & np.isfinite(log_worth)
    if not own.any():
        return old
    for flattening in 0.7 ** np.arange(30):
        weights = claim[own] * np.exp(flattening * (log_worth[own] - log_worth[own].max()))
        effective_size = weights.sum() ** 2 / (weights**2).sum()
        if effective_size >= min(100, own.sum() / 4):
            break
    mean = np.einsum("sp,p->s", outlines[:, own], weights / weights.sum())
    noise = 3 / np.sqrt(effective_size)  # a shift that is only noise would add variance
    return np.where(
        abs(mean) > noise, mean, np.where(abs(mean - old) < noise, old, 0) * (noise > 1)
    )


def _merged(shifts: np.ndarray, masses: np.ndarray, parts: np.ndarray) -> list[int]:
    """Those to keep, after adding the mass of each to a heavier one that it has come close to."""
    kept: list[int] = []
    for k in np.argsort(-masses, kind="stable"):
        close = [
            j for j in kept if parts[j] == parts[k] and ((shifts[j] - shifts[k]) ** 2).sum() < 1
        ]
        if close:
            masses[close[0]] += masses[k]
        else:
            kept.append(k)
    return kept


_PATHS = 2048


class Aim(NamedTuple):
    turn: list[np.ndarray]
    mixture: Mixture


def take_aim(
    walker: Walker,
    x: np.ndarray,
    plan: SamplingPlan,
    steps: int,
    rtol: float,
    stop: np.ndarray | None,
) -> Aim:
    def walk(outlines: np.ndarray, tag: int) -> Ends:
        first = Pilot.IMPORTANCE + first_of_scramble(tag)
        return walk_outlines(walker, x, plan, [steps], outlines, first, stop)[0]

    generator, size = np.random.default_rng(walker.key[::-1]), outline_size(len(x))
    if plan.resamplings or not plan.scouted:
        return Aim([], Mixture.of(np.empty((0, size)), np.empty(0)))
    negligible = min(rtol or 1e-6, 1e-2) * NEGLIGIBLE_ROUTE
    mixture = find_mixture(lambda *a: walker.parts(walk(*a)), size, len(x), generator, negligible)
    main_route = mixture.shifts[np.argmax(mixture.shares), :, None]
    outlines = generator.standard_normal((size, _PATHS)) + main_route
    return Aim(find_turn(outlines, walk(outlines, -1).position), mixture)
