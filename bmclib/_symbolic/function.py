"""A user's function as one run reads it, and the routes by which it can be evaluated."""

import contextlib
import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..problem.calling import Counting, call_at, sample, takes_time
from ..problem.walls import Box
from .expression import TIME, Formula, coordinate, node
from .lifting import trace
from .pickling import by_value
from .tracer import Untraceable


class Route(enum.IntEnum):
    """Fastest first. The last is the contract itself, and the others are checked against it."""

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
        """On an infinite axis, that part reaches as far as the first of the points `near`."""
        low, high = np.array(box).T
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        way = np.where(np.isfinite(high), -1.0, 1.0)
        if near is not None and len(near):
            way = np.where(near[0] == origin, 1e-30 * way, near[0] - origin)
        way = np.where(np.isfinite(high - low), high - low, way)
        return cls(box, end, origin + np.minimum(way, 0), abs(way))

    def point(self, share: Any = 0.618) -> np.ndarray:
        """By default, one at which a coefficient is unlikely to be special."""
        return self.corner + share * self.lengths

    def time(self, share: Any = 0.618) -> Any:
        return share * (self.end if math.isfinite(self.end) else 1.0)


class Function:
    """`formulas` has one entry per number given. On a slower route, each is a call of Python."""

    def __init__(
        self,
        name: str,
        label: str,
        given: Callable[..., Any],
        region: SamplingRegion,
        routes: Routes,
    ) -> None:
        self.name, self.label, self.given = name, label, given
        box, point = region.box, region.point() if region.example is None else region.example
        self._example = point, region.time()
        self.timed = takes_time(name, given, len(box))
        self._value = self.at(*self._example)
        self.shape = self._value.shape
        self.route = routes.get(label, Route.FORMULA)
        if self.route == Route.FORMULA:
            try:
                self.formulas = trace(given, len(box), self.timed, self._value.size)
            except (Untraceable, RecursionError, ValueError):
                self.formulas = [math.nan]
            if any(formula != formula for formula in self.formulas):
                self.route = Route.ARRAYS
        if self.route == Route.ARRAYS and not self._takes_arrays():
            self.route = Route.POINTS
        self.calls: list[Formula] = []
        if self.route != Route.FORMULA:
            arguments = [*map(coordinate, range(len(box))), *[TIME] * self.timed]
            details = ((label, entry, ()) for entry in range(self._value.size))
            self.formulas = self.calls = [node("python", *arguments, detail=d) for d in details]

    def _takes_arrays(self) -> bool:
        point, time = self._example
        with contextlib.suppress(Mismatch):
            return agree(
                self.on(point[:, None].repeat(3, axis=1), np.full(3, time))[:, 0], self._value
            )
        return False

    def at(self, point: np.ndarray, time: float) -> np.ndarray:
        """The plain call at one point."""
        return sample(self.name, self.given, point, time if self.timed else None)

    def on(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Shape (numbers given, n) for points of shape (axes, n), by a route through Python."""
        n = points.shape[1]
        if self.route != Route.ARRAYS:
            values = [self.at(point, time) for point, time in zip(points.T, times)]
            if any(value.shape != self.shape for value in values):
                raise ValueError(f"{self.name} must give the same shape everywhere")
            return np.reshape(values, (n, self._value.size)).T

        def spread(given: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
            if not shape:
                return [
                    np.ma.filled(given, np.nan).astype(float, casting="same_kind") + np.zeros(n)
                ]
            return [
                row
                for _, part in zip(range(shape[0]), given, strict=True)
                for row in spread(part, shape[1:])
            ]

        try:
            time = np.array(times).view(Counting) if self.timed else None
            given = call_at(self.given, np.array(points).view(Counting), time)
            return np.reshape(spread(given, self.shape), (self._value.size, n))
        except Exception:
            raise Mismatch(self.label) from None

    def __getstate__(self) -> dict[str, Any]:
        """A formula holds all that its function read. Any other function travels by value."""
        given = None if self.route == Route.FORMULA else by_value(self.name, self.given)
        return vars(self) | {"given": given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.route == Route.FORMULA:
            return
        self.given = self.given()
        if not agree(self.at(*self._example), self._value):
            raise TypeError(
                f"{self.name} gives other values in the workers' processes, so it reads something "
                "that cannot be sent there; use threads, or a Table"
            )


def agree(fast: np.ndarray, plain: np.ndarray, scale: Any = 0.0) -> bool:
    """Equal but for rounding, which may be that of the `scale` of the values nearby."""
    fast, plain = np.ravel(fast), np.ravel(plain)
    with np.errstate(invalid="ignore"):
        close = abs(fast - plain) <= 1e-7 * np.minimum(abs(plain), 1e300) + 1e-13 * scale + 1e-300
    return bool((close | ~(np.isfinite(fast) | np.isfinite(plain))).all())
