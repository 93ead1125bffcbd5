"""The formulas of one step: the paper's two schemes, and what a tensor or a singular wall needs."""

import math

from .._kernel import block as rows
from .._symbolic.derivatives import derivative
from .._symbolic.expression import (
    STEP,
    Formula,
    coordinate,
    equal,
    larger,
    node,
    select,
    smaller,
    sqrt,
)
from .equation import Equation, dot
from .h_transform import HTransform

ROUNDING = 1e-10  # by how much, relative to its diagonal, a tensor may miss being valid
_SQUARED = 40  # ζ² beyond which no step is feared to cross a wall where D vanishes


def row(index: int) -> Formula:
    """What each lane holds in this row of the block."""
    return node("row", detail=index)


def euler(x: Formula, drift: Formula, kick: Formula) -> Formula:
    """Eqs. (3) and (5): X + μ Δt + ζ σ √Δt, whose last term is the `kick`. Weak order 1."""
    return x + drift * STEP + kick


def milstein_term(rise: Formula, zeta: Formula) -> Formula:
    """What Eq. (7) adds to the Euler step: ½ D′ (ζ² − 1) Δt. The weak order stays 1."""
    return (0.5 * STEP) * rise * (zeta * zeta - 1.0)


def free_ends(
    equation: Equation, transform: HTransform, drift: list[Formula], milstein: bool
) -> list[Formula]:
    """Where a step ends along each axis if there are no walls. NaN where D is not valid."""
    axes, ends = range(len(drift)), []
    zetas = [row(rows.NOISE + a) for a in axes]
    factor, valid = _cholesky(equation) if equation.tensor else ([], True)
    for a in axes:
        x, zeta, own = row(rows.POSITION + a), zetas[a], equation.entry(a, a)
        squared = any((a, side) in transform.squared for side in (0, 1))
        if factor and not (squared or (milstein and any(equation.fades[a]))):
            end = euler(x, drift[a], dot(factor[a], zetas) * sqrt(STEP + STEP))
        else:
            if factor:  # this axis's share of the correlated noise, as one standard normal
                zeta = select(own > 0, dot(factor[a], zetas) / sqrt(own), 0)
            spread, rise = _spread_and_rise(equation, transform, a, drift[a])
            end = euler(x, drift[a], zeta * spread)
            end += milstein_term(rise, zeta) if milstein or squared else 0
        for side in (0, 1):
            if strength := transform.repelling.get((a, side)):
                end = _repelled(end, equation.box[a][side], side, strength * own, transform, a)
        ends.append(end)
    ends[0] = select(valid, ends[0], math.nan)
    return ends


def _repelled(
    end: Formula, wall: float, side: int, push: Formula, transform: HTransform, axis: int
) -> Formula:
    """A drift `push` / distance, as its exact mean effect on the squared distance."""
    inward = 1.0 - 2.0 * side
    moved = wall + inward * sqrt((end - wall) * (end - wall) + push * (STEP + STEP))
    absorbs = (axis, side) in transform.reached
    return select(inward * (end - wall) > 0, moved, end) if absorbs else moved


def _cholesky(equation: Equation) -> tuple[list[list[Formula]], Formula]:
    """The rows of L with L Lᵀ = D, and whether D is valid. Where it is singular a column is 0."""
    d, entry = len(equation.box), equation.entry
    factor: list[list[Formula]] = [[] for _ in range(d)]
    valid: Formula = True
    for k in range(d):
        own = node("link", entry(k, k))  # a formula even if it is constant
        pivot = own - dot(factor[k], factor[k])
        valid &= pivot >= -ROUNDING * own
        full = pivot > ROUNDING * own
        root = sqrt(select(full, pivot, 0))
        for j in range(k + 1, d):
            if entry(j, k) is not entry(k, j):
                valid &= abs(entry(j, k) - entry(k, j)) <= ROUNDING * (own + entry(j, j))
            if rest := entry(j, k) - dot(factor[j], factor[k]):
                valid &= full | (rest * rest <= ROUNDING * own * entry(j, j))
            factor[j].append(rest and rest * select(full, 1.0 / root, 0))
        factor[k].append(root)
    return factor, valid


def _spread_and_rise(
    equation: Equation, transform: HTransform, a: int, drift: Formula
) -> tuple[Formula, Formula]:
    """σ √Δt along an axis, and the D′ of Milstein's term."""
    own = equation.entry(a, a)
    spread, rise = own and sqrt(own * (STEP + STEP)), derivative(own, coordinate(a))
    for side in (0, 1):
        if equation.cusp(a, side):  # the term must stay smaller than the kick
            rise *= smaller(1.0, equation.distance(a, side) / spread)
        if (a, side) in transform.squared:
            # Beside the wall, narrow the step into a perfect square of the same mean. Mirroring
            # it would lower the order to the drift over D′.
            inward, beyond = 1.0 - 2.0 * side, transform.squared[a, side][0]
            mean = larger(equation.distance(a, side) + beyond + inward * drift * STEP, 0.0)
            full = inward * rise * (0.5 * STEP)
            near, skew = mean < _SQUARED * full, smaller(full, mean)
            spread = select(near, smaller(spread, 2.0 * sqrt(skew * (mean - skew))), spread)
            rise = select(near, inward * skew * (2.0 / STEP), rise)
    for coupling in couplings(equation, a):
        rise = select(equal(coupling, 0), rise, math.nan)
    return spread, rise


def couplings(equation: Equation, a: int) -> list[Formula]:
    """What must be 0 for the user's choice of Milstein's scheme to be valid."""
    others = (k for k in range(len(equation.box)) if k != a and equation.separable)
    found = (derivative(equation.entry(a, a), coordinate(k)) * equation.entry(k, k) for k in others)
    return [coupling for coupling in found if coupling]
