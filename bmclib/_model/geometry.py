"""`Geometry`: the domain as the box and the surfaces' level sets cut it, apart from the paths."""

import contextlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._symbolic.function import SamplingRegion
from ..problem.checks import place
from .equation import Equation
from .evaluator import Evaluator

_DISTANCES = np.geomspace(1e-30, 1e30, 241)  # along a ray with no end
_NEWTON_ROUNDS = 8


class Geometry:
    """Points have the shape (axes, n) throughout."""

    def __init__(self, equation: Equation, evaluator: Evaluator, region: SamplingRegion) -> None:
        self._equation, self._values, self._region = equation, evaluator.values, region

    @cached_property
    def widths(self) -> np.ndarray:
        """Of the box, or about that of the surfaces around the region's example if it is less."""
        widths, example = np.ptp(self._equation.box, axis=1), self._region.example
        if self._equation.level_sets and example is not None:
            return np.minimum(widths, 2 * self._reach(example, self._region.time(0.5)))
        return widths

    def level_sets_at(self, points: np.ndarray, times: ArrayLike) -> np.ndarray:
        """Each surface's `inside`, shape (surfaces, n)."""
        return self._values(
            [level.entries[0] for level in self._equation.level_sets], points, times
        )

    def inside(self, points: np.ndarray, times: ArrayLike) -> np.ndarray:
        """Which points of the box the surfaces leave in the domain."""
        if not self._equation.level_sets:
            return np.ones(points.shape[1], bool)
        return self.level_sets_at(points, times).min(axis=0) >= 0

    def depths(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The levels, shape (surfaces, n), with 0 for a point that is on one but for rounding."""
        found = np.empty((len(self._equation.level_sets), points.shape[1]))
        for k, level in enumerate(self._equation.level_sets):
            normal = self._equation.normal(len(self._equation.box) + k)
            value, *slopes = self._values([*level.entries, *normal], points, times)
            found[k] = np.where(abs(value) <= 1e-12 * abs(points * slopes).sum(axis=0), 0, value)
        return found

    def check_inside(self, points: np.ndarray, times: np.ndarray) -> None:
        """Raise unless the points (axes, n) are inside at their times, and each level has a slope."""
        for k, depth in enumerate(self.depths(points, times) if points.size else ()):
            name, i = self._equation.level_sets[k].name, np.argmin(depth >= 0)
            if not depth[i] >= 0:
                raise ValueError(
                    f"{place(points[:, i])} lies outside the domain: {name} is {depth[i]:.3g} there, "
                    "and is positive on the surface's inside"
                )
            start = points[:, depth.argmax()]
            moves = self._rays_to_surface(k, start, times[depth.argmax()])
            nearly = start[:, None, None] + moves[..., None] * [0.99999, 0.99998]
            near, far = (
                self.level_sets_at(nearly.reshape(len(start), -1), times[depth.argmax()])[k]
                .reshape(-1, 2)
                .T
            )
            sloped = any(self._equation.normal(len(self._equation.box) + k))
            if not sloped or (near.size and not (abs(near - far / 2) < 0.1 * far).any()):
                raise ValueError(
                    f"{name} must cross 0 on the surface with a finite slope that is not 0, as "
                    "1 - x*x - y*y does, and not as a condition, a cube or a root does"
                )

    def _reach(self, x: np.ndarray, time: float) -> np.ndarray:
        """Per axis, about how far the surfaces lie from x; infinite where none is found."""
        rays = [self._rays_to_surface(k, x, time) for k in range(len(self._equation.level_sets))]
        found = abs(np.hstack(rays)).max(axis=1, initial=0)
        return np.where(found > 0, found, np.inf)

    def _rays_to_surface(self, k: int, x: np.ndarray, time: float) -> np.ndarray:
        """The moves (axes, rays) from x, along the axes and some diagonals, that first meet it."""
        d, box = len(x), np.array(self._equation.box).T[..., None, None]
        width = np.ptp(self._equation.box, axis=1)
        ways = np.hstack([np.eye(d), np.random.default_rng(0).standard_normal((d, 4 * (d > 1)))])
        ways = np.hstack([ways, -ways]) * np.where(np.isfinite(width), width, 1)[:, None]
        tried, moves = np.tile(_DISTANCES, (ways.shape[1], 1)), np.empty((d, 0))
        with contextlib.suppress(ValueError):  # a function may fail very far out
            for _ in range(5):
                points = np.clip(x[:, None, None] + ways[..., None] * tried, *box)
                outside = (
                    self.level_sets_at(points.reshape(d, -1), time)[k].reshape(tried.shape) <= 0
                )
                met = np.flatnonzero(outside.any(axis=1) & ~outside[:, 0])
                first = outside[met].argmax(axis=1)
                moves, ways = points[:, met, first] - x[:, None], ways[:, met]
                tried = np.linspace(tried[met, first - 1], tried[met, first], 33).T
        return moves[:, (abs(moves) > 1e-9 * abs(x[:, None])).any(axis=0)]

    def project(
        self, axis: int, points: np.ndarray, time: float, rounds: int = _NEWTON_ROUNDS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points moved onto the surface with this axis, and which of them got there."""
        equation, box = self._equation, np.array(self._equation.box).T[..., None]
        wanted = [
            *equation.level_sets[axis - len(self._equation.box)].entries,
            *equation.normal(axis),
        ]
        size, move = points.std(axis=1, keepdims=True), np.zeros(points.shape)
        with np.errstate(all="ignore"):
            for _ in range(rounds):
                level, *normal = self._values(wanted, points, time)
                move = -level * size * normal / ((size * normal) ** 2).sum(axis=0)
                points = np.clip(points + size * np.nan_to_num(move).clip(-2, 2), *box)
        return points, abs(move).max(axis=0) < 1e-4
