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

from ..arrays import clip_points
from ..problem.walls import Box, Face
from ..symbolic.derivatives import derivative
from ..symbolic.expression import Formula, coordinate
from ..symbolic.function import SamplingRegion
from .algebra import dot, operations
from .coefficients import Coefficient
from .faces import BoxFace, WallRule, Walls, by_face

Powers = tuple[tuple[float, ...], ...]  # per axis, for the low and the high wall
Time = TypeVar("Time", float, np.ndarray)
T = TypeVar("T")

_LINEAR = 0.95  # from this measured power of the distance on, D is taken to have a finite slope


class Interface(NamedTuple):
    """A plane across which D, J or v jumps, and the nearest places on its axis that are off it."""

    place: float
    below: float
    above: float
    kink: float  # the jump in v / D, and so in the slope of log f where no flux crosses


@dataclass(frozen=True)
class Equation:
    """The problem as formulas, and what kind of path they drive. `Model` adds how to walk it.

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
    walls, surfaces
        The boundary conditions for f: a pair for each axis, and one for each level set. Those that
        paths obey, after the h-transform, are `dynamics.rules`.
    initial
        Φ, or the payoff of a followed particle at the end.
    user_guide
        The user's guess at log f. It is only ever fitted to, since it might have a kink.
    region
        The span of the run in space and time, where functions are tried.
    named_breaks
        The problem's `breaks`, in the user's time.
    time_reversed
        The model's time is that left until the end, as `expectation` needs.
    delay
        The user's time at which the model's own begins.
    """

    box: Box
    diffusion: Coefficient
    velocity: Coefficient
    loss: Coefficient
    source: Coefficient
    jacobian: Coefficient
    particles: bool
    level_sets: tuple[Coefficient, ...]
    needs_uncoupled_axes: bool
    integrates_source: bool
    initial: Coefficient
    user_guide: Coefficient
    region: SamplingRegion
    named_breaks: tuple[float, ...]
    time_reversed: bool
    interfaces: dict[int, list[Interface]]
    # These are found once the coefficients can be evaluated.
    jacobian_powers: Powers = ()
    diffusion_powers: Powers = ()
    walls: Walls = ()
    surfaces: tuple[WallRule, ...] = ()
    delay: float = 0.0

    @property
    def axes(self) -> range:
        """Those of the coordinates."""
        return range(self.dimensions)

    @property
    def levels(self) -> dict[int, Formula]:
        """The level set functions, by their axes."""
        return {axis: each.formula for axis, each in enumerate(self.level_sets, self.dimensions)}

    @property
    def widths(self) -> np.ndarray:
        """Of the box, shape (axes,)."""
        return np.ptp(self.box, axis=1)

    @property
    def transport(self) -> list[Coefficient]:
        """Those whose slopes enter the drift or the weight."""
        return [self.diffusion, self.jacobian, self.velocity]

    @property
    def transport_operations(self) -> set[str]:
        """The names of all the operations in those."""
        return operations(*(entry for term in self.transport for entry in term.entries))

    @property
    def interior(self) -> list[Coefficient]:
        """The coefficients that act all over the domain and all the time."""
        return [*self.transport, self.loss, self.source, *self.level_sets]

    @property
    def tensor(self) -> bool:
        """Whether D has cross terms."""
        return len(self.diffusion.shape) == 2 and self.dimensions > 1

    @property
    def decays(self) -> bool:
        """Whether the weight of an unguided path may change away from the walls."""
        compresses = self.velocity.varies or (bool(self.velocity) and self.jacobian.varies)
        return bool(self.loss) or (compresses and not self.particles)

    @cached_property
    def face_pairs(self) -> list[tuple[BoxFace, BoxFace]]:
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
        return zip(chain(*self.face_pairs), chain(*pairs))

    @property
    def faces(self) -> Iterator[tuple[BoxFace, WallRule]]:
        """Each face of the box, with its boundary condition."""
        return self.with_faces(self.walls)

    def real_time(self, time: Time) -> Time:
        """As the user's functions are given it."""
        return self.end - time if self.time_reversed else self.delay + time

    @property
    def breaks(self) -> tuple[float, ...]:
        """In the model's own time."""
        if self.time_reversed:
            return tuple(sorted(map(self.real_time, self.named_breaks)))
        return tuple(time - self.delay for time in self.named_breaks)

    @property
    def dimensions(self) -> int:
        return len(self.box)

    @property
    def end(self) -> float:
        return self.region.end

    @property
    def boundaries(self) -> dict[Face, WallRule]:
        """The faces' rules, and then the surfaces'. Surface k is the low wall of axis d + k."""
        return by_face([*self.walls, *zip(self.surfaces)])

    @property
    def every_wall(self) -> list[WallRule]:
        return list(chain(*self.walls, self.surfaces))

    @property
    def periodic(self) -> list[bool]:
        """For each axis."""
        return [low.wraps for low, _ in self.walls]

    @property
    def leaks(self) -> bool:
        """Whether mass can leave through some wall."""
        return any(wall.rate or wall.absorbs for wall in self.every_wall)

    @property
    def conserves(self) -> bool:
        """Whether no wall and no loss takes any particle."""
        return not (self.leaks or self.loss)

    @property
    def timed_coefficients(self) -> list[Coefficient]:
        """Those that depend on the time."""
        return [each for each in self.coefficients if each.timed]

    @property
    def has_data(self) -> bool:
        """Whether there is a source or boundary data, which add to f after the start."""
        return bool(self.source) or any(wall.value for wall in self.every_wall)

    @property
    def coefficients(self) -> list[Coefficient]:
        of_walls = (part for wall in self.every_wall for part in (wall.value, wall.rate))
        return [*self.interior, *of_walls, self.initial]

    def into_box(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the box."""
        return clip_points(points, self.box)

    def widened(self, inner: np.ndarray, share: float) -> np.ndarray:
        """A box (axes, 2) with this share of its widths added on each side, as far as fits."""
        return self.into_box(inner + share * np.diff(inner) * [-1, 1])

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
            1.0 / diffusion if self.diffusion.ito else self.jacobian.formula,
        ]

    def coordinate(self, axis: int) -> Formula:
        """The coordinate, or the level set function, that belongs to an axis."""
        return self.levels.get(axis, coordinate(axis))

    def normal(self, axis: int) -> list[Formula]:
        """n, the gradient of a coordinate or of a level set function. It is not normalised."""
        return self.gradient(self.coordinate(axis))

    def gradient(self, u: Formula) -> list[Formula]:
        return [derivative(u, coordinate(k)) for k in self.axes]

    def diffused(self, vector: list[Formula]) -> list[Formula]:
        """D times the vector."""
        return [dot([self.entry(j, k) for k in self.axes], vector) for j in self.axes]

    def conormal(self, axis: int) -> list[Formula]:
        """D·n, along which a wall reflects."""
        return self.diffused(self.normal(axis))

    def across(self, axis: int) -> Formula:
        """n·D·n: the diffusion coefficient of a coordinate or of a level set function."""
        return dot(self.conormal(axis), self.normal(axis))

    def flow(self, axis: int) -> Formula:
        """v·n: how fast the velocity changes a coordinate or a level set function."""
        return dot(self.velocity.entries, self.normal(axis))
