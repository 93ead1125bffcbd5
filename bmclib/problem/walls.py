"""The kinds of wall, and the forms in which `Problem` takes them."""

import math
import uuid
from dataclasses import dataclass, field
from typing import Any

from .checks import number


def _settle(wall: Any, name: str, **bounds: float) -> None:
    """Check a wall's argument if it is a number. `Problem` checks functions."""
    if not callable(given := getattr(wall, name)):
        object.__setattr__(wall, name, number(f"{type(wall).__name__}'s {name}", given, **bounds))


@dataclass(frozen=True)
class Reflecting:
    """No flux through the wall, also where the velocity points at it."""


@dataclass(frozen=True)
class Absorbing:
    """f = `value` on the wall: a number, a `Table`, or a function like any coefficient."""

    value: Any = 0

    def __post_init__(self) -> None:
        _settle(self, "value")


@dataclass(frozen=True)
class Robin:
    """The outward flux is `rate` × (f − `ambient`). Both are coefficients, and `rate` ≥ 0."""

    rate: Any
    ambient: Any = 0

    def __post_init__(self) -> None:
        _settle(self, "rate", at_least=0)
        _settle(self, "ambient")


@dataclass(frozen=True)
class Flux:
    """The inward flux is `inflow`, a coefficient."""

    inflow: Any

    def __post_init__(self) -> None:
        _settle(self, "inflow")


@dataclass(frozen=True)
class ZeroGradient:
    """Nothing diffuses through the wall, and the flow carries f out."""


@dataclass(frozen=True)
class Periodic:
    """What leaves through one end of the axis comes in through the other."""


Wall = Reflecting | Absorbing | Robin | Flux | ZeroGradient | Periodic
Box = tuple[tuple[float, float], ...]
_KINDS = "Reflecting(), Absorbing(), Robin(rate), Flux(inflow), ZeroGradient()"


@dataclass(frozen=True, eq=False)
class Surface:
    """A curved or moving wall. The domain is the part of the box where `inside` is positive.

    Parameters
    ----------
    inside : coefficient
        Any continuous function that crosses 0 on the wall with a slope; it need not be a
        distance. It may depend on `t` if the wall absorbs.
    wall : wall
        Of any kind but `Periodic`.
    """

    inside: Any
    wall: Any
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


def without_feed(wall: Wall) -> Wall:
    """The same wall, but that it adds nothing to f."""
    if isinstance(wall, Robin):
        return Robin(wall.rate)
    if isinstance(wall, Absorbing):
        return Absorbing()
    return Reflecting() if isinstance(wall, Flux) else wall


def feeds(wall: Wall) -> bool:
    return any(getattr(wall, name, 0) != 0 for name in ("value", "ambient", "inflow"))


def wall_pairs(walls: Any, box: Box) -> tuple[tuple[Wall, Wall], ...]:
    """One (low, high) pair per axis. An infinite end gets `Reflecting`, which is never met."""
    # In two dimensions a pair of walls could mean either: a tuple is (low, high), a list per axis.
    low_high = _is_pair(walls) and not any(map(_is_pair, walls))
    if low_high and isinstance(walls, list):
        low_high = len(box) == 1
    if low_high or not isinstance(walls, list | tuple):
        walls = [walls] * len(box)
    if len(walls) != len(box):
        raise ValueError(f"walls has {len(walls)} entries, but the domain has {len(box)} axes")
    return tuple(_pair(entry, ends) for entry, ends in zip(walls, box))


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and len(entry) == 2


def _pair(entry: Any, ends: tuple[float, float]) -> tuple[Wall, Wall]:
    given = tuple(entry) if _is_pair(entry) else (entry, entry)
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


Face = tuple[int, int]  # an axis, and 0 for its low wall or 1 for its high one
