"""The formulas of the kernel's three loops: the step, the level sets, and the contact with a wall.

Each loop fills rows of a block of paths. It may also set marks: conditions that pick the lanes
which a wall must treat (mark 2 × axis + side), or which have met a number that is not finite
(`FAULT`). An invalid coefficient is turned into NaN, so that one test finds every kind of fault.
"""

import math

from ..kernel import block as rows
from ..symbolic.derivatives import derivative
from ..symbolic.expression import (
    STEP,
    Expression,
    Formula,
    coordinate,
    equal,
    node,
    select,
    sqrt,
    substituted,
    varies,
)
from .algebra import cholesky, dot, row
from .equation import Equation
from .faces import WallRule, Walls
from .feynman_kac import Rows, expanded, weight_formulas
from .h_transform import HTransform
from .schemes import Milstein, Move, Scheme
from .singular_steps import narrowed, repelled, without_repulsion
from .skew_step import near_interface, skewed


def step_formulas(
    equation: Equation, transform: HTransform, rules: Walls, scheme: Scheme, steered: bool
) -> tuple[Rows, Rows]:
    """The rows and the marks of a step that is taken as if there were no walls."""
    terms = without_repulsion(expanded(equation, transform), equation, transform)
    terms = terms._replace(rate=transform.fenced(terms.rate))
    drift = terms.drift
    if equation.jacobian.varies:
        drift[0] = select(equation.jacobian.formula > 0, drift[0], math.nan)
    filled = weight_formulas(terms.rate, terms.source)
    # A path that a guide has written off may be flying away. It stays put, and causes no fault.
    was_alive = row(rows.WEIGHT) > 0
    moves = filled.get(rows.WEIGHT, row(rows.WEIGHT)) > 0 if steered else True

    masks: Rows = {}
    total = abs(terms.rate) + abs(terms.source)  # finite only if each of its terms is
    for axis, end in enumerate(_free_ends(equation, transform, drift, scheme)):
        start = row(rows.POSITION + axis)
        diffusion = equation.diagonal[axis]
        if axis in equation.interfaces:
            end, factor = skewed(equation, axis, end, terms.flow[axis])
            if varies(factor):
                weight = filled.get(rows.WEIGHT, row(rows.WEIGHT))
                filled[rows.WEIGHT] = select(weight > 0, weight * select(moves, factor, 1), 0)
        end = select(moves, end, start)
        filled |= {rows.BEFORE + axis: start, rows.POSITION + axis: end}
        filled |= {rows.DRIFT + axis: drift[axis], rows.DIAGONAL + axis: diffusion}
        total += abs(end)
        for side, wall in enumerate(rules[axis]):
            if math.isfinite(wall.place):
                across = _unless_screened(equation, axis, side, diffusion)
                masks[2 * axis + side] = _meets(wall, side, start, end, across)
    for axis, level in equation.levels.items():
        filled |= {rows.BEFORE + axis: level, rows.DIAGONAL + axis: equation.across(axis)}
        total += abs(level)
    faulty = node("not", total < math.inf)
    masks[rows.FAULT] = faulty & was_alive if steered else faulty
    return filled, masks


def _unless_screened(equation: Equation, axis: int, side: int, diffusion: Formula) -> Formula:
    """The D with which a step may touch a face: 0 if an interface lies between them."""
    if planes := equation.interfaces.get(axis):
        start = row(rows.POSITION + axis)
        beside = start >= planes[-1].place if side else start < planes[0].place
        return select(beside, diffusion, 0)
    return diffusion


