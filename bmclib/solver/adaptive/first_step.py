"""The pilot run that chooses the first step length for some points, by step doubling.

The same Brownian paths are walked with n and with 2n steps, and n is doubled until the two walks
agree. The diagnostics then search the region that they visited.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import copies, cycled, finite_or, hull, in_box, rms_step
from ..diagnostics.checks import Finding, Kind, first_finding
from ..diagnostics.probes import Probes
from ..diagnostics.suspects import peaks_of_initial
from ..diagnostics.unseen import Unseen, survey
from ..kernel.walk import Ends
from ..model.model import Model
from ..problem.errors import NumericalFailure, UnstableStep, place
from ..sampling.streams import Pilot
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from .bridge import SamplingPlan, bridge_size, walk_levels
from .constants import UNDERRATED

_PATHS = 256
_ALIKE = 0.2  # of the paths' spread: end points so close show that the steps resolve the drift
_WILD = 10  # times as far as the other walk, only an unstable one goes
_OUT_OF_STEP = 31  # a prime, so that no period which all powers of two miss is missed again
# Of the visited box's widths: how far beyond it to look for a flaw, with shifted noise or without
_FAR_BEYOND, _BEYOND = 2, 0.25
_FEW_PATHS = 8  # too few survivors to compare two walks by
_STRAYED = 1e-6  # of the mean weight: a path so light has left its guide, and may be anywhere
_MOST_STEPS = 2**10  # for end points to agree, which in a chaotic flow they never do
_MOST_STABLE_STEPS = 2**15  # for the walk to be stable, without which nothing can be done


class FirstStep(NamedTuple):
    steps: int  # of the finest of four levels
    cost: float  # about the steps that a path then takes, which are more if they are local
    doubt_message: str | None  # what the diagnostics found that these steps do not cure
    visited: np.ndarray  # (axes, 2): the corners of the box that they searched
    unseen: Unseen


def choose_first_step(walker: Walker, starts: np.ndarray, plan: SamplingPlan) -> FirstStep:
    """The steps with which to begin, and what the diagnostics say against them."""
    starts = cycled(starts, _PATHS)
    steps, probes, too_long = _double_steps(walker, starts, plan)
    # The coarsest level gets half the steps that were found, and at least one in each interval.
    steps = max(4 * steps, 8 * (len(plan.nodes) - 1))
    # Importance sampling takes paths further than these went, so look further for a flaw.
    wide = walker.model.widened(probes.visited, _FAR_BEYOND if plan.seeks_modes else _BEYOND)
    grid = TimeGrid.with_steps(plan.nodes, steps)
    message = None
    _check_initial(walker, starts, grid, wide)
    further = Probes(probes.model, wide, grid)
    if flaw := first_finding(further, Kind.FLAW):
        message = flaw.message
    elif too_long:
        message = f"even with the {steps:,} steps that it may start with, {too_long.message}"
    elif walker.model.steered and (peak := _overlooked_peak(walker, starts, plan, wide, grid)):
        message = f"mass arrives from initial's peak at {peak}, far from the rest; split it off"
    cost = max(steps, walker.work.steps / _PATHS)  # the doubling took about as many
    return FirstStep(steps, cost, message, wide, survey(further, walker.model, starts))


def _double_steps(
    walker: Walker, starts: np.ndarray, plan: SamplingPlan
) -> tuple[int, Probes, Finding | None]:
    """The steps that suffice, the probes of where they led, and any finding of too long a step."""
    steps = plan.steps
    unguided = walker.model.with_guide(None)
    most, most_stable = max(_MOST_STEPS, 8 * steps), max(_MOST_STABLE_STEPS, 8 * steps)
    if unguided.local_steps:  # which may each stand for a thousand
        most = most_stable = 4 * steps
    seen = starts if plan.visited is None else hull(starts, plan.visited)
    while True:
        at_limit = steps >= most_stable
        try:
            coarse, fine = _walks(walker, starts, plan, [steps, 2 * steps])
            if _agree(walker.model, starts, coarse, fine, anywhere=steps >= most) or at_limit:
                # A guided path that strayed has no weight, and may lie anywhere.
                counting = fine.weight > _STRAYED * fine.weight.mean()
                ends = fine.position[:, counting] if walker.model.steered else fine.position
                ends = _within_reach(walker.model, starts) if plan.horizon else ends
                # Local steps start out bolder, since most of what the checks seek sets their pace.
                grid = TimeGrid.with_steps(plan.nodes, steps * (1 + unguided.local_steps))
                probes = Probes(unguided, hull(seen, ends), grid)
                too_long = first_finding(probes, Kind.LONG_STEP)
                if at_limit or (too_long and first_finding(probes, Kind.FLAW)):
                    return steps, probes, too_long  # more steps cannot help
                if not (too_long or _aliased(walker, starts, plan, steps)):
                    return steps, probes, None
        except NumericalFailure as fault:  # long steps throw paths where true ones never go
            if steps >= (most_stable if isinstance(fault, UnstableStep) else most):
                raise
        steps *= 2


def _check_initial(walker: Walker, starts: np.ndarray, grid: TimeGrid, near: np.ndarray) -> None:
    """A guide takes a NaN in Φ for 0, and steers clear of it. So read Φ where plain paths end."""
    model = walker.model
    if model.steered and model.initial.varies and not model.steady:
        ends = starts[:, :0]
        with contextlib.suppress(NumericalFailure):  # as when friction drives them off
            plain = walker.of(model.with_guide(None))
            walked = plain.walk(grid, starts, Pilot.FIRST_STEP.numbers(_PATHS))
            ends = walked.position[:, walked.weight > 0]
        model.evaluator.finite_values(model.initial, ends[:, in_box(ends, near)])


def _overlooked_peak(
    walker: Walker, starts: np.ndarray, plan: SamplingPlan, visited: np.ndarray, grid: TimeGrid
) -> str | None:
    """A place that guided paths never reach, though Φ is large there and a flow brings it to x."""
    model = walker.model
    if plan.horizon or model.steady_guide or not model.velocity:
        return None
    peaks = peaks_of_initial(model, starts[:, 0])
    guide = model.dynamics.guide_at(np.column_stack([visited.mean(axis=1), peaks]), 0.0)
    overlooked = ~(in_box(peaks, visited) | (guide[1:] > guide[0] - math.log(UNDERRATED)))
    particles = model.with_guide(None).as_particles(lambda wall: wall)
    walker = replace(walker, model=particles, backward=False)
    for peak in peaks.T[overlooked]:
        with contextlib.suppress(NumericalFailure):
            ends = walker.walk(grid, copies(peak, _PATHS), Pilot.FIRST_STEP.numbers(_PATHS))
            if in_box(starts, hull(ends.position)).any() and ends.weight.any():
                return place(peak)
    return None


def _within_reach(model: Model, starts: np.ndarray) -> np.ndarray:
    """In place of the ends of paths to a limit, which lie on the walls or very far away.

    Such paths go all over a finite axis. Along another, they go as far as in their usual lifetime.
    """
    terms = model.dynamics.values(model.diagonal_and_flow, starts, model.end)
    diffusion, speed = np.split(finite_or(abs(terms), 0).max(axis=1, keepdims=True), 2)
    reach = 2 * rms_step(diffusion, model.end) + speed * model.end
    reach = finite_or(model.widths[:, None], reach)
    return model.into_box(np.hstack([starts - reach, starts + reach]))


def _walks(walker: Walker, starts: np.ndarray, plan: SamplingPlan, levels: list[int]) -> list[Ends]:
    """The same pseudo-random paths at each call, with no importance sampling."""
    normals = np.random.default_rng(walker.key).standard_normal((bridge_size(len(starts)), _PATHS))
    return walk_levels(walker, starts, plan, levels, normals, Pilot.FIRST_STEP.numbers(_PATHS))


def _agree(model: Model, starts: np.ndarray, coarse: Ends, fine: Ends, anywhere: bool) -> bool:
    """Whether both walks are stable and end alike.

    They may end `anywhere` if that is set, or if a `Point` draws all paths to one place.
    """
    alike = anywhere or model.release or _end_alike(starts, coarse, fine)
    return _part_ways(model) or bool(alike and _stable(starts, coarse, fine))


def _end_alike(starts: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    """Whether the median path's two end points lie close, compared with the paths' spread."""
    both = (coarse.weight > 0) & (fine.weight > 0)
    if both.sum() < _FEW_PATHS:
        return True
    a, b = coarse.position[:, both], fine.position[:, both]
    drifted = abs((b - starts[:, both]).mean(axis=1))  # counts if nothing diffuses
    spread = b.std(axis=1) + _ALIKE * drifted
    return (np.median(abs(a - b), axis=1) <= _ALIKE * spread).all()


def _stable(starts: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    """False if the steps are too long for a stiff problem, so that paths or weights run wild."""
    reach = [abs(ends.position - starts).max() for ends in (coarse, fine)]
    both = (coarse.weight > 0) & (fine.weight > 0)
    if both.sum() > _FEW_PATHS:
        log_ratios = np.log(coarse.weight[both]) - np.log(fine.weight[both])
        low, median, high = np.sort(log_ratios)[both.sum() * np.arange(1, 4) // 4]  # quartiles
        if not (abs(median) < 1 and high - low < 0.5):  # in e-folds of the weight
            return False
    return max(reach) <= _WILD * min(reach)


def _part_ways(model: Model) -> bool:
    """Whether walks with different steps soon go apart, however short those are."""
    return model.local_steps or bool(model.interfaces)


def _aliased(walker: Walker, starts: np.ndarray, plan: SamplingPlan, steps: int) -> bool:
    """Whether many times the steps gather something else, or give other weights.

    A flow may carry paths past a periodic source or loss in time with every power of two of steps.
    """
    model = walker.model
    if (
        model.steered
        or model.release
        or _part_ways(model)
        or not (model.source.varies or model.decays)
    ):
        return False
    steps = max(2 * steps, 32)
    usual, finer = _walks(walker, starts, plan, [steps, _OUT_OF_STEP * steps])
    scale = abs(finer.gathered).mean() + 1e-3 * abs(walker.score(finer) / finer.scale).mean()
    gather_alike = abs(usual.gathered - finer.gathered).mean() <= scale / 4
    return not (gather_alike and _stable(starts, usual, finer))
