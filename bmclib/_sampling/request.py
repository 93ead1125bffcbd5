"""The arguments that the methods share: points, times, steps and the random key."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._kernel.block import ABSORB
from .._model.model import Model
from ..problem.checks import as_typed, place, real_array
from ..problem.definition import Point, Problem
from ..problem.walls import Face


def hull(*points: np.ndarray) -> np.ndarray:
    """The (axes, 2) corners of the box around sets of points, each of shape (axes, n)."""
    every = np.hstack(points)
    return np.stack([every.min(axis=1), every.max(axis=1)], axis=1)


MAX_STEPS = 10**9
LATEST = 1e15  # stands for an infinite time, where a wall must be read then


class Points(NamedTuple):
    x: np.ndarray  # (points, axes)
    t: np.ndarray  # (points,)
    shape: tuple[int, ...]  # in which the caller gave them

    @property
    def end(self) -> float:
        return float(self.t.max(initial=0))


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a bmclib.Problem, not {problem!r:.60}")


def read_points(
    problem: Problem, x: ArrayLike, t: ArrayLike, *, forever: bool = False, density: bool = True
) -> Points:
    """For a method that may run `forever`, and that gives the `density` f or follows particles."""
    check_problem(problem)
    positions, times, d = real_array("x", x), as_typed("t", t), len(problem._box)
    if d == 1 or positions.shape == (0,):
        positions = positions[..., None].repeat(d, axis=-1)
    elif positions.shape[-1:] != (d,):
        raise ValueError(f"the last axis of x must have length {d}; x has shape {positions.shape}")
    if not np.isfinite(positions).all():
        raise ValueError("x must be finite, but holds NaN or infinity")
    if not ((times >= 0) & (forever | np.isfinite(times))).all():
        raise ValueError(f"t must be {'' if forever else 'finite and '}at least 0, not {t!r:.60}")
    if density and isinstance(problem.initial, Point) and (times == 0).any():
        raise ValueError("t must be greater than 0, since initial is a Point and so has no values")
    try:
        shape = np.broadcast_shapes(positions.shape[:-1], times.shape)
    except ValueError:
        raise ValueError(
            f"x and t must broadcast together, but give {positions.shape[:-1]} points and "
            f"{times.shape} times"
        ) from None

    positions = np.broadcast_to(positions, (*shape, d)).reshape(-1, d)
    ends = np.array(problem._box)
    inside = np.clip(positions, *ends.T)
    rounding = 1e-6 if np.asarray(x).dtype == np.float32 else 1e-12
    scale = np.where(np.isfinite(ends), abs(ends), 0).max(axis=1)
    outside = (abs(positions - inside) > np.where(scale, rounding * scale, 1e-15)).any(axis=1)
    if outside.any():
        raise ValueError(f"{place(positions[outside][0])} lies outside the domain {problem.domain}")
    return Points(inside, np.broadcast_to(times, shape).ravel(), shape)


def count_steps(t: float, dt: float) -> int:
    """The fewest equal steps, none longer than `dt` but for rounding, that end on `t`."""
    steps = float(t) / dt * (1 - 1e-12)
    if steps > MAX_STEPS:
        raise ValueError(
            f"dt = {dt:g} needs {steps:.3g} steps to reach t = {t:g}, over the limit of "
            f"{MAX_STEPS:,}; use a larger dt"
        )
    return math.ceil(steps)


def read_key(rng: Any) -> np.ndarray:
    """The four words from which all random numbers of a run follow."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer of at least 0 or a NumPy Generator, not {rng!r:.60}"
        ) from None
    return generator.integers(2**64, size=4, dtype=np.uint64)


def absorbing_walls_at(model: Model, points: Points) -> dict[Face, np.ndarray]:
    """For each absorbing wall or surface, which of the points lie on it."""
    on = {
        (axis, side): points.x[:, axis] == model.walls[axis][side].place
        for axis, side in np.ndindex(model.dimensions, 2)
        if model.walls[axis][side].rule == ABSORB
    }
    times = np.where(model.equation.particles, 0, np.minimum(points.t, LATEST))
    for k, depth in enumerate(model.in_real_time().geometry.depths(points.x.T, times)):
        if model.surfaces[k].rule == ABSORB:
            on[model.dimensions + k, 0] = depth == 0
    return on
