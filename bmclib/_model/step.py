"""What the engine's three loops put in the rows of a block, and which lanes they mark."""

import math

from .._kernel import block as rows
from .._symbolic.expression import STEP, Formula, exp, select, smaller, sqrt, varies
from .boundaries import WallRule, Walls
from .equation import Equation, Terms, dot, expanded
from .h_transform import HTransform
from .schemes import free_ends, row

_SPENT = 746  # an exponent that leaves no weight

Rows = dict[int, Formula]


def step_formulas(
    equation: Equation, transform: HTransform, rules: Walls, milstein: bool, steered: bool
) -> tuple[Rows, Rows]:
    """A step as if there were no walls. It marks where a wall or a fault needs seeing to."""
    drift, _, rate, source = _held_back(equation, transform)
    if rate and not (source or any(wall.value for pair in rules for wall in pair)):
        filled = {rows.RATE: rate, rows.DECAY: row(rows.DECAY) + transform.fenced(rate) * STEP}
        alive = filled[rows.DECAY] < _SPENT
    else:
        filled = _weights(transform.fenced(rate), source)
        alive = filled.get(rows.WEIGHT, 1.0) > 0
    was_alive = (row(rows.WEIGHT) > 0) & (row(rows.DECAY) < _SPENT)
    alive, marks = alive & was_alive if steered else True, {}
    size = abs(rate) + abs(source)
    for a, end in enumerate(free_ends(equation, transform, drift, milstein)):
        start, own = row(rows.POSITION + a), equation.entry(a, a)
        end = select(alive, end, start)  # one that a guide has written off may be flying away
        filled |= {rows.BEFORE + a: start, rows.POSITION + a: end}
        filled |= {rows.DRIFT + a: drift[a], rows.DIAGONAL + a: own}
        size += abs(end)
        for side, wall in enumerate(rules[a]):
            if math.isfinite(wall.place):
                marks[2 * a + side] = _meets(wall, side, start, end, own)
    for axis, level in enumerate(equation.level_sets, start=len(drift)):
        across = equation.across(axis)
        filled |= {rows.BEFORE + axis: level.entries[0], rows.DIAGONAL + axis: across}
        size += abs(level.entries[0])
    marks[rows.FAULT] = ~(size < math.inf)
    if steered:
        marks[rows.FAULT] &= was_alive
    return filled, marks


def level_formulas(equation: Equation, rules: Walls) -> tuple[Rows, Rows]:
    """The surfaces' levels at the end of a step."""
    filled, marks = {}, {}
    for axis, level in enumerate(equation.level_sets, start=len(equation.box)):
        filled[rows.POSITION + axis] = end = level.entries[0]
        start, across = row(rows.BEFORE + axis), row(rows.DIAGONAL + axis)
        marks[2 * axis] = _meets(rules[axis][0], 0, start, end, across)
    return filled, marks


def meeting_formulas(equation: Equation, transform: HTransform) -> Rows:
    """What the walls' rules need to know at a point on them."""
    d, flow, filled = len(equation.box), expanded(equation, transform).flow, {}
    for axis in range(d + len(equation.level_sets)):
        filled[rows.DIAGONAL + axis] = equation.across(axis)
        filled[rows.FLOW + axis] = dot(flow, equation.normal(axis))
        if equation.tensor or axis >= d:
            filled |= dict(enumerate(equation.conormal(axis), start=rows.TILT + axis * d))
        if axis >= d:
            filled[rows.POSITION + axis] = equation.level_sets[axis - d].entries[0]
    return filled


def _meets(wall: WallRule, side: int, start: Formula, end: Formula, across: Formula) -> Formula:
    beyond = end > wall.place if side else end < wall.place
    if wall.rule != rows.ABSORB:
        return beyond
    return beyond | ((start - wall.place) * (end - wall.place) <= across * (rows.FAR * STEP))


def _weights(rate: Formula, source: Formula) -> Rows:
    """Gather the source and let the weight decay: exact while both rates are constant."""
    weight, filled, mean_survival = row(rows.WEIGHT), Rows(), 1
    if rate:
        exponent = rate * STEP
        survival = exp(-exponent)
        mean_survival = select(
            abs(exponent) > 1e-5, (1.0 - survival) / exponent, 1.0 - 0.5 * exponent
        )
        filled |= {rows.RATE: rate, rows.WEIGHT: select(weight > 0, weight * survival, 0)}
    if source:
        gain = select(weight > 0, weight * source * STEP * mean_survival, 0)
        filled |= {rows.SOURCE: source, rows.GATHERED: row(rows.GATHERED) + gain}
    return filled


def _held_back(equation: Equation, transform: HTransform) -> Terms:
    """The terms, less the drift from singular walls, which the step adds in its own way."""
    (jacobian,), (loss,) = equation.jacobian.entries, equation.loss.entries
    drift, flow, rate, source = expanded(equation, transform)
    share: Formula = 1
    for (axis, side), strength in transform.repelling.items():
        # That drift keeps paths a step's length off the wall. So other terms in 1 / distance
        # need holding back only in a first step.
        distance, own = equation.distance(axis, side), equation.entry(axis, axis)
        drift[axis] -= (1 - 2 * side) * strength * own / distance
        share *= smaller(1.0, distance / sqrt(own * (min(2 * strength, 1.0) * STEP)))
    if transform.repelling:
        drift = [term and term * share for term in drift]
        if transform.cold:
            rate, source = rate * share, source and source * share
        elif rate is not loss:
            rate = loss + (rate - loss) * share
    if varies(jacobian):
        drift[0] = select(jacobian > 0, drift[0], math.nan)
    return Terms(drift, flow, rate, source)
