"""The trial runs with which `solve` chooses its first step length and its shifts at one point."""

from typing import NamedTuple

import numpy as np

from ..engine.block import VALUE
from ..engine.walk import Ends
from ..problem.faults import Overflow
from ..problem.loops import value_loop
from ..problem.model import Model, read_rows
from ..problem.terms import Term
from .doubts import find_coarse_wall, find_jump, hull
from .moments import Moments
from .outline import find_turn, outline_size, walk_outlines
from .shifts import Mixture, find_mixture
from .walker import Clock, Walker

_PATHS = 256
_FIRST_NUMBER = 2**62  # pilot paths share no noise with the paths that count
_LEAST_STEPS, _MOST_STEPS = 8, 2**10
_MOST_STABLE_STEPS, _TIME_NODES = 2**15, 2**14


class Survey(NamedTuple):
    steps: int  # of the finest of four levels
    glance: Moments  # a rough answer, in case time runs out
    jump: str | None


def survey(walker: Walker, x: np.ndarray, t: float, rtol: float, stop: np.ndarray | None) -> Survey:
    """Double the steps until halving them no longer changes where a path goes."""
    generator = np.random.default_rng(walker.key)
    normals = generator.standard_normal((outline_size(len(x)), _PATHS))
    steps = _LEAST_STEPS
    while True:
        try:
            coarse, fine = walk_outlines(
                walker, x, t, [steps, 2 * steps], normals, _FIRST_NUMBER, stop
            )
            visited, clock = hull(x[:, None], fine.position), Clock.with_steps(t, steps)
            settled = _alike(x, coarse, fine) and not find_coarse_wall(walker.model, visited, clock)
            stable = _stable(x, coarse, fine)
            if (stable and (settled or steps >= _MOST_STEPS)) or steps >= _MOST_STABLE_STEPS:
                glance = Moments.of(walker.score(fine))
                break
        except ValueError as fault:  # long steps throw paths where true ones never go
            if steps >= (_MOST_STABLE_STEPS if isinstance(fault, Overflow) else _MOST_STEPS):
                raise
        steps *= 2
    places = np.column_stack([x, fine.position[:, :3]])
    steps = max(4 * steps, _steps_for_time(walker.model, places, t, rtol))
    # Shifted paths go further than these, so look further for a jump.
    wide = visited + 2 * np.ptp(visited, axis=1)[:, None] * [-1, 1]
    wide = np.clip(wide, *np.array(walker.model.equation.box).T[..., None])
    return Survey(steps, glance, find_jump(walker.model, wide, Clock.with_steps(t, steps)))


def _alike(x: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    both = (coarse.weight > 0) & (fine.weight > 0)
    if both.sum() < 8:
        return True
    a, b = coarse.position[:, both], fine.position[:, both]
    with np.errstate(over="ignore", invalid="ignore"):
        scale = b.std(axis=1) + 0.2 * abs(b.mean(axis=1) - x)
        return bool((np.median(abs(a - b), axis=1) <= 0.2 * scale).all())


def _stable(x: np.ndarray, coarse: Ends, fine: Ends) -> bool:
    """False if the steps are too long for a stiff problem, so that paths or weights run wild."""
    reach = [abs(ends.position - x[:, None]).max() for ends in (coarse, fine)]
    both = (coarse.weight > 0) & (fine.weight > 0)
    gaps = np.log(coarse.weight[both]) - np.log(fine.weight[both]) if both.sum() > 8 else [0.0]
    low, middle, high = np.percentile(gaps, [25, 50, 75])
    return bool(max(reach) <= 10 * min(reach) and abs(middle) < 1 and high - low < 0.5)


def _steps_for_time(model: Model, places: np.ndarray, t: float, rtol: float) -> int:
    """Steps enough to see each coefficient's history: all levels might miss the same pulse."""
    terms = [term for term in vars(model.equation).values() if isinstance(term, Term)]
    terms += [wall.value for pair in model.walls for wall in pair]

    def history(term: Term, steps: int) -> np.ndarray:
        times = np.tile((np.arange(steps) + 0.5) * t / steps, places.shape[1])
        values = read_rows(value_loop(term, len(places)), [VALUE], places.repeat(steps, 1), times)
        return np.nan_to_num(values.reshape(-1, steps), posinf=0, neginf=0)

    steps = _LEAST_STEPS
    for term in terms:
        if term.timed and term.name != "guide":
            full = history(term, _TIME_NODES)
            allowed = max(rtol, 1e-6) / 4 * abs(full).mean(axis=1)
            while steps < _TIME_NODES and any(
                abs(history(term, steps).mean(1) - full.mean(1)) > allowed
            ):
                steps *= 2
    return steps


class Aim(NamedTuple):
    """How evenly spread normals become the outlines that matter."""

    turn: list[np.ndarray]
    mixture: Mixture


def take_aim(
    walker: Walker, x: np.ndarray, t: float, steps: int, rtol: float, stop: np.ndarray | None
) -> Aim:
    def walk(outlines: np.ndarray, tag: int) -> Ends:
        first = _FIRST_NUMBER + ((2 + tag) << 32)
        return walk_outlines(walker, x, t, [steps], outlines, first, stop)[0]

    generator, size = np.random.default_rng(walker.key[::-1]), outline_size(len(x))
    negligible = min(rtol or 1e-6, 1e-2) / 1000
    mixture = find_mixture(lambda *a: walker.score(walk(*a)), size, len(x), generator, negligible)
    main_route = mixture.shifts[np.argmax(mixture.shares), :, None]
    outlines = generator.standard_normal((size, 8 * _PATHS)) + main_route
    return Aim(find_turn(outlines, walk(outlines, -1).position), mixture)
