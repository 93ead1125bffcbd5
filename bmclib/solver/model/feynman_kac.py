"""The drift of a path and the decay of its weight, by the Feynman-Kac formula.

Expanded, the equation is ∂f/∂t = D:∇∇f + (a − v)·∇f − (k + div v) f + S, where a = div D and
div is (1/J) ∇·J. So a backward path drifts with a − v and its weight decays at k + div v, while
a particle drifts with a + v and decays at k.
"""

from typing import NamedTuple

from ..kernel import block as rows
from ..symbolic.derivatives import derivative
from ..symbolic.expression import STEP, Formula, coordinate, exp, select
from .algebra import row
from .equation import Equation
from .h_transform import HTransform, partial_derivative

Rows = dict[int, Formula]  # formulas, by the row of the kernel's block that they fill

_SMALL = 1e-5  # the z below which (1 − e^(−z)) / z loses more digits than its series does


class Terms(NamedTuple):
    """∂u/∂t = D:∇∇u + drift·∇u − rate u + source, with the flux D ∇u − flow u through walls."""

    drift: list[Formula]
    flow: list[Formula]
    rate: Formula
    source: Formula


def expanded(equation: Equation, transform: HTransform) -> Terms:
    """The equation in non-divergence form, for the transform's unknown u = f e^(−g)."""
    axes, entry, jacobian = equation.axes, equation.entry, equation.jacobian.formula
    gradient = [partial_derivative(transform.guide, a) for a in axes]
    log_j_slope = [slope * (1.0 / jacobian) for slope in equation.gradient(jacobian)]

    drifts: list[Formula] = []
    flows: list[Formula] = []
    rate = equation.loss.formula
    for a, steering in enumerate(equation.diffused(gradient)):  # D ∇g
        flow = equation.flow(a)
        drift = sum(
            derivative(entry(a, k), coordinate(k)) + entry(a, k) * log_j_slope[k] for k in axes
        )
        if equation.particles:
            drift += flow
            flow = 0  # at a wall a particle just turns back, and keeps its weight
        else:
            drift -= flow
            rate += derivative(flow, coordinate(a)) + flow * log_j_slope[a]
        curvature = sum(
            entry(a, k) * partial_derivative(gradient[min(a, k)], max(a, k))
            for k in axes
            if entry(a, k)
        )
        rate -= (drift + steering) * gradient[a] + curvature
        drifts.append(drift + 2.0 * steering if steering else drift)
        flows.append(flow - steering)
    source = transform.of(equation.source.formula) if equation.integrates_source else 0
    return Terms(drifts, flows, rate + transform.growth, source)


def weight_formulas(rate: Formula, source: Formula) -> Rows:
    """One step's decay of the weight and integral of the source: exact while both are constant."""
    weight = row(rows.WEIGHT)
    filled: Rows = {}
    mean_survival: Formula = 1  # over the step
    if rate:
        z = rate * STEP
        survival = exp(-z)
        mean_survival = select(abs(z) > _SMALL, (1.0 - survival) / z, 1.0 - 0.5 * z)
        filled |= {rows.RATE: rate, rows.WEIGHT: select(weight > 0, weight * survival, 0)}
    if source:
        gain = select(weight > 0, weight * source * STEP * mean_survival, 0)
        filled |= {rows.SOURCE: source, rows.GATHERED: row(rows.GATHERED) + gain}
    return filled
