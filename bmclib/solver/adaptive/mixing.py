"""What becomes of particles at long times, from clouds of them followed in ever longer stages.

`mixing_time` finds how long they take to forget where they started, by mixing or by leaving.
`check_all_leave` tells `exits` whether a walk with no end time would end. `since` is the time
at which the particles are released, and points have the shape (axes, n).
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from bmclib.checks import all_finite
from bmclib.statistics import positive_or

from ..arrays import cycled, finite_or
from ..model.faces import WallRule
from ..model.linearity import without_data, without_initial
from ..model.pace import Timescales, with_local_steps
from ..model.schemes import Euler
from ..problem.errors import NumericalFailure, UnstableStep
from ..sampling.streams import Pilot
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from ..symbolic.expression import Formula
from .constants import REMEMBERED
from .local_steps import choose_pacing

_PATHS, _STARTS = 512, 16  # in each cloud, and the places from which to look for other wells
_FURTHEST = 1e3  # spreads of the particles from x, out to which other resting places are sought
_NO_SCALE = 1e-10  # a time to start from, if the problem has none of its own
_MOST_STAGES = 150  # for one cloud they span a factor of 1e45 in time
_GROWTH = 0.3  # of the time so far, is each stage once clouds are compared; that sets the precision
_GONE = 3  # spreads beyond all the starts, a particle has drifted off for good
_MULTIPLIED = 1e6  # a mean weight that only a negative loss gives

_ESCAPE_PATHS = 1024
_STEPS, _MOST_STEPS = 8, 2**12  # in the time in which things change, and in a search for escapes
_STAYING = 1e-9  # the weight of a particle that has clearly not left


class Mixing(NamedTuple):
    time: float  # infinite if they never mix
    multiply: bool = False  # their weights grow without end


def mixing_time(walker: Walker, points: np.ndarray, since: float) -> Mixing:
    """First for particles from one point, and then with those from wherever else they might rest.

    So two wells that do not exchange particles are never taken to have mixed.
    """
    x = points[:, 0]
    walker = as_paced_particles(walker, x)
    brief = min(Timescales(walker.model).seen_from(x[:, None]), default=_NO_SCALE) / 100
    local, spread = _follow(walker, x[:, None], since, brief)
    if math.isinf(local.time):
        return local
    starts = np.hstack(
        [_other_starts(walker, x, spread, since, local.time), cycled(points, _STARTS)]
    )
    # One start serves for each cell of half a spread.
    cells = np.rint(2 * (starts - x[:, None]) / positive_or(spread, np.inf)[:, None])
    starts = starts[:, np.sort(np.unique(cells, axis=1, return_index=True)[1])]
    return _follow(walker, starts, since, local.time / 64)[0]


def _other_starts(
    walker: Walker, x: np.ndarray, spread: np.ndarray, since: float, time: float
) -> np.ndarray:
    """x, a place on either side, and where the drift brings points from far and wide to rest.

    Particles from x have mixed by `time`, with the standard deviation `spread` along each axis.
    """
    model, random = walker.model, np.random.default_rng(walker.key[2:])
    centre, widths = x[:, None], model.geometry.widths

    def short_of_walls(points: np.ndarray) -> np.ndarray:
        """On a wall where D and the flow vanish, a particle would stay for ever."""
        return centre + 0.99 * (model.into_box(points) - centre)

    ways = random.standard_normal((len(x), _STARTS // 2))
    ways = np.kron(ways / np.linalg.norm(ways, axis=0), [1, -1])  # in opposite pairs
    far = centre + spread[:, None] * ways * np.geomspace(2, _FURTHEST, _STARTS // 2).repeat(2)
    # Along the axes of finite width they form a Latin hypercube instead.
    shares = qmc.LatinHypercube(len(x), scramble=False, rng=random).random(_STARTS)
    low = np.where(widths == model.widths, np.min(model.box, axis=1), x - widths / 2)
    far = finite_or((low + widths * shares).T, far)
    far = short_of_walls(far)
    far = far[:, model.geometry.inside(far, since)]

    resting = _resting_places(walker, far, (since, since + 100 * time), spread)
    beside = short_of_walls(centre + 2 * spread[:, None] * ways[:, :2])
    starts = np.column_stack([x, beside, *resting])
    if not model.conserves:  # a source may lie far upstream, or a payment far downstream
        across = np.where(np.isfinite(widths)[:, None], far, centre)
        starts = np.hstack([starts, across[:, ::2]])
    return np.column_stack([x, starts[:, model.geometry.inside(starts, since)]])


class _DriftAlone(Euler):
    staggered = True

    def noise(self, normal: Formula) -> Formula:
        return 0


def _resting_places(
    walker: Walker, points: np.ndarray, times: tuple[float, float], spread: np.ndarray
) -> Iterator[np.ndarray]:
    """Where the drift alone takes the points, unless they go on from there, or cannot be walked.

    Where the drift is very stiff the steps run out early. A point at rest there has stopped dead,
    unlike one that creeps. Rounding may hide that, so it counts as a move.
    """
    walker = walker.of(replace(walker.model, scheme=_DriftAlone()))
    grid = replace(TimeGrid.with_steps(times, _STEPS), most_steps=_MOST_STEPS)
    for point in points.T:
        with contextlib.suppress(NumericalFailure):  # a coefficient may be invalid so far out
            first = walker.walk(grid, point[:, None], Pilot.MIXING.numbers(1)).position
            second = walker.walk(grid, first, Pilot.MIXING.numbers(1))
            covered = 1 - second.time_left / np.ptp(times)
            moved = abs(second.position - first) + 1e-12 * abs(first)
            if (10 * positive_or(spread, np.inf) * covered**2 >= moved.T).all():
                yield second.position


def _follow(
    walker: Walker, starts: np.ndarray, since: float, span: float
) -> tuple[Mixing, np.ndarray]:
    """Walk a cloud from each start, until the clouds are alike or their particles are gone.

    The first stage lasts `span`. All clouds share their noise. One cloud alone is compared with its
    own past. Also returns the first cloud's greatest standard deviation along each axis.
    """
    model, count = walker.model, starts.shape[1]
    points = starts.repeat(_PATHS, axis=1)
    weight = np.ones(count * _PATHS)
    time, history, spread = 0.0, [points], np.zeros(len(starts))
    for stage in range(_MOST_STAGES):
        begin = since + time
        alive = weight > 0
        time += span
        end = since + time
        span = time * (_GROWTH if count > 1 else 1)
        numbers = np.tile(Pilot.MIXING.numbers(_PATHS, stage), count)
        ends = walker.walk(
            TimeGrid.with_steps((begin, end), _STEPS), points[:, alive], numbers[alive]
        )
        points = points.copy()
        points[:, alive] = ends.position
        weight[alive] *= ends.weight
        history.append(points)

        clouds, weights = points.reshape(len(starts), count, -1), weight.reshape(count, -1)
        spread = np.maximum(spread, clouds[:, 0].std(axis=1))
        survival = weights.mean(axis=1).max()
        if survival > _MULTIPLIED:
            return Mixing(math.inf, multiply=True), spread
        if not model.conserves:  # those that have drifted off for good count as gone
            beyond = _GONE * spread + model.region.lengths
            low, high = starts.min(axis=1) - beyond, starts.max(axis=1) + beyond
            near = ((low <= clouds.T) & (high >= clouds.T)).all(axis=-1).T
            remembered = (weights * near).mean(axis=1).max()
        elif count > 1:
            remembered = _distance(clouds)
        else:
            remembered = _distance(np.stack([points, history[max(stage - 3, 0)]], axis=1))
        if remembered < REMEMBERED:
            return Mixing(time), spread
    return Mixing(math.inf), spread


def _distance(clouds: np.ndarray) -> float:
    """The greatest Kolmogorov-Smirnov distance along any axis. Shape (axes, clouds, paths)."""
    levels = np.quantile(clouds.reshape(len(clouds), -1), np.linspace(0.02, 0.98, 25), axis=1)
    shares = (clouds <= levels[..., None, None]).mean(axis=-1)
    return np.ptp(shares, axis=-1).max()


def check_all_leave(walker: Walker, starts: np.ndarray, t: float) -> None:
    """Raise if particles from `starts` (points, axes) get so far away that they outlast `t`.

    Far out, local steps are long. Where they are not, the particles are held in, and may yet leave.
    """
    if all_finite(walker.model.box):
        return
    points = starts[np.linspace(0, len(starts) - 1, _ESCAPE_PATHS).astype(int)].T
    grid = replace(TimeGrid.with_steps(t, _STEPS), most_steps=_MOST_STEPS)
    try:
        with np.errstate(all="ignore"):
            walker = _paced(walker, starts[0])
        ends = walker.walk(grid, points, Pilot.ESCAPE.numbers(_ESCAPE_PATHS))
        driven_out = abs(ends.position).max(axis=0) > 1e30 * walker.model.region.lengths.max()
        if not ((ends.weight > _STAYING) & ((ends.time_left == 0) | driven_out)).any():
            return
    except UnstableStep:  # driven out ever faster
        pass
    except NumericalFailure:  # perhaps only long steps go there
        return
    raise ValueError(
        "some particles drift away and never leave, so with t = inf the walk would not end; give "
        "a finite t, or ask bmclib.expectation(..., on_exit=1) for the chance of ever leaving"
    )


def as_paced_particles(walker: Walker, x: np.ndarray) -> Walker:
    """Which run forward in time, and gather nothing."""
    model = (
        walker.model.with_guide(None)
        .in_real_time()
        .as_particles(lambda wall: WallRule(wall.place, wall.rule, rate=wall.rate))
    )
    return _paced(replace(walker, model=without_initial(without_data(model)), backward=False), x)


def _paced(walker: Walker, x: np.ndarray) -> Walker:
    """With local steps, for a walk from x that has no end."""
    model = walker.model.for_point(x, math.inf)
    pace = choose_pacing(walker.of(replace(model, steady=True)), x[:, None]).pace
    return walker.of(with_local_steps(model, pace))
