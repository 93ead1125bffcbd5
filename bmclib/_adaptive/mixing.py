"""How long particles take to forget where they started, by mixing or by leaving.

Whether a walk with no end time would ever end, from a few particles with growing steps.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._diagnostics.checks import Kind, first_finding
from .._diagnostics.jumps import Probes
from .._kernel import block as rows
from .._model.boundaries import WallRule
from .._model.model import Model
from .._sampling.streams import Pilot
from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker
from ..problem.errors import UnstableStep
from .constants import REMEMBERED
from .pilot import pace, walk_stably

_PATHS, _STARTS = 512, 16
_FURTHEST = 1e3  # spreads of the particles from x, out to which other resting places are sought
_STIFFEST = 100  # times as fast as at x: where all is so quick, nothing is remembered for long
_MOST_STAGES = 150


class Mixing(NamedTuple):
    time: float  # infinite if they never forget
    all_taken: bool = False  # by losses and walls, so that none drifted away
    multiply: bool = False


def conserves(model: Model) -> bool:
    return not (model.leaks or model.equation.loss)


def mixing_time(walker: Walker, x: np.ndarray, since: float, stop: np.ndarray | None) -> Mixing:
    """First for particles from x and beside it, and then from wherever else they might rest."""
    model = walker.model.in_real_time().as_particles(
        lambda w: WallRule(w.place, w.rule, rate=w.rate)
    )
    walker, box = replace(walker, model=model, backward=False), np.array(model.equation.box)
    random = np.random.default_rng(walker.key[2:])
    first = _first_time(walker.model, x, since)
    found, spread = _follow(walker, x[:, None], since, first, stop)
    if math.isinf(found.time):
        return found
    ways = random.standard_normal((len(x), _STARTS // 2))
    ways = np.hstack([ways, -ways]) / np.tile(np.linalg.norm(ways, axis=0), 2)
    far = x[:, None] + spread[:, None] * ways * np.tile(np.geomspace(2, _FURTHEST, _STARTS // 2), 2)
    shares = random.permuted(np.tile(np.linspace(0.02, 0.98, _STARTS), (len(x), 1)), axis=1)
    for axis in np.flatnonzero(np.isfinite(widths := model.geometry.widths)):
        whole = widths[axis] == np.ptp(box[axis])
        low = box[axis, 0] if whole else x[axis] - widths[axis] / 2
        far[axis] = low + widths[axis] * shares[axis]
    far = np.clip(far, *box.T[..., None])
    far = far[:, model.geometry.inside(far, since)]
    resting = [
        _resting_place(walker.model, point, since, 100 * found.time, spread) for point in far.T
    ]
    beside = np.clip(x[:, None] + 2 * spread[:, None] * ways[:, :: _STARTS // 2], *box.T[..., None])
    starts = np.column_stack([x, beside, *(point for point in resting if point is not None)])
    if not conserves(model):  # what feeds f may lie far upstream, or pay far downstream
        across = np.where(np.isfinite(model.geometry.widths)[:, None], far, x[:, None])
        starts = np.hstack([starts, across[:, ::2]])
    starts = np.column_stack([x, starts[:, model.geometry.inside(starts, since)]])
    span = found.time / 64
    paces = np.array(
        [pace(model, p[:, None].repeat(16, 1), since, since + span, random) for p in starts.T]
    )
    starts = starts[:, paces <= _STIFFEST * (paces[0] + 1 / span)]
    places = np.rint(2 * (starts - x[:, None]) / np.where(spread > 0, spread, np.inf)[:, None])
    starts = starts[:, np.sort(np.unique(places, axis=1, return_index=True)[1])]
    longest = _longest_step(model, x, spread, since, found.time) if model.leaks else math.inf
    return _follow(walker, starts, since, span, stop, longest)[0]


def _longest_step(
    model: Model, x: np.ndarray, spread: np.ndarray, since: float, time: float
) -> float:
    """One that suits the walls. Longer ones make a small trap take particles far too soon."""
    box = np.array(model.equation.box).T[..., None]
    visited = np.clip(x[:, None] + 2 * spread[:, None] * [-1, 1], *box)
    for steps in 2 ** np.arange(3, 12):
        grid = TimeGrid.with_steps((since, since + time), int(steps))
        if not first_finding(Probes(model, visited, grid), Kind.LONG_STEP):
            break
    return grid.dt


def _first_time(model: Model, x: np.ndarray, since: float) -> float:
    """A time in which nothing much happens at x."""
    for time in 10.0 ** np.arange(-30, 31, 2):
        points, random = x[:, None].repeat(16, axis=1), np.random.default_rng(0)
        loss = abs(model.dynamics.read([rows.RATE], points, since, time)[0, 0])
        if loss * time > 1 or time * pace(model, points, since, since + time, random) > 1:
            return time / 1e3
    wanted = [rows.DIAGONAL, rows.DRIFT]
    diffusion, drift = model.dynamics.read(wanted, x[:, None], since, 1e-30)[:, 0]
    return 0.01 * diffusion / drift**2 if drift and diffusion else 1e-12


def _resting_place(
    model: Model, point: np.ndarray, since: float, duration: float, spread: np.ndarray
) -> np.ndarray | None:
    """Where the drift alone takes a point. None if it goes away, or meets invalid coefficients."""
    from scipy.integrate import LSODA

    low, high = np.array(model.equation.box).T
    wraps = np.array([pair[0].rule == rows.WRAP for pair in model.walls])

    def inside(y: np.ndarray) -> np.ndarray:
        return np.where(wraps, low + (y - low) % (high - low), y.clip(low, high))

    def drift(_: float, y: np.ndarray) -> np.ndarray:
        found = model.dynamics.read(
            model.per_axis(rows.DRIFT), inside(y)[:, None], since, 1e-6 * duration
        )
        if not np.isfinite(found).all():
            raise ValueError("not valid this far out")
        return found[:, 0] - np.where(wraps, 0, y - inside(y)) * 1e3 / duration

    try:
        with np.errstate(all="ignore"):
            flow = LSODA(drift, 0, point, duration, rtol=1e-2, atol=0.01 * spread + 1e-300)
            for _ in range(100):
                if flow.status != "running":
                    break
                flow.step()
            end = inside(flow.y)
            gone = (
                np.isinf(high - low)
                & (abs(end - point) > 10 * spread)
                & ((end - point) * drift(0, end) > 0)
            )
            moving = abs(drift(0, end)) * duration > 0.5 * abs(end - point)
    except ValueError:
        return None
    return None if np.any(gone & moving & (low < end) & (end < high)) else end


def _follow(
    walker: Walker, starts: np.ndarray, since: float, span: float, stop: np.ndarray | None,
    longest: float = math.inf,
) -> tuple[Mixing, np.ndarray]:  # fmt: skip
    """Walk a cloud from each start. One start alone is compared with its own past."""
    model, random, count = walker.model, np.random.default_rng(0), starts.shape[1]
    points, weight = starts.repeat(_PATHS, axis=1), np.ones(count * _PATHS)
    time, history, spread = 0.0, [points], np.zeros(len(starts))
    for stage in range(_MOST_STAGES):
        begin, time, span = since + time, time + span, (time + span) * (0.3 if count > 1 else 1)
        alive = weight > 0
        needed = (since + time - begin) * pace(model, points[:, alive], begin, since + time, random)
        needed = max(needed, (since + time - begin) / (4 * longest))
        steps = 4 * min(math.ceil(needed) or 1, 2**20)
        numbers = np.tile(Pilot.MIXING.numbers(_PATHS, stage), count)
        ends, _ = walk_stably(
            walker, (begin, since + time), steps, points[:, alive], numbers[alive], stop
        )
        points = points.copy()
        points[:, alive], weight[alive] = ends.position, weight[alive] * ends.weight
        history.append(points)
        clouds, weights = points.reshape(len(starts), count, -1), weight.reshape(count, -1)
        spread = np.maximum(spread, clouds[:, 0].std(axis=1))
        if weights.mean(axis=1).max() > 1e6:
            return Mixing(math.inf, multiply=True), spread
        if conserves(model):
            compared = (
                clouds if count > 1 else np.stack([points, history[max(stage - 3, 0)]], axis=1)
            )
            remembered = _difference(compared)
        else:  # those that have drifted off for good count as gone
            beyond = 3 * spread + model.region.lengths
            low, high = starts.min(axis=1) - beyond, starts.max(axis=1) + beyond
            near = ((low <= clouds.T) & (high >= clouds.T)).all(axis=-1).T
            remembered = (weights * near).mean(axis=1).max()
        if remembered < REMEMBERED:
            return Mixing(time, weights.mean(axis=1).max() < REMEMBERED), spread
    return Mixing(math.inf), spread


def _difference(clouds: np.ndarray) -> float:
    """The most by which the shares of clouds (axes, clouds, paths) below any one level differ."""
    levels = np.quantile(clouds.reshape(len(clouds), -1), np.linspace(0.02, 0.98, 25), axis=1)
    shares = (clouds <= levels[..., None, None]).mean(axis=-1)
    return float(np.ptp(shares, axis=-1).max())


_ESCAPE_PATHS = 1024
_LEAST_STEPS, _MOST_STEPS = 32, 2048  # for each doubling of the time
_STAYING = 1e-9  # the weight of a particle that has clearly not left


def check_all_leave(walker: Walker, starts: np.ndarray, grid: TimeGrid) -> None:
    """Raise if particles from `starts` (points, axes) are still about when the clock ends.

    Far out, steps can be long. Where they cannot, the particles are held in, and may yet leave.
    """
    model, random = walker.model, np.random.default_rng(0)
    if np.isfinite(model.equation.box).all():
        return
    points = starts[np.linspace(0, len(starts) - 1, _ESCAPE_PATHS).astype(int)].T
    weight, begin, reaches = np.ones(_ESCAPE_PATHS), 0.0, []
    for stage, end in enumerate(grid.t * 0.5 ** np.arange(22)[::-1]):
        steps = max(8 * (end - begin) * pace(model, points, begin, end, random), _LEAST_STEPS)
        reaches.append(abs(points).max())
        if steps > _MOST_STEPS:
            if stage > 1 and reaches[-1] > 1e6 * reaches[-2]:  # driven out ever faster
                break
            return
        numbers = Pilot.ESCAPE.numbers(_ESCAPE_PATHS, stage)[: len(weight)]
        try:
            ends = walker.walk(TimeGrid.with_steps((begin, end), math.ceil(steps)), points, numbers)
        except UnstableStep:
            break
        except ValueError:  # perhaps only long steps go there
            return
        staying, begin = weight * ends.weight > _STAYING, end
        points, weight = ends.position[:, staying], (weight * ends.weight)[staying]
        if not staying.any():
            return
    raise ValueError(
        "some particles drift away and never leave, so with t = inf the walk would not end; give "
        "a finite t, or ask bmclib.expectation(..., on_exit=1) for the chance of ever leaving"
    )
