"""Solving for brief pulses in the source and the boundary data apart, by linearity.

Few paths are in the right place at the moment of a pulse, so a guide that knows nothing of it can
look perfect on its pilot runs. Alone, a pulse cannot be overlooked.
"""

import numpy as np

from bmclib.results import midpoints

from ..arrays import finite_or, with_coordinate
from ..diagnostics.history import resolving_nodes
from ..model.coefficients import Coefficient
from ..model.linearity import split
from ..model.model import Model
from ..symbolic.expression import Formula, clipped
from .answer import Answer
from .constants import CALM, PART_TOLERANCE, PULSE
from .planning import refine
from .tasks import Rounds, together

_PLACES = 256  # at which the height of the data is read


def refine_with_pulses_apart(answers: list[Answer], model: Model) -> Rounds:
    latest = max(answers, key=lambda answer: answer.t)
    if len(_calm_and_pulses(model, latest)) == 1:
        return refine(answers, model)
    return together(_in_two_parts(answer, model) for answer in answers)


def _in_two_parts(answer: Answer, model: Model) -> Rounds:
    """Solve without the pulses, and then for them, to whatever tolerance is left over."""
    parts = _calm_and_pulses(model, answer)
    if len(parts) == 1:
        return (yield from refine([answer], model))
    rtol = PART_TOLERANCE * answer.rtol
    atol = answer.atol / 2
    for _ in range(2):  # again, more finely, if the parts cancel
        calm, pulses = (Answer(answer.x, answer.t, rtol, atol) for _ in parts)
        try:
            yield from refine([calm], parts[0])
            pulses.atol += max(rtol / PART_TOLERANCE * abs(calm.value) + atol - calm.error, 0)
            yield from refine([pulses], parts[1])
        finally:  # also if time runs out
            answer.add_up(calm, pulses)
        if answer.converged or not (calm.converged and pulses.converged):
            return
        rtol = 0
        atol = PART_TOLERANCE * answer.tolerance / 2


def _calm_and_pulses(model: Model, answer: Answer) -> list[Model]:
    """The problem without its pulses and the pulses alone, or else just the model."""
    x, source = answer.x, model.equation.source
    model = model.for_point(x, answer.t)
    if not (source.timed or any(wall.value.timed for wall in model.every_wall)):
        return [model]
    places = model.dynamics.off_walls(np.column_stack([x, model.region.scatter(_PLACES)]))
    nodes = resolving_nodes(model, places[:, :5], model.end)
    calm = [_without_pulses(model, source, places, nodes)]
    for (axis, _), wall in model.boundaries.items():
        on_wall = with_coordinate(places, axis, wall.place) if axis < len(x) else places
        calm.append(_without_pulses(model, wall.value, on_wall, nodes))
    return split(model, calm)


def _without_pulses(
    model: Model, datum: Coefficient, places: np.ndarray, nodes: np.ndarray
) -> Formula:
    """A source or a wall's value, cut off at twice the height that it keeps to for most of the run.

    It is read at `places` (axes, n), once between each two of the `nodes` in time.
    """
    formula = datum.formula
    if not datum.timed or len(nodes) < 3:
        return formula
    times = midpoints(nodes)[:, None]
    sizes = finite_or(abs(model.value(formula, places, times)), 0)  # (times, places)
    heights = sizes.max(axis=1)
    order = np.argsort(heights)
    time_below = np.cumsum(np.diff(nodes)[order])
    usual = heights[order][np.searchsorted(time_below, CALM * nodes[-1])]
    all_paths_meet_it = (
        datum is model.equation.source and sizes[order[-1]].min() > heights.max() / PULSE
    )
    if heights.max() <= PULSE * usual or all_paths_meet_it:
        return formula
    return clipped(formula, -2 * usual, 2 * usual) if usual else 0
