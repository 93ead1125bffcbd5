"""What is known of one boundary: where it is, how the coefficients behave there, and its rule."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..kernel import block as rows
from ..problem.walls import Face
from ..symbolic.expression import Formula
from .coefficients import Coefficient

OUTFLOW = "the outflow"  # the name of the rate that stands for `ZeroGradient`


@dataclass(frozen=True)
class WallRule:
    """A boundary condition. On a surface, fluxes are per unit of its level set function."""

    place: float  # on its axis
    rule: int
    value: Coefficient = Coefficient("the wall's value")  # f on it if it absorbs; else its inflow
    rate: Coefficient = Coefficient("the wall's rate")  # the outward flux is rate × f − inflow

    @property
    def absorbs(self) -> bool:
        return self.rule == rows.ABSORB

    @property
    def takes(self) -> bool:
        """Whether paths lose weight by merely touching it, as at a Dirichlet or a Robin wall."""
        robin = self.rule == rows.CONORMAL and self.rate.name != OUTFLOW
        return self.absorbs or (robin and bool(self.rate))

    @property
    def wraps(self) -> bool:
        return self.rule == rows.WRAP


Walls = tuple[tuple[WallRule, ...], ...]  # a (low, high) pair for each axis


def by_face(walls: Iterable[Iterable[WallRule]]) -> dict[Face, WallRule]:
    """From the walls of each axis, the low one first."""
    return {(axis, side): wall for axis, pair in enumerate(walls) for side, wall in enumerate(pair)}


class BoxFace(NamedTuple):
    """One end of a coordinate's range, and how the coefficients behave there."""

    key: Face
    axis: int
    place: float  # infinite where there is no wall
    inward: float  # the direction into the domain: 1 at the low end, −1 at the high one
    distance: Formula  # from the face
    diffusion: Formula  # D's diagonal entry for this axis
    pole: float  # J goes as distance^pole; 0 if it does not vanish
    fade: float  # the same for `diffusion`
    cusp: float  # `fade` if that gives D an infinite slope, as √x has; else 0

    @property
    def singular(self) -> bool:
        """Whether the drift is infinite on it."""
        return bool(self.pole or self.cusp)
