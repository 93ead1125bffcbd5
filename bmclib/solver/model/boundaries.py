"""Each kind of wall as one of the kernel's boundary rules.

    ABSORB    Dirichlet: f = value
    CONORMAL  Robin or Neumann: the outward flux is rate × f − value. Paths reflect along D·n
    MIRROR    zero flux where a plain reflection gives it: the fast path for CONORMAL
    WRAP      periodic

The outward flux is (v f − D ∇f)·n, with n the outward unit normal. So only the derivative along
D·n can be prescribed, and not an oblique one. A new kind of wall is a class in `problem.walls` and
a branch in `wall_rule`.
"""

import math
from dataclasses import replace
from typing import Protocol

from ..kernel import block as rows
from ..problem.calling import CoefficientLike
from ..problem.walls import Absorbing, Flux, Periodic, Reflecting, Robin, Wall, ZeroGradient
from ..symbolic.expression import Formula, select, sqrt
from .algebra import dot
from .coefficients import Coefficient
from .equation import Equation
from .faces import OUTFLOW, BoxFace, WallRule

_TANGENT = 1e-9  # an inflow below this share of the speed is rounding in a flow along the wall


class Reader(Protocol):
    """Reads what the user gave. Messages use the `name`; the `label` is unique within a run."""

    def __call__(self, name: str, given: CoefficientLike, label: str = "") -> Coefficient: ...


def wall_rule(
    wall: Wall, equation: Equation, axis: int, side: int, read: Reader, followed: bool
) -> WallRule:
    """A wall's rule at the 0 of an axis, which is a coordinate or a level set function.

    `side` is 0 where the domain lies above the wall, as it does for every surface, and else 1.
    `followed` says that the run follows one particle, as `exits` and `expectation` do.
    """

    def field(name: str) -> Coefficient:
        return read(f"the wall's {name}", getattr(wall, name), f"wall {axis} {side} {name}")

    if isinstance(wall, Periodic):
        return WallRule(0.0, rows.WRAP)
    if isinstance(wall, Absorbing):
        return WallRule(0.0, rows.ABSORB, field("value"))
    normal = equation.normal(axis)
    steepness = 1 if axis in equation.axes else sqrt(dot(normal, normal))  # |n| scales each flux
    if isinstance(wall, Flux):
        inflow = field("inflow")
        return WallRule(0.0, rows.CONORMAL, inflow.with_formula(inflow.formula * steepness))
    if isinstance(wall, Robin):
        rate, ambient = field("rate"), field("ambient")
        leak = select(rate.formula < 0, math.nan, rate.formula) * steepness
        inflow = ambient.with_formula(leak * ambient.formula or 0)
        return WallRule(0.0, rows.CONORMAL, inflow, rate.with_formula(leak))
    if isinstance(wall, ZeroGradient):
        return WallRule(0.0, rows.CONORMAL, rate=_outflow(equation, axis, side, followed))
    if isinstance(wall, Reflecting):
        return WallRule(0.0, rows.CONORMAL)
    raise TypeError(f"walls: no rule is known for {wall!r:.60}")


def _outflow(equation: Equation, axis: int, side: int, followed: bool) -> Coefficient:
    """The Robin rate at which only the flow carries f out. No followed particle can come in."""
    leak: Formula = (2 * side - 1) * equation.flow(axis)
    if leak and followed:
        speed = sum(abs(v * n) for v, n in zip(equation.velocity.entries, equation.normal(axis)))
        leak = select(leak < -_TANGENT * speed, math.nan, abs(leak))
    if leak != leak:
        raise ValueError("walls: the flow enters through ZeroGradient, which no particle can")
    return Coefficient(OUTFLOW, (), (leak,)) if leak else WallRule.rate


def on_face(found: WallRule, wall: Wall, equation: Equation, face: BoxFace) -> WallRule:
    """Put a wall's rule on a face of the box, as a plain mirror wherever that will do."""
    _check_degenerate_face(found, wall, face)
    rule = found.rule
    if face.pole and not found.wraps:
        return WallRule(face.place, rows.MIRROR)
    flows = not equation.particles and equation.flow(face.axis)
    needs_conormal = found.rate or found.value or flows or equation.tensor
    if rule == rows.CONORMAL and not (needs_conormal and math.isfinite(face.place)):
        rule = rows.MIRROR
    return replace(found, place=face.place, rule=rule)


def _check_degenerate_face(found: WallRule, wall: Wall, face: BoxFace) -> None:
    """Refuse a condition that paths cannot meet because J or D vanishes on the face."""
    where = f"at {face.place:g} on axis {face.axis}"
    if face.pole:
        has_flux = (found.rate or found.value) and wall != ZeroGradient()
        if found.absorbs or has_flux:
            raise ValueError(
                f"walls: jacobian vanishes {where}, so nothing can leave there; make that wall "
                f"Reflecting(), not {type(wall).__name__}"
            )
    elif face.fade and found.rule == rows.CONORMAL and found.value:
        raise ValueError(
            f"walls: diffusion vanishes {where}, where paths cannot gather an inflow; give it as "
            "a source beside the wall"
        )
