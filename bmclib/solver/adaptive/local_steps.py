"""Choosing whether the step follows the place, and how short it may become.

A step is a fixed share of the time in which things change for the path, which `model.pace` gives.
Equal steps are cheaper and gain more from Sobol points, so they stay unless something is small.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import clip_points, cycled, hull
from ..diagnostics.probes import Probes
from ..kernel.walk import Ends
from ..model.model import Model
from ..model.pace import Timescales, separation, soonest, with_local_steps
from ..problem.errors import NumericalFailure
from ..sampling.streams import Pilot
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from ..symbolic.expression import Formula, varies

_PATHS, _STEPS = 256, 8  # of a pilot run
_MOST_STEPS = 2**14  # after which it is broken off
_BOLDNESS = 0.5  # the longest of the first steps, a quarter of 1 / pace, is then half a time scale
_SMALL = 30  # times the usual pace, from which a place is small
_BESIDE = 1 / 400  # of the width of the paths' region
_FLOORS = np.geomspace(1e-8, 1, 5)  # of the time scale at the start: candidates for the least time
_FEW = 0.01  # of the pilot paths, which may be broken off
_LIVED = 100  # times the longest time scale, after which a path that is still about has escaped


class Pacing(NamedTuple):
    pace: Formula | None  # None for equal steps
    longest: float = math.nan  # of the problem's time scales
    lifetime: float = math.nan  # of nearly all the paths that end, or else `longest`


def choose_pacing(walker: Walker, starts: np.ndarray) -> Pacing:
    """Paths to a limit, which are long, get local steps. Others do if a place in reach is small."""
    model = walker.model.without_point()
    walker, scales = walker.of(model), Timescales(model)
    to_limit = model.steady or model.steady_guide
    if model.rare_limit or not (to_limit or _has_small_places(walker, scales, starts)):
        return Pacing(None)
    seen = scales.seen_from(starts).clip(max=model.end)
    shortest, longest = seen[[0, -1]] if seen.size else (model.region.time(1),) * 2
    far = _farness(model, scales, starts[:, 0], longest)
    times = [
        *scales.features,
        scales.stiffness,
        scales.to_change(far, far + 1.0) if far else math.inf,
    ]
    times += scales.background if model.steady else filter(varies, [scales.decay])
    t = _LIVED * longest if model.steady else model.end

    # Paths return to a thin sheet again and again, and may spend all their steps in it.
    for floor in shortest * _FLOORS:
        pace = _BOLDNESS / (soonest(times) + floor)
        ends = _pilot(walker.of(with_local_steps(model, pace)), starts, t, _MOST_STEPS)
        if ends is None or np.mean(ends.weight * ends.time_left > 0) <= _FEW:
            break
    lived = t - ends.time_left if ends else np.empty(0)
    ended = lived[lived < t]
    lifetime = np.quantile(ended, 0.95) if ended.size > _PATHS / 8 else longest
    return Pacing(pace, longest, max(lifetime, shortest))


def paced_for(model: Model, nodes: tuple[float, ...]) -> Model:
    """Many nodes in time need many steps, and that is no reason for shorter local ones."""
    return replace(model, pace=model.pace and model.pace * min(1, _STEPS / (len(nodes) - 1)))


def _farness(model: Model, scales: Timescales, x: np.ndarray, longest: float) -> Formula:
    """The squared distance from x along the unbounded axes, over that covered in this time."""
    uniform = not any(each.varies for each in model.interior)
    if uniform and np.isinf(model.box).all():
        return 0  # any step is exact, and on a line paths would come back to x again and again
    terms = model.dynamics.values([*model.diagonal, *scales.drift], x)
    diffusion, drift = terms.reshape(2, -1)
    reaches = diffusion * longest + (drift * longest) ** 2
    return separation(x, reaches * np.isinf(model.widths))


def _has_small_places(walker: Walker, scales: Timescales, starts: np.ndarray) -> bool:
    """Whether, within reach of x, things change far sooner in some places than in most.

    Friction drives paths out to where any force is stiff. A guide will keep them from there, so
    the stiffness is read where particles go.
    """
    model, t = walker.model, walker.model.end
    if not (scales.features or varies(scales.stiffness)):
        return False
    particles = walker.of(model.as_particles(lambda wall: wall))
    clouds = [
        starts if ends is None else ends.position
        for ends in (_pilot(particles, starts, t), _pilot(walker, starts, t))
    ]
    reach = 2 * abs(clouds[0] - starts[:, :1]).max(axis=1, keepdims=True)
    near = clip_points(hull(starts, *clouds), hull(starts - reach, starts + reach))
    probes = Probes(model, model.widened(near, 0.25), TimeGrid.with_steps(t, _STEPS))
    # Just beside a suspect a small thing still shows, and the harmless cusp of a radius does not.
    # The corners of the box lie on any axis of polar coordinates that is within reach.
    beside = model.into_box(probes.suspects(probes.time) + _BESIDE * probes.widths[:, None])
    places = [beside, probes.visited, *(wall.points for wall in probes.boundaries)]
    features, stiffness = (
        1 / probes.values([soonest(times)], points)[0]
        for times, points in (
            (scales.features, np.hstack([clouds[0], *places])),
            ([scales.stiffness], clouds[0]),
        )
    )
    usual = np.median(features[: len(stiffness)] + stiffness) + _STEPS / t
    return max(features.max(), stiffness.max()) > _SMALL * usual


def _pilot(walker: Walker, starts: np.ndarray, t: float, most_steps: int = 0) -> Ends | None:
    """None if the paths overflow, or meet a coefficient that is not valid."""
    steps = _STEPS if walker.model.local_steps else 4 * _STEPS
    grid = replace(TimeGrid.with_steps(t, steps), most_steps=most_steps)
    with contextlib.suppress(NumericalFailure):
        return walker.walk(grid, cycled(starts, _PATHS), Pilot.PACE.numbers(_PATHS))
    return None
