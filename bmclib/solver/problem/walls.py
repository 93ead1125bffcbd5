"""The kinds of wall, or boundary condition, and the forms in which `Problem` takes them.

To add a kind, subclass `Wall` here, and name in `_data` its field that adds to f, if it has one.
Then give it a branch in `model.boundaries.wall_rule`, list it in `_KINDS`, and export it.
"""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, TypeAlias, TypeGuard

from bmclib.checks import number

Box = tuple[tuple[float, float], ...]  # (low, high) for each axis
Face = tuple[int, int]  # an axis, and 0 for its low wall or 1 for its high one
_KINDS = "Reflecting(), Absorbing(), Robin(rate), Flux(inflow), ZeroGradient()"  # for messages
ScalarCoefficient: TypeAlias = "float | Callable[..., Any]"
WallsLike: TypeAlias = "Wall | Sequence[WallsLike] | None"


@dataclass(frozen=True)
class Wall:
    """The base of all boundary conditions.

    Each field is a coefficient that gives one number. If it is a constant it is checked here, with
    the field's metadata as the bounds of `checks.number`. `Problem` checks the functions.
    """

    _data: ClassVar[str] = ""  # the field, if any, that is 0 when the condition is homogeneous

    def __post_init__(self) -> None:
        for each in fields(self):
            if not callable(given := getattr(self, each.name)):
                value = number(f"{type(self).__name__}'s {each.name}", given, **each.metadata)
                object.__setattr__(self, each.name, value)


@dataclass(frozen=True)
class Reflecting(Wall):
    """No flux through the wall, also where the velocity points at it."""


@dataclass(frozen=True)
class Absorbing(Wall):
    """A Dirichlet boundary: f = `value` on the wall.

    Parameters
    ----------
    value : coefficient
        A number, a `Table`, or a function of the coordinates and optionally of `t`.
    """

    value: ScalarCoefficient = 0
    _data = "value"


@dataclass(frozen=True)
class Robin(Wall):
    """A Robin boundary: the outward flux is `rate` × (f − `ambient`).

    Parameters
    ----------
    rate : coefficient
        At least 0.
    ambient : coefficient
        The f at which nothing crosses.
    """

    rate: ScalarCoefficient = field(metadata={"at_least": 0})
    ambient: ScalarCoefficient = 0
    _data = "ambient"


@dataclass(frozen=True)
class Flux(Wall):
    """A given total flux, which is a Neumann boundary where no flow crosses the wall.

    Parameters
    ----------
    inflow : coefficient
        The inward flux, by diffusion and flow together.
    """

    inflow: ScalarCoefficient
    _data = "inflow"


@dataclass(frozen=True)
class ZeroGradient(Wall):
    """A homogeneous Neumann boundary: nothing diffuses through it, and the flow carries f out."""


@dataclass(frozen=True)
class Periodic(Wall):
    """What leaves through one end of the axis comes in through the other."""


@dataclass(frozen=True, eq=False)
class Surface:
    """A curved or moving wall. The domain is the part of the box where `inside` is positive.

    Parameters
    ----------
    inside : coefficient
        Any continuous function that crosses 0 on the wall with a slope (a level set function); it
        need not be a distance. It may depend on `t` if the wall absorbs.
    wall : wall
        Of any kind but `Periodic`.
    """

    inside: Callable[..., Any]
    wall: Wall
    # By which a stored result still knows it, without holding its functions.
    _name: str = field(default_factory=lambda: uuid.uuid4().hex, init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.inside):
            raise TypeError(
                "a surface's inside must be a function or a Table with a slope where it is 0, "
                f"not {self.inside!r:.60}"
            )
        if not isinstance(self.wall, Wall) or self.wall == Periodic():
            raise TypeError(f"a surface's wall must be one of {_KINDS}; not {self.wall!r:.60}")


def is_inhomogeneous(wall: Wall) -> bool:
    """Whether the condition is inhomogeneous, so that the wall adds to f."""
    return getattr(wall, wall._data, 0) != 0


def homogeneous(wall: Wall) -> Wall:
    """The homogeneous condition of the same kind."""
    return replace(wall, **{wall._data: 0}) if is_inhomogeneous(wall) else wall


def wall_pairs(walls: WallsLike, box: Box) -> tuple[tuple[Wall, Wall], ...]:
    """One (low, high) pair per axis. An infinite end gets `Reflecting`, which is never met."""
    if not isinstance(walls, list | tuple) or _is_low_high(walls, len(box)):
        walls = [walls] * len(box)
    if len(walls) != len(box):
        raise ValueError(f"walls has {len(walls)} entries, but the domain has {len(box)} axes")
    return tuple(map(_pair, walls, box))


def _is_low_high(walls: Sequence[WallsLike], dimensions: int) -> bool:
    """Two walls could be either: a tuple is (low, high), and a list has one for each axis."""
    two_walls = _is_pair(walls) and not any(map(_is_pair, walls))
    return two_walls and (isinstance(walls, tuple) or dimensions == 1)


def _is_pair(entry: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(entry, list | tuple) and len(entry) == 2


def _pair(entry: WallsLike, ends: tuple[float, float]) -> tuple[Wall, Wall]:
    """The two walls of one axis. None may stand for that at an infinite end."""
    given: Sequence[Any] = entry if _is_pair(entry) else (entry, entry)
    for wall, end in zip(given, ends):
        if not (isinstance(wall, Wall) or (wall is None and math.isinf(end))):
            raise TypeError(
                f"walls takes {_KINDS} or Periodic(), with the parentheses, or a (low, high) "
                f"pair of them; not {wall!r:.60}"
            )
    low, high = (Reflecting() if math.isinf(end) else wall for wall, end in zip(given, ends))
    if Periodic() in given and not low == high == Periodic():
        raise ValueError("walls: Periodic() must be at both ends of a finite axis")
    return low, high
