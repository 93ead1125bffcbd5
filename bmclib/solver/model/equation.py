"""`Equation`: the coefficients of ∂f/∂t = (1/J) ∇·[J (D ∇f − v f)] − k f + S, and its domain.

A surface is the zero of a level set function. That function counts as one more axis, numbered after
the coordinates, with a wall at its 0. So most methods here take either kind of axis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from ..problem.walls import Box, Face
from ..symbolic.derivatives import derivative
from ..symbolic.expression import Formula, coordinate
from .algebra import dot
from .coefficients import Coefficient

Powers = tuple[tuple[float, ...], ...]  # per axis, for the low and the high wall
T = TypeVar("T")

_LINEAR = 0.95  # from this measured power of the distance on, D is taken to have a finite slope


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


class Interface(NamedTuple):
    """A plane across which D, J or v jumps, and the nearest places on its axis that are off it."""

    place: float
    below: float
    above: float
    kink: float  # the jump in v / D, and so in the slope of log f where no flux crosses


@dataclass(frozen=True)
class Equation:
    """The coefficients as formulas, and what kind of path they drive.

    Attributes
    ----------
    jacobian_powers, diffusion_powers
        For each face, the power of the distance with which J, or D, vanishes there; else 0. The
        axis of cylindrical coordinates is a pole with the power 1.
    particles
        Paths are physical particles, which the velocity carries along (`forward`, `exits`,
        `expectation`). Otherwise they are the backward paths of the Feynman-Kac formula for f.
    level_sets
        Each surface's `inside`.
    needs_uncoupled_axes
        The user's scheme needs each axis's D to be independent of the other diffusing coordinates.
        A step fails where it is not.
    integrates_source
        Paths integrate the source along their way. Those of `forward` are launched from it instead.
    interfaces
        For each axis that has any, in rising order.
    """

    box: Box
    jacobian_powers: Powers
    diffusion_powers: Powers
    diffusion: Coefficient
    velocity: Coefficient
    loss: Coefficient
    source: Coefficient
    jacobian: Coefficient
    particles: bool
    level_sets: tuple[Coefficient, ...]
    needs_uncoupled_axes: bool
    integrates_source: bool
    interfaces: dict[int, list[Interface]]

    @property
    def axes(self) -> range:
        """Those of the coordinates."""
        return range(len(self.box))

    @property
    def levels(self) -> dict[int, Formula]:
        """The level set functions, by their axes."""
        return {axis: each.formula for axis, each in enumerate(self.level_sets, len(self.box))}

    @property
    def true_dimensions(self) -> float:
        """With those that a pole stands for: 3 for the radius of a sphere alone."""
        return len(self.box) + float(np.sum(self.jacobian_powers))

    @property
    def widths(self) -> np.ndarray:
        """Of the box, shape (axes,)."""
        return np.ptp(self.box, axis=1)

    @property
    def coefficients(self) -> list[Coefficient]:
        terms = self.diffusion, self.velocity, self.loss, self.source, self.jacobian
        return [*terms, *self.level_sets]

    @property
    def tensor(self) -> bool:
        """Whether D has cross terms."""
        return len(self.diffusion.shape) == 2 and len(self.box) > 1

    @property
    def decays(self) -> bool:
        """Whether the weight of an unguided path may change away from the walls."""
        compresses = self.velocity.varies or (bool(self.velocity) and self.jacobian.varies)
        return bool(self.loss) or (compresses and not self.particles)

    @cached_property
    def faces(self) -> list[tuple[BoxFace, BoxFace]]:
        """The low and the high face of each axis."""
        return [(self._face(axis, 0), self._face(axis, 1)) for axis in self.axes]

    def _face(self, axis: int, side: int) -> BoxFace:
        place, fade = self.box[axis][side], self.diffusion_powers[axis][side]
        return BoxFace(
            (axis, side),
            axis,
            place,
            inward=-1.0 if side else 1.0,
            distance=place - coordinate(axis) if side else coordinate(axis) - place,
            diffusion=self.entry(axis, axis),
            pole=self.jacobian_powers[axis][side],
            fade=fade,
            cusp=fade if fade < _LINEAR else 0.0,
        )

    def with_faces(self, pairs: Sequence[Sequence[T]]) -> Iterator[tuple[BoxFace, T]]:
        """Each face, with what belongs to it in a (low, high) pair per axis."""
        return zip(chain(*self.faces), chain(*pairs))

    def entry(self, j: int, k: int) -> Formula:
        """D[j][k]"""
        return self.diffusion.entry(j, k)

    @property
    def matrix(self) -> list[Formula]:
        """All d × d entries of D, row by row."""
        return [self.entry(j, k) for j in self.axes for k in self.axes]

    @property
    def diagonal(self) -> list[Formula]:
        """Of D."""
        return [self.entry(axis, axis) for axis in self.axes]

    @property
    def diagonal_and_flow(self) -> list[Formula]:
        """D's diagonal, and then v: the 2 d numbers that say how fast paths move."""
        return [*self.diagonal, *map(self.flow, self.axes)]

    def interface_terms(self, axis: int) -> list[Formula]:
        """D along an axis, and the J for which J D ∂f/∂x is the flux across its interfaces.

        In Itô's equation it is D f that is continuous, as f is for the Jacobian 1 / D.
        """
        diffusion = self.diagonal[axis]
        return [
            diffusion,
            self.jacobian.formula if self.diffusion.root is None else 1.0 / diffusion,
        ]

    def normal(self, axis: int) -> list[Formula]:
        """n, the gradient of a coordinate or of a level set function. It is not normalised."""
        if axis in self.axes:
            return [int(k == axis) for k in self.axes]
        return [derivative(self.levels[axis], coordinate(k)) for k in self.axes]

    def conormal(self, axis: int) -> list[Formula]:
        """D·n, along which a wall reflects."""
        normal = self.normal(axis)
        return [dot([self.entry(j, k) for k in self.axes], normal) for j in self.axes]

    def across(self, axis: int) -> Formula:
        """n·D·n: the diffusion coefficient of a coordinate or of a level set function."""
        return dot(self.conormal(axis), self.normal(axis))

    def flow(self, axis: int) -> Formula:
        """v·n: how fast the velocity changes a coordinate or a level set function."""
        return dot(self.velocity.entries, self.normal(axis))
