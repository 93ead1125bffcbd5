"""Solving in parts that add up, since the equation is linear and one guide may not suit them all.

A brief pulse is solved apart. Few paths are in the right place at that moment, so a guide that
knows nothing of it can look perfect on its pilots. Alone, it cannot be overlooked.
"""

import math
from dataclasses import replace

import numpy as np

from .._diagnostics.history import moments
from .._kernel import block as rows
from .._model.boundaries import WallRule
from .._model.coefficients import Coefficient
from .._model.model import Model
from .._symbolic.expression import Formula, clipped
from .._symbolic.intervals import bounds
from . import constants as c
from .limit import limit_rounds
from .refinement import Refinement
from .tasks import Rounds

_PLACES = 256

Parts = tuple[Model, Model] | None  # two problems whose solutions add up, if it is worth splitting


def rounds_in_parts(state: Refinement, model: Model) -> Rounds:
    """Solve the bulk, and then the pulses to whatever tolerance the bulk leaves over."""
    model = _without_idle_walls(model)
    if math.isinf(state.t):
        return (yield from limit_rounds(state, model))
    if (parts := _calm_and_pulses(model, state)) is None:
        return (yield from state.rounds(model))
    rtol, atol = c.PART_TOLERANCE * state.rtol, state.atol / 2
    for _ in range(2):  # again, more finely, if the parts cancel
        bulk, rest = (Refinement(state.x, state.t, rtol, atol) for _ in parts)
        try:
            yield from bulk.rounds(parts[0])
            rest.atol += max(rtol / c.PART_TOLERANCE * abs(bulk.value) + atol - bulk.error, 0)
            yield from rest.rounds(parts[1])
        finally:  # also if time runs out
            _add_up(state, bulk, rest)
        tolerance = state.atol + state.rtol * abs(state.value)
        if state.doubt or state.error <= tolerance:
            state.converged = not state.doubt
            return
        rtol, atol = 0, c.PART_TOLERANCE * tolerance / 2
    state.doubt = "the parts that it solves apart nearly cancel; give an atol"


def _add_up(state: Refinement, bulk: Refinement, rest: Refinement) -> None:
    state.value, state.error = bulk.value + np.nan_to_num(rest.value), bulk.error + rest.error
    state.stderr = bulk.stderr + rest.stderr  # they share their random numbers
    state.doubt = bulk.doubt or rest.doubt
    state.pending = rest.pending if bulk.converged else bulk.pending
    state.model = rest.model if abs(rest.value) > abs(bulk.value) else bulk.model
    seen = [part.visited for part in (bulk, rest) if part.visited is not None]
    state.visited = np.hstack(seen) if seen else None


def _feeds(model: Model) -> list[Formula]:
    """The source, and the value of each wall in turn."""
    return [model.equation.source.entries[0], *(w.value.entries[0] for w in model.every_wall)]


def _split(model: Model, bulk: list[Formula]) -> Parts:
    """The problem with only these feeds, and one with the rest. None if either would be empty."""
    rest = [0 if kept is feed else feed - kept for feed, kept in zip(_feeds(model), bulk)]
    if not (any(rest) and (any(bulk) or model.initial)):
        return None
    return _fed_by(model, bulk), replace(_fed_by(model, rest), initial=Coefficient("initial"))


def _without_idle_walls(model: Model) -> Model:
    """With a plain 0 for the value of each absorbing wall on which its formula is 0 throughout.

    One function often serves all walls and picks some by a test, and a guide can steer clear of
    the others only if they are known to be 0. The edges that absorbing walls share are left out
    of that proof, since no path meets them. So the problem stays the same.
    """
    box, feeds = np.array(model.equation.box), _feeds(model)
    absorbs = np.array([[wall.rule == rows.ABSORB for wall in pair] for pair in model.walls])
    for axis, side in np.argwhere(absorbs):
        face, k = np.where(absorbs, np.nextafter(box, box[:, ::-1]), box), 1 + 2 * axis + side
        face[axis] = box[axis, side]
        if bounds(feeds[k], face.tolist()) == (0, 0):
            feeds[k] = 0
    return _fed_by(model, feeds)


def _calm_and_pulses(model: Model, state: Refinement) -> Parts:
    feeds = [model.equation.source, *(wall.value for wall in model.every_wall)]
    if not any(feed.timed for feed in feeds):
        return None
    model = model.for_point(state.x, state.t)
    places = _places(model, state.x)
    nodes = moments(model, places[:, :5], state.t)
    faces = [None, *np.ndindex(model.dimensions, 2), *[None] * len(model.surfaces)]
    calm = []
    for feed, face in zip(feeds, faces):
        on = places.copy()
        if face and feed.timed:
            on[face[0]] = model.walls[face[0]][face[1]].place
        calm.append(_without_pulses(model, feed, on, nodes, feed is feeds[0]))
    return _split(model, calm)


def _places(model: Model, x: np.ndarray) -> np.ndarray:
    shares = np.random.default_rng(0).random((_PLACES, len(x)))
    return model.dynamics.off_walls(np.column_stack([x, model.region.point(shares).T]))


def _without_pulses(
    model: Model, feed: Coefficient, places: np.ndarray, nodes: np.ndarray, is_source: bool
) -> Formula:
    """The feed, cut off at the height that it keeps to for most of the run."""
    (formula,) = feed.entries
    if not feed.timed or len(nodes) < 3:
        return formula
    times, count = (nodes[1:] + nodes[:-1]) / 2, places.shape[1]
    sizes = model.values([formula], np.tile(places, len(times)), times.repeat(count))
    sizes = np.nan_to_num(abs(sizes), posinf=0).reshape(-1, count)
    heights = sizes.max(axis=1)
    order = np.argsort(heights)
    usual = heights[order][np.searchsorted(np.cumsum(np.diff(nodes)[order]), c.CALM * nodes[-1])]
    everywhere = is_source and sizes[order[-1]].min() > heights.max() / c.PULSE  # all paths meet it
    if heights.max() <= c.PULSE * usual or everywhere:
        return formula
    return clipped(formula, -2 * usual, 2 * usual) if usual else 0


def _fed_by(model: Model, formulas: list[Formula]) -> Model:
    """With these for the source, and for the value of each wall in turn."""
    source, values = formulas[0], iter(formulas[1:])

    def fed(wall: WallRule) -> WallRule:
        return replace(wall, value=replace(wall.value, entries=(next(values),)))

    equation = model.equation
    return replace(
        model,
        equation=replace(
            equation, source=replace(equation.source, entries=(source,)), gathers=bool(source)
        ),
        walls=tuple(tuple(map(fed, pair)) for pair in model.walls),
        surfaces=tuple(map(fed, model.surfaces)),
    )
