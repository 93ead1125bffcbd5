"""The problem and the points at which a method is asked."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import read_places, read_times, real_array

from ..model.model import Model
from ..problem.definition import Point, Problem
from ..problem.errors import place
from ..problem.walls import Face

LATEST = 1e15  # stands for an infinite time, where a wall must be read then
_MAX_POINTS = 10**7


class Points(NamedTuple):
    """The places and times at which a method is asked, broadcast together and flattened."""

    x: np.ndarray  # (points, axes)
    t: np.ndarray  # (points,)
    shape: tuple[int, ...]  # in which the caller gave them

    @property
    def end(self) -> float:
        return float(self.t.max(initial=0))

    def name(self, k: int) -> str:
        """Point k, as a message gives it."""
        return place(self.x[k], self.t[k])


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a bmclib.Problem, not {problem!r:.60}")


def read_points(
    problem: Problem, x: ArrayLike, t: ArrayLike, *, forever: bool = False, density: bool = True
) -> Points:
    """Check and broadcast a method's `x` and `t`.

    A method may allow `t` to be `forever`. One that gives the `density` f has none for a `Point`
    at t = 0, unlike one that follows particles.
    """
    check_problem(problem)
    given, times, d = real_array("x", x).shape, read_times(t, forever), len(problem._box)
    if d > 1 and given != (0,) and given[-1:] != (d,):
        raise ValueError(f"the last axis of x must have length {d}; x has shape {given}")
    if density and isinstance(problem.initial, Point) and (times == 0).any():
        raise ValueError("t must be greater than 0, since initial is a Point and so has no values")
    coordinates = [x] * d if d == 1 or given == (0,) else np.moveaxis(np.asarray(x), -1, 0)
    positions = np.stack([*map(read_places, coordinates, problem._box)], axis=-1)
    try:
        shape = np.broadcast_shapes(positions.shape[:-1], times.shape)
    except ValueError:
        raise ValueError(
            f"x and t must broadcast together, but give {positions.shape[:-1]} points and "
            f"{times.shape} times"
        ) from None
    if math.prod(shape) > _MAX_POINTS:
        raise ValueError(f"x and t give {math.prod(shape):,} points; the limit is {_MAX_POINTS:,}")
    positions = np.full((*shape, d), positions).reshape(-1, d)
    return Points(positions, np.full(shape, times).ravel(), shape)


def absorbing_walls_at(model: Model, points: Points) -> dict[Face, np.ndarray]:
    """For each absorbing wall or surface, a mask of the points that lie on it.

    Surface k counts as the low wall of one more axis, d + k.
    """
    on = {
        face.key: points.x[:, face.axis] == face.place for face, wall in model.faces if wall.absorbs
    }
    # A particle starts at t = 0, and a backward path at its point's own time.
    times = np.where(model.particles, 0, np.minimum(points.t, LATEST))
    depths = model.in_real_time().geometry.depths(points.x.T, times)
    for axis, wall, depth in zip(model.levels, model.surfaces, depths):
        if wall.absorbs:
            on[axis, 0] = depth == 0
    return on
