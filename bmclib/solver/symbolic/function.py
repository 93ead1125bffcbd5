"""A user's function as one run reads it, and the routes by which it can be evaluated."""

import enum
import math
import pickle
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmclib.pickling import Pickler

from ..arrays import copies, finite_or, fixed_random
from ..problem.calling import Counting, call_at, sample, takes_time
from ..problem.errors import BadCoefficient
from ..problem.walls import Box
from .expression import TIME, Formula, coordinate, node
from .lifting import trace
from .tracer import Untraceable

_GENERIC = 0.618  # a share of an interval at which a function is unlikely to be special
_TINY_SIDE = 1e-30  # of a sampling region whose one known point is its corner


class Route(enum.IntEnum):
    """Fastest first. The last defines what a function means, and the others are checked by it."""

    FORMULA = 0  # traced, and compiled into the loop
    ARRAYS = 1  # called from Python for many points at once
    POINTS = 2  # called from Python for each point


Routes = dict[str, Route]  # by a function's label, the fastest that has not failed


class Mismatch(Exception):
    """The route of the function with this label gave other values than plain calls do."""


class SamplingRegion(NamedTuple):
    """Where and when a run takes place, so that functions are tried at the user's own scales."""

    box: Box
    end: float  # of the times
    corner: np.ndarray  # of a finite part of the box
    lengths: np.ndarray  # of its sides
    example: np.ndarray | None = None  # a point of the domain, where that is not all the box

    @classmethod
    def around(cls, box: Box, end: float, near: np.ndarray | None = None) -> "SamplingRegion":
        """On an infinite axis the finite part runs from the finite end, or else from 0.

        It reaches the first of the points `near`, of shape (n, axes), or else has the length 1.
        """
        low, high = np.array(box).T
        origin = finite_or(low, finite_or(high, 0))
        way = np.where(np.isfinite(high), -1.0, 1.0)
        if near is not None and len(near):
            way = np.where(near[0] == origin, _TINY_SIDE * way, near[0] - origin)
        way = finite_or(high - low, way)
        return cls(box, end, origin + np.minimum(way, 0), abs(way))

    def point(self, share: Any = _GENERIC) -> np.ndarray:
        """The point at this share of each side. An array of shares is broadcast."""
        return self.corner + share * self.lengths

    def scatter(self, n: int) -> np.ndarray:
        """Uniform points (axes, n), the same on every call."""
        return self.point(fixed_random().random((n, len(self.box)))).T

    def time(self, share: Any = _GENERIC) -> Any:
        """The time at this share of the run, or of 1 if the run has no end."""
        return share * (self.end if math.isfinite(self.end) else 1.0)


class Function:
    """A user's function, on the fastest route that works and that `routes` allows.

    `name` is for messages, and `label` tells the functions of one run apart. `formulas` has one
    entry for each number of its value, whose shape is `shape`. On a route through Python each entry
    is a "python" node, and `calls` lists them too.
    """

    def __init__(
        self,
        name: str,
        label: str,
        given: Callable[..., Any],
        region: SamplingRegion,
        routes: Routes,
    ) -> None:
        self.name, self.label, self.given = name, label, given
        point = region.point() if region.example is None else region.example
        self._example = point, region.time()
        self.timed = takes_time(name, given, len(point))
        arguments = [*map(coordinate, range(len(point)))]
        if self.timed:
            arguments.append(TIME)
        self._value = self.at(*self._example)
        self.shape = self._value.shape
        self.route = routes.get(label, Route.FORMULA)
        if self.route == Route.FORMULA:
            try:
                self.formulas = trace(given, len(point), self.timed, self._value.size)
            except (Untraceable, RecursionError):
                self.route = Route.ARRAYS
        if self.route == Route.ARRAYS and not self._takes_arrays():
            self.route = Route.POINTS
        self.calls: list[Formula] = []
        if self.route != Route.FORMULA:
            self.formulas = self.calls = [
                node("python", *arguments, detail=(label, entry, ()))
                for entry in range(self._value.size)
            ]

    def _takes_arrays(self) -> bool:
        """Whether a call on three copies of the example gives what the plain call gave."""
        point, time = self._example
        try:
            values = self.on(copies(point, 3), np.full(3, time))
        except Mismatch:
            return False
        return agree(values[:, 0], self._value)

    def at(self, point: np.ndarray, time: float) -> np.ndarray:
        """The plain call at one point."""
        return sample(self.name, self.given, point, time if self.timed else None)

    def on(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Shape (numbers given, n) for points of shape (axes, n), by a route through Python."""
        n = points.shape[1]
        if self.route != Route.ARRAYS:
            values = [*map(self.at, points.T, times)]
            if any(value.shape != self.shape for value in values):
                raise BadCoefficient(f"{self.name} must give the same shape everywhere")
            return np.reshape(values, (n, self._value.size)).T
        try:
            time = np.array(times).view(Counting) if self.timed else None
            given = call_at(self.given, np.array(points).view(Counting), time)
            return np.reshape(_broadcast(given, self.shape, n), (self._value.size, n))
        except Exception:  # plain calls will tell whether the function is at fault
            raise Mismatch(self.label) from None

    def __getstate__(self) -> dict[str, Any]:
        """A formula holds all that its function read. Any other function travels by value."""
        try:
            given = None if self.route == Route.FORMULA else Pickler.dumps(self.given)
        except Exception as error:
            raise TypeError(
                f"{self.name} cannot be sent to these workers ({error}); use threads, or a Table"
            ) from error
        return vars(self) | {"given": given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.route == Route.FORMULA:
            return
        self.given = pickle.loads(state["given"])
        if not agree(self.at(*self._example), self._value):
            raise TypeError(
                f"{self.name} gives other values in the workers' processes, so it reads something "
                "that cannot be sent there; use threads, or a Table"
            )


def calls_python(functions: Iterable[Function]) -> bool:
    """Whether any of them is not compiled."""
    return any(function.calls for function in functions)


def _broadcast(given: Any, shape: tuple[int, ...], n: int) -> ArrayLike:
    """Shape (*shape, n), from nested sequences in which constants may stand beside arrays."""
    if not shape:
        return np.ma.filled(given, np.nan).astype(float, casting="same_kind") + np.zeros(n)
    return np.array(
        [_broadcast(part, shape[1:], n) for _, part in zip(range(shape[0]), given, strict=True)]
    )


def agree(fast: np.ndarray, plain: np.ndarray, scale: float | np.ndarray = 0.0) -> bool:
    """Equal but for rounding, which may be that of the `scale` of the values nearby.

    The tolerance is 1e-7 of a value, which a wrong formula is unlikely to meet, and some hundreds
    of roundings of the scale. Any two values that are not finite agree.
    """
    fast, plain = np.ravel(fast), np.ravel(plain)
    with np.errstate(invalid="ignore"):
        close = abs(fast - plain) <= 1e-7 * np.minimum(abs(plain), 1e300) + 1e-13 * scale + 1e-300
    return bool((close | ~(np.isfinite(fast) | np.isfinite(plain))).all())
