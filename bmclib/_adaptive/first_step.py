"""The trial runs with which `solve` chooses its first step length and its shifts at one point."""

import math
from typing import NamedTuple

import numpy as np

from .._diagnostics.checks import Kind, first_finding
from .._diagnostics.jumps import Probes
from .._kernel.walk import Ends
from .._sampling.moments import Moments
from .._sampling.request import hull
from .._sampling.streams import Pilot
from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker
from ..problem.errors import UnstableStep
from .bridge import SamplingPlan, outline_size, walk_outlines

_PATHS = 256
_LEAST_STEPS, _MOST_STEPS = 8, 2**10
_MOST_STABLE_STEPS = 2**15


class Survey(NamedTuple):
    steps: int  # of the finest of four levels
    doubt: str | None
    visited: np.ndarray
    spike: float  # what one path might score in a place that all of them miss


def _plain_walks(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, levels: list[int], stop: np.ndarray | None
) -> list[Ends]:
    normals = np.random.default_rng(walker.key).standard_normal((outline_size(len(x)), _PATHS))
    return walk_outlines(walker, x, plan, levels, normals, Pilot.FIRST_STEP, stop)


def glance(walker: Walker, x: np.ndarray, t: float, stop: np.ndarray | None) -> tuple[float, float]:
    """A rough value and its standard error, in case time runs out at once."""
    try:
        rough = Moments.of(
            walker.score(_plain_walks(walker, x, SamplingPlan(None, (0.0, t)), [32], stop)[0])
        )
    except ValueError:  # `survey` will tell whether only the long steps were to blame
        return math.nan, math.nan
    if not rough.magnitude:  # no path found anything, which says nothing of how much there is
        return math.nan, math.nan
    return float(rough.mean), float(rough.stderr)


def survey(walker: Walker, x: np.ndarray, plan: SamplingPlan, stop: np.ndarray | None) -> Survey:
    """Double the steps until halving them no longer changes what becomes of a path."""
    steps, unsteered = plan.steps, walker.model.with_guide(None)
    most_alike, most_stable = (max(most, 8 * steps) for most in (_MOST_STEPS, _MOST_STABLE_STEPS))
    seen = x[:, None] if plan.visited is None else plan.visited
    plan = plan._replace(resamplings=0)
    while True:
        try:
            coarse, fine = _plain_walks(walker, x, plan, [steps, 2 * steps], stop)
            alike = walker.model.release or steps >= most_alike or _alike(x, coarse, fine)
            ready = (alike and _stable(x, coarse, fine)) or _score_alike(walker, coarse, fine)
            if ready or steps >= most_stable:
                grid, alive = TimeGrid.with_steps(plan.nodes, steps), fine.weight > 0
                ends = fine.position[:, alive] if walker.model.steered else fine.position
                scan = Probes(unsteered, hull(seen, ends), grid)
                doubt = first_finding(scan, Kind.LONG_STEP)
                if steps >= most_stable or (not doubt and _sees_all(walker, x, plan, steps, stop)):
                    break
                if doubt and first_finding(scan, Kind.FLAW):
                    break
        except ValueError as fault:  # long steps throw paths where true ones never go
            if steps >= (most_stable if isinstance(fault, UnstableStep) else most_alike):
                raise
        steps *= 2
    steps = max(4 * steps, 8 * (len(plan.nodes) - 1))
    # Shifted paths go further than these, so look further for a flaw.
    wide = scan.visited + (2 if plan.scouted else 0.25) * np.ptp(scan.visited, axis=1)[:, None] * [
        -1,
        1,
    ]
    wide, grid = (
        np.clip(wide, *np.array(unsteered.equation.box).T[..., None]),
        TimeGrid.with_steps(plan.nodes, steps),
    )
    too_long = doubt and f"even with the {steps:,} steps that it may start with, {doubt.message}"
    flaw = first_finding(Probes(unsteered, wide, grid), Kind.FLAW)
    return Survey(steps, flaw.message if flaw else too_long, wide, scan.spike())


def _sees_all(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, steps: int, stop: np.ndarray | None
) -> bool:
    """Compare with 31 times the steps, since all powers of two may beat with a periodic flow."""
    equation, steps = walker.model.equation, max(2 * steps, 32)
    if (
        walker.model.steered
        or walker.model.release
        or not (equation.source.varies or equation.decays)
    ):
        return True
    usual, finer = _plain_walks(walker, x, plan, [steps, 31 * steps], stop)
    scale = abs(finer.gathered).mean() + 1e-3 * abs(walker.score(finer) / finer.scale).mean()
    return _stable(x, usual, finer) and abs(usual.gathered - finer.gathered).mean() <= scale / 4


def _alike(x: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    both = (coarse.weight > 0) & (fine.weight > 0)
    if both.sum() < 8:
        return True
    a, b = coarse.position[:, both], fine.position[:, both]
    with np.errstate(over="ignore", invalid="ignore"):
        scale = b.std(axis=1) + 0.2 * abs(b.mean(axis=1) - x)
        return bool((np.median(abs(a - b), axis=1) <= 0.2 * scale).all())


def _score_alike(walker: Walker, coarse: Ends, fine: Ends) -> bool:
    """Under a good guide it hardly matters where a path goes."""
    if not walker.model.steered:
        return False
    a, b = walker.score(coarse), walker.score(fine)
    return bool(abs(a - b).mean() < 0.05 * abs(b).mean())


def _stable(x: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    """False if the steps are too long for a stiff problem, so that paths or weights run wild."""
    reach = [abs(ends.position - x[:, None]).max() for ends in (coarse, fine)]
    both = (coarse.weight > 0) & (fine.weight > 0)
    gaps = np.log(coarse.weight[both]) - np.log(fine.weight[both]) if both.sum() > 8 else [0.0]
    low, middle, high = np.percentile(gaps, [25, 50, 75])
    return bool(max(reach) <= 10 * min(reach) and abs(middle) < 1 and high - low < 0.5)
