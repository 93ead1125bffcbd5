"""What a step needs beside a face where D vanishes, or where the drift goes as 1 / distance.

A plain step would cross such a face, or be thrown far from it, and lose its weak order of 1.
"""

from ..symbolic.expression import STEP, Formula, larger, select, smaller, sqrt
from .equation import Equation
from .faces import BoxFace
from .feynman_kac import Terms
from .h_transform import HTransform

_NEVER_CROSSES = 40  # a ζ² so rare that a step which needs it to reach the wall is left as it is


def without_repulsion(terms: Terms, equation: Equation, transform: HTransform) -> Terms:
    """The terms, less the drift m D / distance from each repelling face, which `repelled` adds.

    That drift keeps paths a step's length off the face, so only a first step starts closer. There
    the remaining terms, which may hold 1 / distance too, are scaled down in proportion.
    """
    if not transform.repelling:
        return terms
    drift, flow, rate, source = terms
    share: Formula = 1
    for (axis, side), strength in transform.repelling.items():
        face = equation.face_pairs[axis][side]
        drift[axis] -= face.inward * strength * face.diffusion / face.distance
        step_length = sqrt(face.diffusion * (min(2 * strength, 1.0) * STEP))
        share *= smaller(1.0, face.distance / step_length)
    loss = equation.loss.formula
    if transform.zero_dirichlet:
        rate *= share
        source = source and source * share
    elif rate is not loss:
        rate = loss + (rate - loss) * share
    return Terms([term and term * share for term in drift], flow, rate, source)


def repelled(end: Formula, face: BoxFace, transform: HTransform) -> Formula:
    """Add the drift m D / distance to a step, as its exact mean effect on the squared distance."""
    if face.key not in transform.repelling:
        return end
    push = transform.repelling[face.key] * face.diffusion
    offset = end - face.place
    moved = face.place + face.inward * sqrt(offset * offset + push * (STEP + STEP))
    if face.key in transform.reached:  # a path that has crossed is absorbed
        return select(face.inward * offset > 0, moved, end)
    return moved


def narrowed(
    spread: Formula, slope: Formula, drift: Formula, face: BoxFace, transform: HTransform
) -> tuple[Formula, Formula]:
    """σ √Δt and the D′ of Milstein's term, changed as a degenerate face requires.

    Where D ≈ c y, Milstein's step is a quadratic in ζ. Close to the face it is narrowed into the
    perfect square (√(mean − skew) + √skew ζ)², which has the same mean and never crosses.
    Mirroring it instead would lower the weak order to the drift over D′.
    """
    if face.cusp:  # D′ is infinite on the face, and its term must stay smaller than the kick
        slope *= smaller(1.0, face.distance / spread)
    if zero := transform.squared.get(face.key):
        mean = larger(face.distance + zero.beyond + face.inward * drift * STEP, 0.0)
        full_skew = face.inward * slope * (0.5 * STEP)  # the factor of ζ² in Milstein's step
        near = mean < _NEVER_CROSSES * full_skew
        skew = smaller(full_skew, mean)
        spread = select(near, smaller(spread, 2.0 * sqrt(skew * (mean - skew))), spread)
        slope = select(near, face.inward * skew * (2.0 / STEP), slope)
    return spread, slope
