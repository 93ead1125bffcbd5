"""Doob's h-transform: paths solve for u = f e^(−g), where the guide g is roughly log f.

e^g is the importance function. u obeys an equation of the same kind as f. Its paths gain the drift
2 D ∇g, and its weights grow at the rate (L e^g − ∂e^g/∂t) / e^g, which is zero where g is exact.
Any continuous g gives the same f, if its slope jumps only at interfaces.

g is the sum of what `solve` has fitted, the factors that f is known to have beside some walls and
interfaces, and the heat kernel of a `Point`. Those factors change what the walls must do, so the
boundary rules for u are found here too.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..arrays import finite_or
from ..kernel import block as rows
from ..problem.walls import Box, Face
from ..symbolic.derivatives import derivative
from ..symbolic.expression import (
    TIME,
    Expression,
    Formula,
    coordinate,
    exp,
    in_order,
    log,
    select,
    smaller,
)
from .degenerate import Degeneracy, least_gap
from .equation import Equation
from .faces import BoxFace, WallRule, Walls

# A path is ended so many times as far out as any pilot path went, or less far where a coefficient
# has no value, as a ratio of two Gaussians has none once both underflow.
_FENCE, _NEAR_FENCE = 20.0, 2.0
_LEAST_VALUE = 1e-120  # of a power of the distance from a wall: its square must not underflow
_LARGEST_EXPONENT = 700.0  # exp overflows just above it


class HTransform(NamedTuple):
    """The guide, and the faces on which it changes the step. The default is no transform.

    Attributes
    ----------
    guide
        g, the log of the importance function.
    initial_guide
        g at t = 0, without the heat kernel, which narrows onto a `Point` there.
    squared
        The degenerate faces, with D ≈ c y, beside which the step is made a perfect square.
    repelling
        The faces where the drift has a term m D / distance, as a Bessel process has; and that m.
    zero_dirichlet
        The homogeneous Dirichlet faces, f = 0, whose zero is in the guide. No path reaches them.
    reached
        The other Dirichlet faces, which absorb as usual.
    """

    guide: Formula = 0
    initial_guide: Formula = 0
    squared: dict[Face, Degeneracy] = {}
    repelling: dict[Face, float] = {}
    zero_dirichlet: tuple[Face, ...] = ()
    reached: tuple[Face, ...] = ()

    @property
    def growth(self) -> Formula:
        """∂g/∂t"""
        return derivative(self.guide, TIME, careful=False)

    def fenced(self, rate: Formula) -> Formula:
        """A fitted guide means nothing far beyond its pilots, so a path that strays there ends."""
        fence = select(abs(rate) < math.inf, _FENCE, _NEAR_FENCE)
        for link in _links(self.guide):
            rate = select(abs(link) > fence, 1e300, rate)
        return rate

    def of(self, f: Formula) -> Formula:
        """What a source or a boundary value is for u: f e^(−g)."""
        return f * exp(smaller(-self.guide, _LARGEST_EXPONENT)) if self.guide and f else f

    def of_wall(self, wall: WallRule) -> WallRule:
        return replace(wall, value=wall.value.with_formula(self.of(wall.value.formula)))


def _links(formula: Formula) -> list[Expression]:
    """A fitted guide's own variables: the coordinates, scaled to the region of its pilot paths."""
    return [part for part in in_order([formula]) if part.operation == "link"]


def partial_derivative(formula: Formula, axis: int) -> Formula:
    """∂/∂x. The chain rule is applied once for each link, and not in every term that holds it."""
    x = coordinate(axis)
    total = derivative(formula, x, careful=False)
    for link in _links(formula):
        if inner := derivative(link.operands[0], x, careful=False):
            total += derivative(formula, link, careful=False) * inner
    return total