def _free_ends(
    equation: Equation, transform: HTransform, drift: list[Formula], scheme: Scheme
) -> list[Formula]:
    """Where the scheme's step ends along each axis. NaN where D is not valid."""
    noise = [scheme.noise(row(rows.NOISE + axis)) for axis in equation.axes]
    factor, valid = cholesky(equation.entry, len(noise)) if equation.tensor else ([], True)
    ends: list[Formula] = [0] * len(noise)
    moved: dict[Expression, Formula] = {}  # the ends that a later axis may read
    for axis in sorted(equation.axes, key=lambda axis: not equation.diagonal[axis]):
        faces, pull = equation.face_pairs[axis], drift[axis]
        if scheme.staggered and not equation.diagonal[axis]:
            pull = substituted(pull, moved)
        squared = any(face.key in transform.squared for face in faces)
        stepper = Milstein() if squared else scheme
        zeta = noise[axis]
        spread, slope = _spread_and_slope(equation, transform, axis, drift[axis])
        if equation.tensor:
            correlated = dot(factor[axis], noise)
            diffusion = equation.diagonal[axis]
            zeta = select(diffusion > 0, correlated / sqrt(diffusion), 0)
        kick = zeta * spread
        # With a tensor, the term in D′ is only worth its cost on an axis along which D vanishes.
        if equation.tensor and not (
            squared or (scheme.uses_slope and any(equation.diffusion_powers[axis]))
        ):
            kick = correlated * sqrt(STEP + STEP)
            slope = 0
        end = stepper.step(Move(axis, row(rows.POSITION + axis), pull, zeta, kick, slope))
        for face in faces:
            end = repelled(end, face, transform)
        ends[axis] = end
        walled = any(math.isfinite(face.place) for face in faces) or equation.level_sets
        if not (walled or axis in equation.interfaces):  # else their rules may yet move it
            moved[coordinate(axis)] = end
    ends[0] = select(valid, ends[0], math.nan)
    return ends


def _spread_and_slope(
    equation: Equation, transform: HTransform, axis: int, drift: Formula
) -> tuple[Formula, Formula]:
    """σ √Δt along an axis, and the D′ of Milstein's term."""
    diffusion = equation.diagonal[axis]
    spread = diffusion and sqrt(diffusion * (STEP + STEP))
    slope = derivative(diffusion, coordinate(axis))
    slope = select(near_interface(equation, axis), 0, slope)  # whose rule needs a Gaussian step
    for face in equation.face_pairs[axis]:
        spread, slope = narrowed(spread, slope, drift, face, transform)
    for coupling in couplings(equation, axis):
        slope = select(equal(coupling, 0), slope, math.nan)
    return spread, slope


def couplings(equation: Equation, axis: int) -> list[Formula]:
    """What must be 0 for the user's scheme to be valid: else it would need the Lévy areas."""
    if not equation.needs_uncoupled_axes:
        return []
    diffusion = equation.diagonal[axis]
    others = (k for k in equation.axes if k != axis)
    found = (derivative(diffusion, coordinate(k)) * equation.entry(k, k) for k in others)
    return list(filter(None, found))


def level_formulas(equation: Equation, rules: Walls) -> tuple[Rows, Rows]:
    """The level set functions at the end of a step, and the marks of their surfaces."""
    filled, masks = {}, {}
    for axis, level in equation.levels.items():
        filled[rows.POSITION + axis] = level
        start, across = row(rows.BEFORE + axis), row(rows.DIAGONAL + axis)
        masks[2 * axis] = _meets(rules[axis][0], 0, start, level, across)
    return filled, masks


def meeting_formulas(equation: Equation, transform: HTransform) -> Rows:
    """What the boundary rules read at a point of contact: n·D·n, v·n, the drift·n and D·n."""
    drift, flow, *_ = expanded(equation, transform)
    levels = equation.levels
    filled = {rows.POSITION + axis: level for axis, level in levels.items()}
    for axis in (*equation.axes, *levels):
        filled[rows.DIAGONAL + axis] = equation.across(axis)
        filled[rows.FLOW + axis] = dot(flow, equation.normal(axis))
        filled[rows.DRIFT + axis] = dot(drift, equation.normal(axis))
        if equation.tensor or axis in levels:
            filled.update(enumerate(equation.conormal(axis), rows.CONORMALS + axis * len(flow)))
    return filled


def _meets(wall: WallRule, side: int, start: Formula, end: Formula, across: Formula) -> Formula:
    """Whether a step ends beyond a wall or, if that matters, its Brownian bridge may touch it."""
    beyond = end > wall.place if side else end < wall.place
    if not wall.takes:
        return beyond
    touches = (start - wall.place) * (end - wall.place) <= across * (rows.FAR * STEP)
    if not (wall.absorbs or wall.rate.functions):  # a function may be valid only on its wall
        touches &= abs(end - wall.place) * wall.rate.formula > across  # else reflection does it all
    return beyond | touches
