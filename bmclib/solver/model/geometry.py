"""`Geometry`: the domain that the surfaces' level sets cut out of the box, apart from the paths."""

import contextlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import finite_or, fixed_random, sum_of_squares
from ..problem.errors import BadCoefficient, place
from .equation import Equation
from .evaluator import Evaluator

_DISTANCES = np.geomspace(1e-30, 1e30, 241)  # along a ray, in units that may be of any size
_REFINEMENTS = 5  # of a crossing's bracket, each into 32 parts: it ends about 1e-6 wide
_OBLIQUE_RAYS = 4  # which find the surfaces that the axes miss
_NEWTON_ROUNDS = 8
_ARRIVED = 1e-4  # a last Newton step below this share of the points' spread


class Geometry:
    """Points have the shape (axes, n) throughout."""

    def __init__(self, equation: Equation, evaluator: Evaluator) -> None:
        self._equation, self._values = equation, evaluator.values
        self._levels = equation.levels

    @cached_property
    def widths(self) -> np.ndarray:
        """Per axis, that of the box, or about that of the surfaces around the starting point."""
        widths, start = self._equation.widths, self._equation.region.example
        if not self._levels or start is None:
            return widths
        time = self._equation.region.time(0.5)
        rays = [self._rays_to_surface(k, start, time) for k in range(len(self._levels))]
        reach = abs(np.hstack(rays)).max(axis=1, initial=0)
        return np.where(reach > 0, np.minimum(widths, 2 * reach), widths)

    def level_sets_at(self, points: np.ndarray, times: ArrayLike) -> np.ndarray:
        """Each surface's `inside`, shape (surfaces, n)."""
        return self._values(list(self._levels.values()), points, times)

    def inside(self, points: np.ndarray, times: ArrayLike) -> np.ndarray:
        """Which points of the box the surfaces leave in the domain."""
        if not self._levels:
            return np.ones(points.shape[1], bool)
        return self.level_sets_at(points, times).min(axis=0) >= 0

    def depths(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """As `level_sets_at`, with 0 for a point that is on a surface but for rounding.

        These are values of the level set functions, and not distances.
        """
        found = np.empty((len(self._levels), points.shape[1]))
        for k, axis in enumerate(self._levels):
            level, *normal = self._level_and_normal(axis, points, times)
            rounding = 1e-12 * abs(points * normal).sum(axis=0)
            found[k] = np.where(abs(level) <= rounding, 0, level)
        return found

    def check_inside(self, points: np.ndarray, times: np.ndarray) -> None:
        """Raise unless the points are inside at their times, and each surface has a normal."""
        if not points.size:
            return
        for k, (axis, depth) in enumerate(zip(self._levels, self.depths(points, times))):
            name = self._equation.level_sets[k].name
            i = np.argmin(depth >= 0)
            if not depth[i] >= 0:
                raise ValueError(
                    f"{place(points[:, i])} lies outside the domain: {name} is {depth[i]:.3g} "
                    "there, and is positive on the surface's inside"
                )
            i = depth.argmax()
            crosses = self._crosses_linearly(k, points[:, i], times[i])
            if not (crosses and any(self._equation.normal(axis))):
                raise ValueError(
                    f"{name} must cross 0 on the surface with a finite slope that is not 0, as "
                    "1 - x*x - y*y does, and not as a condition, a cube or a root does"
                )

    def project(
        self, axis: int, points: np.ndarray, time: float, rounds: int = _NEWTON_ROUNDS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points moved onto the surface with this axis, and which of them got there.

        It is Newton's method along the gradient, in units of the points' spread along each axis.
        No step is longer than two of those.
        """
        spread = points.std(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            for _ in range(rounds):
                level, *normal = self._level_and_normal(axis, points, time)
                move = -level * spread * normal / sum_of_squares(spread * normal, axis=0)
                points = points + spread * np.nan_to_num(move).clip(-2, 2)
                points = self._equation.into_box(points)
        return points, abs(move).max(axis=0) < _ARRIVED

    def _level_and_normal(self, axis: int, points: np.ndarray, times: ArrayLike) -> np.ndarray:
        """A level set function and its gradient, shape (1 + axes, n)."""
        return self._values([self._levels[axis], *self._equation.normal(axis)], points, times)

    def _crosses_linearly(self, k: int, x: np.ndarray, time: float) -> bool:
        """Whether, on some ray from x, level set k is twice as large twice as far from its zero.

        True also if no ray meets the surface.
        """
        moves = self._rays_to_surface(k, x, time)
        near, far = (
            self.level_sets_at(x[:, None] + moves * share, time)[k] for share in (0.99999, 0.99998)
        )
        return not near.size or bool((abs(near - far / 2) < 0.1 * far).any())

    def _rays_to_surface(self, k: int, x: np.ndarray, time: float) -> np.ndarray:
        """The moves, shape (axes, rays), from x to where some rays first cross surface k.

        The rays go both ways along each axis and along a few oblique directions. Each crossing is
        bracketed on a grid of distances, which is then refined. Rays with none are dropped.
        """
        d, widths, start = len(x), self._equation.widths, x[:, None]
        oblique = fixed_random().standard_normal((d, _OBLIQUE_RAYS if d > 1 else 0))
        rays = np.hstack([np.eye(d), oblique])
        rays = np.hstack([rays, -rays]) * finite_or(widths, 1)[:, None]
        distances = np.tile(_DISTANCES, (rays.shape[1], 1))  # (rays, samples)
        moves = np.empty((d, 0))
        with contextlib.suppress(BadCoefficient):  # a function may fail very far out
            for _ in range(_REFINEMENTS):
                points = start[..., None] + rays[..., None] * distances  # (axes, rays, samples)
                points = self._equation.into_box(points)
                outside = self.level_sets_at(points, time)[k] <= 0
                met = np.flatnonzero(outside.any(axis=1) & ~outside[:, 0])
                first = outside[met].argmax(axis=1)
                moves = points[:, met, first] - start
                rays = rays[:, met]
                distances = np.linspace(distances[met, first - 1], distances[met, first], 33).T
        beyond_rounding = abs(moves) > 1e-9 * abs(start)
        return moves[:, beyond_rounding.any(axis=0)]
