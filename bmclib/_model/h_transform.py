"""The change of unknown: paths solve for u = f e^(−g), with a guide g that is roughly log f.

u obeys an equation of the same kind. Its paths gain the drift 2 D ∇g, and its weights grow at the
rate (L e^g − ∂e^g/∂t) / e^g, which is zero where g is exact. Any g with a continuous slope gives
the same f.
"""

from typing import NamedTuple

from .._symbolic.derivatives import derivative
from .._symbolic.expression import TIME, Formula, coordinate, exp, in_order, select, smaller
from ..problem.walls import Face

_FENCE = 20.0  # times as far as any pilot path went


class HTransform(NamedTuple):
    guide: Formula
    squared: dict[Face, tuple[float, float]]  # where D vanishes: how far beyond, and the reach
    repelling: dict[Face, float]  # where the drift has a term m D / distance: that m
    cold: tuple[Face, ...]  # those of them on which f = 0
    reached: tuple[Face, ...] = ()  # and those that absorb
    landing: Formula = 0  # the guide at t = 0, less the part that narrows onto a `Point`

    def gradient(self, axis: int) -> Formula:
        return _slope(self.guide, axis)

    def hessian(self, j: int, k: int) -> Formula:
        return _slope(self.gradient(min(j, k)), max(j, k))

    @property
    def growth(self) -> Formula:
        return derivative(self.guide, TIME, careful=False)

    def fenced(self, rate: Formula) -> Formula:
        """A learnt guide means nothing far beyond its pilots, so a path that strays there ends."""
        for link in (part for part in in_order([self.guide]) if part.operation == "link"):
            rate = select(abs(link) > _FENCE, 1e300, rate)
        return rate

    def of(self, f: Formula) -> Formula:
        """What a source or a wall's value is for u."""
        return f * exp(smaller(-self.guide, 700.0)) if self.guide and f else f


def _slope(formula: Formula, axis: int) -> Formula:
    """The chain rule is applied once at each "link", and not in every term that holds it."""
    x, total = coordinate(axis), derivative(formula, coordinate(axis), careful=False)
    for link in (part for part in in_order([formula]) if part.operation == "link"):
        if inner := derivative(link.operands[0], x, careful=False):
            total += derivative(formula, link, careful=False) * inner
    return total
