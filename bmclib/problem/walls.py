"""The kinds of wall, and the forms in which `Problem` takes them."""

import math
from dataclasses import dataclass
from typing import Any

from .checks import number


@dataclass(frozen=True)
class Reflecting:
    """No flux through the wall, also where the velocity points at it."""


@dataclass(frozen=True)
class Absorbing:
    """f = `value` on the wall: a number, a `Table`, or a function like any coefficient."""

    value: Any = 0

    def __post_init__(self) -> None:
        if not callable(self.value):
            object.__setattr__(self, "value", number("Absorbing's value", self.value))


@dataclass(frozen=True)
class Robin:
    """The outward flux is `rate` × f, for a number `rate` ≥ 0."""

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", number("Robin's rate", self.rate, at_least=0))


@dataclass(frozen=True)
class Periodic:
    """What leaves through one end of the axis comes in through the other."""


Wall = Reflecting | Absorbing | Robin | Periodic
Box = tuple[tuple[float, float], ...]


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
                "walls takes Reflecting(), Absorbing(), Robin(rate) or Periodic(), with the "
                f"parentheses, or a (low, high) pair of them; not {wall!r:.60}"
            )
    low, high = (Reflecting() if math.isinf(end) else wall for wall, end in zip(given, ends))
    if Periodic() in given and not low == high == Periodic():
        raise ValueError("walls: Periodic() must be at both ends of a finite axis")
    return low, high