def find_transform(
    equation: Equation,
    degenerate: dict[Face, Degeneracy],
    fitted: Formula | None,
    kernel: Formula,
    images: dict[Face, Formula],
) -> HTransform:
    """The guide that `solve` has `fitted`, if any, with the factors of the walls and of a Point.

    `kernel` is the log of a Point's heat kernel, and `images` what each absorbing face adds to it.
    """
    steered = fitted is not None
    guide = fitted or 0
    squared, repelling, zero_dirichlet, reached = {}, {}, [], []
    for face, wall in equation.faces:
        zero = degenerate.get(face.key)
        strength = face.pole + face.cusp
        if zero and _factor_helps(zero, equation, face, wall, steered):
            if wall.absorbs or not equation.particles:
                guide += zero.log_factor
            if not face.cusp:
                squared[face.key] = zero
                strength = 0
        elif _has_known_zero(face, wall) and (steered or face.key in images):
            # f goes as distance^(1 − cusp). With that in the guide, no path need end on the wall.
            if face.key in images:
                kernel += images[face.key]
            else:
                guide += (1.0 - face.cusp) * log(face.distance)
            strength += 2 * (1 - face.cusp)
            zero_dirichlet.append(face.key)
        elif wall.absorbs:
            reached.append(face.key)
        if strength and face.diffusion:
            repelling[face.key] = strength
    return HTransform(
        guide + kernel, guide, squared, repelling, tuple(zero_dirichlet), tuple(reached)
    )


def _has_known_zero(face: BoxFace, wall: WallRule) -> bool:
    """Whether this is a homogeneous Dirichlet face that diffusion alone can take a path to."""
    attainable = face.diffusion and (face.cusp or not face.fade)
    return bool(wall.absorbs and not wall.value and attainable)


def _factor_helps(
    zero: Degeneracy, equation: Equation, face: BoxFace, wall: WallRule, steered: bool
) -> bool:
    """Whether to treat a degenerate face. Beyond a power of ±1, plain paths do better without."""
    least = zero.powers[0]
    if wall.absorbs and (wall.value or least <= 0):  # the factor is not f's zero
        return False
    if equation.particles:  # where they are not absorbed, they need only the squared step
        return not wall.absorbs or (steered and bool(zero.log_factor))
    if not zero.known:
        return False
    if face.pole or -1 < least < 1:
        return True
    return steered and (least > 0 or zero.beyond > 0)


def find_rules(
    equation: Equation,
    degenerate: dict[Face, Degeneracy],
    transform: HTransform,
) -> Walls:
    """The boundary rules for u: a pair for each axis, and then one for each surface."""
    on_faces = [
        _face_rule(face, wall, degenerate.get(face.key), transform) for face, wall in equation.faces
    ]
    no_wall = WallRule(math.inf, rows.MIRROR)  # a level set function has no upper end
    on_surfaces = ((transform.of_wall(wall), no_wall) for wall in equation.surfaces)
    return *zip(on_faces[::2], on_faces[1::2]), *on_surfaces


def _face_rule(
    face: BoxFace, wall: WallRule, zero: Degeneracy | None, transform: HTransform
) -> WallRule:
    squared = face.key in transform.squared
    absorbs = wall.absorbs and face.key not in transform.zero_dirichlet
    mirror = WallRule(wall.place, rows.MIRROR)
    if zero and not zero.beyond and (squared or zero.powers[1] < 0):
        return mirror  # the wall's factor meets the condition, or the flow keeps paths away
    if absorbs and not squared:
        return transform.of_wall(wall)
    if face.key in transform.repelling:
        return mirror
    met = math.isfinite(wall.place) and not face.pole
    if met and transform.guide and not wall.wraps:  # the guide's slope is a flux of u
        wall = replace(wall, rule=rows.CONORMAL)
    return transform.of_wall(wall)


def find_limits(equation: Equation, transform: HTransform) -> Box:
    """The box, drawn in from a wall where a term is infinite or a kink hides the inner slope.

    The coefficients are read no closer to the walls than this.
    """
    used = equation.transport_operations
    kinked = used & {"select", "absolute", "sqrt"} and "python" not in used
    limits = np.array(equation.box)
    for face in chain(*equation.face_pairs):
        if math.isinf(face.place):
            continue
        zero = transform.squared.get(face.key)
        if face.singular or zero:
            # Terms in 1 / distance cancel here, so the distance must keep many of its digits.
            reach = zero.reach if zero else 0
            width = float(finite_or(equation.widths[face.axis], 0))
            least = _LEAST_VALUE ** (1 / max(face.pole, face.fade, 2))
            gap = max(least, abs(face.place) * 2.0**-24, 1e-9 * reach, 1e-14 * width)
            limits[face.key] += face.inward * gap
        elif kinked or face.key in transform.zero_dirichlet:
            limits[face.key] += face.inward * least_gap(face.place)
    return tuple(map(tuple, limits.tolist()))
