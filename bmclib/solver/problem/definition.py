"""`Problem`: the equation, its domain and its walls. `Point`: all the mass at one place."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import all_finite, as_typed, interval, real_array

from ..arrays import clip_points
from .calling import Checked, CoefficientLike, UserFunction, checked, sample, takes_time
from .errors import BadCoefficient, place
from .shapes import check_shape, common_shape
from .walls import Absorbing, Box, Reflecting, Surface, Wall, WallsLike, wall_pairs

MAX_DIMENSIONS, MAX_SURFACES = 16, 8  # the kernel's blocks have rows for so many
COEFFICIENTS = ("diffusion", "velocity", "loss", "source", "jacobian", "initial")
_NARROWEST = 1e-9  # a width, relative to its ends, in which steps would be lost to rounding


@dataclass(frozen=True)
class Point:
    """A delta function at `x0`, so that f is a Green's function.

    As `initial` it is unit mass, ∫ f J dx = 1. As `source` it adds unit mass in unit time.

    Parameters
    ----------
    x0 : number, or one for each axis
        A place in the domain.
    """

    x0: ArrayLike

    def __post_init__(self) -> None:
        x0 = real_array("Point's x0", self.x0)
        if x0.ndim > 1 or not all_finite(x0):
            raise ValueError(f"Point's x0 must be finite coordinates, not {self.x0!r:.60}")
        object.__setattr__(self, "x0", tuple(x0.tolist()) if x0.ndim else float(x0))


@dataclass(frozen=True)
class DiffusionOfSde:
    """Stands for D = ½ noise noiseᵀ."""

    noise: Checked


@dataclass(frozen=True)
class VelocityOfSde:
    """Stands for v = drift − div D."""

    drift: Checked
    noise: Checked


@dataclass(frozen=True, eq=False)
class Problem:
    """∂f/∂t = (1/J) ∇·[J (D ∇f − v f)] − k f + S in a box, with f = Φ at t = 0.

    A coefficient is a number, a `Table`, or any function with one argument per coordinate
    and, if it depends on time, a last one named `t`. It means what it gives when it is called at
    one point. It is compiled if it can be, and is otherwise called from Python, with a notice.

    Parameters
    ----------
    diffusion : coefficient
        D. In d dimensions it gives a number, d numbers (a diagonal) or d rows (a symmetric,
        positive semidefinite tensor).
    initial : coefficient or Point
        Φ.
    domain : (low, high), or a list of such pairs
        Ends may be infinite.
    velocity, loss, jacobian : coefficient
        v (d numbers), k and J.
    source : coefficient or Point
        S.
    walls : wall, (low, high), or a list with one such entry per coordinate
        The boundary conditions, such as `Reflecting`, `Absorbing` or `Periodic`.
    surfaces : list of Surface
        Curved or moving walls, which cut the domain out of the box.
    breaks : times
        At which a coefficient changes abruptly. Steps end on them.
    """

    diffusion: "CoefficientLike | DiffusionOfSde"
    initial: Any = 0  # these two are read back as they were given, to be called or indexed
    domain: Any = (-math.inf, math.inf)
    _: KW_ONLY
    velocity: "CoefficientLike | VelocityOfSde" = 0
    loss: CoefficientLike = 0
    source: "CoefficientLike | Point" = 0
    jacobian: CoefficientLike = 1
    walls: WallsLike = Reflecting()
    surfaces: Any = ()  # given as one or several; kept as a tuple of `Surface`
    breaks: Any = ()  # given as any array; kept as a sorted tuple of floats

    # The domain, the walls and the coefficients, checked and each in one form.
    _box: Box = field(init=False, repr=False)
    _walls: tuple[tuple[Wall, Wall], ...] = field(init=False, repr=False)
    _given: dict[str, "Checked | DiffusionOfSde | VelocityOfSde"] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        box = _box(self.domain)
        walls = wall_pairs(self.walls, box)
        surfaces = _surfaces(self.surfaces, box)
        given = {name: getattr(self, name) for name in COEFFICIENTS}
        for name in ("initial", "source"):
            if isinstance(given[name], Point):
                _check_point(name, np.atleast_1d(given[name].x0), box, surfaces)
                given[name] = 1.0
        for name, value in given.items():
            if not isinstance(value, DiffusionOfSde | VelocityOfSde):
                given[name] = checked(name, value, box)
        breaks = _breaks(self.breaks)
        # The class is frozen, so this goes around its __setattr__.
        vars(self).update(_box=box, _walls=walls, _given=given, surfaces=surfaces, breaks=breaks)
        self._check_values()

    @classmethod
    def from_sde(
        cls,
        drift: CoefficientLike,
        noise: CoefficientLike,
        initial: "CoefficientLike | Point" = 0,
        domain: ArrayLike = (-math.inf, math.inf),
        *,
        loss: CoefficientLike = 0,
        source: "CoefficientLike | Point" = 0,
        walls: WallsLike = Reflecting(),  # noqa: B008
        surfaces: Surface | Sequence[Surface] = (),
        breaks: ArrayLike = (),
    ) -> "Problem":
        """The problem whose f is the density of Itô's dX = `drift` dt + `noise` dW.

        The other arguments are those of `Problem`.

        Parameters
        ----------
        drift : coefficient
            d numbers.
        noise : coefficient
            A number, d numbers (a diagonal), or d rows with one entry for each Wiener process.
        """
        box = _box(domain)
        drift, noise = checked("drift", drift, box), checked("noise", noise, box)
        _check_shape_early("noise", noise, box)
        _check_shape_early("drift", drift, box)
        return cls(
            DiffusionOfSde(noise), initial, domain, velocity=VelocityOfSde(drift, noise),
            loss=loss, source=source, walls=walls, surfaces=surfaces, breaks=breaks,
        )  # fmt: skip

    @property
    def _every_wall(self) -> list[Wall]:
        return list(chain(*self._walls, (surface.wall for surface in self.surfaces)))

    def _check_values(self) -> None:
        """Refuse what is plainly wrong without calling a function. A run checks the rest."""
        box, given = self._box, self._given
        for name, value in given.items():
            if _is_constant(value):
                _check_shape_early(name, value, box)
        if isinstance(given["initial"], tuple):
            raise ValueError("initial must give one number")
        if callable(self.initial) and takes_time("initial", self.initial, len(box)):
            raise TypeError("initial is f at t = 0, so it takes no time")
        if isinstance(given["diffusion"], float) and given["diffusion"] < 0:
            raise ValueError(f"diffusion must be positive or 0, not {given['diffusion']:g}")
        if isinstance(given["jacobian"], float) and given["jacobian"] <= 0:
            raise ValueError(f"jacobian must be positive, not {given['jacobian']:g}")
        for wall in self._every_wall:
            for name, value in vars(wall).items():
                checked(f"the wall's {name}", value, box)


def _surfaces(given: object, box: Box) -> tuple[Surface, ...]:
    surfaces = tuple(given) if isinstance(given, list | tuple) else (given,)
    if len(surfaces) > MAX_SURFACES:
        raise ValueError(
            f"surfaces may hold {MAX_SURFACES}; join some, as min(a, b) is inside both"
        )
    for k, surface in enumerate(surfaces):
        if not isinstance(surface, Surface):
            raise TypeError(f"surfaces must be a list of Surface(inside, wall), not {given!r:.60}")
        name = f"surfaces[{k}].inside"
        checked(name, surface.inside, box)
        if takes_time(name, surface.inside, len(box)) and not isinstance(surface.wall, Absorbing):
            raise ValueError(f"{name} depends on t, and only an Absorbing surface may move")
    return surfaces


def _breaks(given: ArrayLike) -> tuple[float, ...]:
    times = as_typed("breaks", given)
    if times.ndim > 1 or not (np.isfinite(times) & (times >= 0)).all():
        raise ValueError(f"breaks must be finite times of at least 0, not {given!r:.60}")
    return tuple(np.unique(times).tolist())


def _at_start(name: str, function: UserFunction, point: np.ndarray) -> np.ndarray:
    """A function's value at the point, at t = 0."""
    return sample(name, function, point, 0.0 if takes_time(name, function, len(point)) else None)


