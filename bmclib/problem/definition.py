"""`Problem`: the equation, its domain and its walls.

`Point`: all the mass at one place.
"""

import contextlib
import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .calling import checked, sample, takes_time
from .checks import as_typed, check_shape, interval, place, real_array
from .errors import BadCoefficient
from .walls import Absorbing, Box, Reflecting, Surface, Wall, wall_pairs

MAX_DIMENSIONS, MAX_SURFACES = 16, 8  # the engine's blocks have rows for so many
COEFFICIENTS = ("diffusion", "velocity", "loss", "source", "jacobian", "initial")


@dataclass(frozen=True)
class Point:
    """As `initial`: unit mass, ∫ f J dx = 1, at `x0`. Then f is the Green's function."""

    x0: Any

    def __post_init__(self) -> None:
        x0 = real_array("Point's x0", self.x0)
        if x0.ndim > 1 or not np.isfinite(x0).all():
            raise ValueError(f"Point's x0 must be finite coordinates, not {self.x0!r:.60}")
        object.__setattr__(self, "x0", tuple(x0.tolist()) if x0.ndim else float(x0))


@dataclass(frozen=True)
class DiffusionOfSde:
    """Stands for D = ½ noise noiseᵀ."""

    noise: Any


@dataclass(frozen=True)
class VelocityOfSde:
    """Stands for v = drift − div D."""

    drift: Any
    noise: Any


_OF_SDE = DiffusionOfSde, VelocityOfSde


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
    velocity, loss, source, jacobian : coefficient
        v (d numbers), k, S and J.
    walls : wall, (low, high), or a list with one such entry per coordinate
        Of `Reflecting`, `Absorbing`, `Robin`, `Flux`, `ZeroGradient` and `Periodic`.
    surfaces : list of Surface
        Curved or moving walls, which cut the domain out of the box.
    breaks : times
        At which a coefficient changes abruptly. Steps end on them.
    """

    diffusion: Any
    initial: Any = 0
    domain: Any = (-math.inf, math.inf)
    _: KW_ONLY
    velocity: Any = 0
    loss: Any = 0
    source: Any = 0
    jacobian: Any = 1
    walls: Any = Reflecting()
    surfaces: Any = ()
    breaks: Any = ()

    _box: Box = field(init=False, repr=False)
    _walls: tuple[tuple[Wall, Wall], ...] = field(init=False, repr=False)
    _given: dict[str, Any] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        box = _box(self.domain)
        walls, surfaces = wall_pairs(self.walls, box), _surfaces(self.surfaces, box)
        given = {name: getattr(self, name) for name in COEFFICIENTS}
        if isinstance(self.initial, Point):
            _check_release(np.atleast_1d(self.initial.x0), box, surfaces)
            given["initial"] = 1.0
        for name, value in given.items():
            given[name] = value if isinstance(value, _OF_SDE) else checked(name, value, box)
        times = as_typed("breaks", self.breaks)
        if times.ndim > 1 or not (np.isfinite(times) & (times >= 0)).all():
            raise ValueError(f"breaks must be finite times of at least 0, not {self.breaks!r:.60}")
        breaks = tuple(np.unique(times).tolist())
        settled = dict(_box=box, _walls=walls, _given=given, surfaces=surfaces, breaks=breaks)
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        self._check_values()

    @classmethod
    def from_sde(
        cls,
        drift: Any,
        noise: Any,
        initial: Any = 0,
        domain: Any = (-math.inf, math.inf),
        *,
        loss: Any = 0,
        source: Any = 0,
        walls: Any = Reflecting(),  # noqa: B008
        surfaces: Any = (),
        breaks: Any = (),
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
        return [*(wall for pair in self._walls for wall in pair), *(s.wall for s in self.surfaces)]

    def _check_values(self) -> None:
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


def _surfaces(given: Any, box: Box) -> tuple[Surface, ...]:
    surfaces = tuple(given) if isinstance(given, list | tuple) else (given,)
    if len(surfaces) > MAX_SURFACES:
        raise ValueError(
            f"surfaces may hold {MAX_SURFACES}; join some, as min(a, b) is inside both"
        )
    for k, surface in enumerate(surfaces):
        if not isinstance(surface, Surface):
            raise TypeError(f"surfaces must be a list of Surface(inside, wall), not {given!r:.60}")
        name = f"surfaces[{k}].inside"
        moves = takes_time(name, checked(name, surface.inside, box), len(box))
        if moves and not isinstance(surface.wall, Absorbing):
            raise ValueError(f"{name} depends on t, and only an Absorbing surface may move")
    return surfaces


def _check_release(x0: np.ndarray, box: Box, surfaces: tuple[Surface, ...]) -> None:
    if len(x0) != len(box):
        raise ValueError(f"initial is a Point with {len(x0)} coordinate(s), in {len(box)} axes")
    if (x0 != x0.clip(*np.transpose(box))).any():
        raise ValueError(f"initial is a Point at {place(x0)}, which lies outside the domain")
    for k, surface in enumerate(surfaces):
        name = f"surfaces[{k}].inside"
        time = 0.0 if takes_time(name, surface.inside, len(box)) else None
        if not sample(name, surface.inside, x0, time).min() > 0:
            raise ValueError(
                f"initial is a Point at {place(x0)}, which lies outside the domain or on its edge: "
                f"{name} is not positive there"
            )


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, float)


def _check_shape_early(name: str, given: Any, box: Box) -> None:
    """Refuse a wrong shape now, and not only when a method reads the coefficient."""
    point = [np.clip(1.0, *ends) for ends in box]

    def shape(part: Any) -> tuple[int, ...]:
        if callable(part):
            value = sample(name, part, point, 0.0 if takes_time(name, part, len(box)) else None)
            return value.shape if value.size > 1 else ()
        if not isinstance(part, tuple):
            return ()
        if len({*map(shape, part)}) != 1:
            raise ValueError(f"the rows of {name} must all have the same length")
        return len(part), *shape(part[0])

    with contextlib.suppress(BadCoefficient):  # reported if a path goes there
        check_shape(name, shape(given), len(box), is_zero=callable(given) or given == 0)


def _box(domain: Any) -> Box:
    ends = real_array("domain", domain)
    pairs = ends.tolist() if ends.ndim == 2 and len(ends) else [domain]
    if len(pairs) > MAX_DIMENSIONS:
        raise ValueError(f"domain has {len(pairs)} dimensions; the limit is {MAX_DIMENSIONS}")
    box = tuple(interval("domain", pair) for pair in pairs)
    if any(high - low < 1e-9 * min(abs(low), abs(high)) for low, high in box):
        raise ValueError("domain is too narrow for its distance from 0; shift the coordinate")
    return box