def _check_point(role: str, x0: np.ndarray, box: Box, surfaces: tuple[Surface, ...]) -> None:
    """That a `Point` lies in the box, and strictly inside each surface."""
    if len(x0) != len(box):
        raise ValueError(f"{role} is a Point with {len(x0)} coordinate(s), in {len(box)} axes")
    if (x0 != clip_points(x0, box)).any():
        raise ValueError(f"{role} is a Point at {place(x0)}, which lies outside the domain")
    for k, surface in enumerate(surfaces):
        name = f"surfaces[{k}].inside"
        if not _at_start(name, surface.inside, x0).min() > 0:
            raise ValueError(
                f"{role} is a Point at {place(x0)}, which lies outside the domain or on its edge: "
                f"{name} is not positive there"
            )


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, float)


def _check_shape_early(name: str, given: object, box: Box) -> None:
    """Refuse a wrong shape now, and not only when a method reads the coefficient."""
    point = np.clip(1.0, *np.transpose(box))

    def shape(part: object) -> tuple[int, ...]:
        if isinstance(part, tuple):
            return common_shape(name, list(map(shape, part)))
        if callable(part) and (value := _at_start(name, part, point)).size > 1:
            return value.shape
        return ()

    with contextlib.suppress(BadCoefficient):  # reported if a path goes there
        check_shape(name, shape(given), len(box), is_zero=callable(given) or given == 0)


def _box(domain: ArrayLike) -> Box:
    """One (low, high) for each axis, from a pair or a list of pairs."""
    ends = real_array("domain", domain)
    pairs = ends.tolist() if ends.ndim == 2 and len(ends) else [domain]
    if len(pairs) > MAX_DIMENSIONS:
        raise ValueError(f"domain has {len(pairs)} dimensions; the limit is {MAX_DIMENSIONS}")
    box = tuple(interval("domain", pair) for pair in pairs)
    if any(high - low < _NARROWEST * min(abs(low), abs(high)) for low, high in box):
        raise ValueError("domain is too narrow for its distance from 0; shift the coordinate")
    return box
