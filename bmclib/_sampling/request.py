"""The arguments that the methods share: points, times, steps and the random key."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import all_finite
from .._model.model import Model
from ..problem.checks import as_typed, place, real_array
from ..problem.definition import Point, Problem
from ..problem.walls import Face

MAX_STEPS = 10**9  # per path
LATEST = 1e15  # stands for an infinite time, where a wall must be read then

# What `numpy.random.default_rng` takes.
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator


class Points(NamedTuple):
    """The places and times at which a method is asked, broadcast together and flattened."""

    x: np.ndarray  # (points, axes)
    t: np.ndarray  # (points,)
    shape: tuple[int, ...]  # in which the caller gave them

    @property
    def end(self) -> float:
        return float(self.t.max(initial=0))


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
    positions, times, d = real_array("x", x), as_typed("t", t), len(problem._box)
    if d == 1 or positions.shape == (0,):
        positions = positions[..., None].repeat(d, axis=-1)
    elif positions.shape[-1:] != (d,):
        raise ValueError(f"the last axis of x must have length {d}; x has shape {positions.shape}")
    if not all_finite(positions):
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
    rounding = 1e-6 if np.asarray(x).dtype == np.float32 else 1e-12
    inside = _moved_inside(problem, positions, rounding)
    return Points(inside, np.broadcast_to(times, shape).ravel(), shape)


def _moved_inside(problem: Problem, positions: np.ndarray, rounding: float) -> np.ndarray:
    """Points (n, axes) that miss the box by a relative `rounding` are put on it. Others raise."""
    ends = np.array(problem._box)
    inside = np.clip(positions, *ends.T)
    scale = np.where(np.isfinite(ends), abs(ends), 0).max(axis=1)
    outside = (abs(positions - inside) > np.where(scale, rounding * scale, 1e-15)).any(axis=1)
    if outside.any():
        raise ValueError(f"{place(positions[outside][0])} lies outside the domain {problem.domain}")
    return inside


def count_steps(t: float, dt: float) -> int:
    """The fewest equal steps, none longer than `dt` but for rounding, that end on `t`."""
    steps = float(t) / dt * (1 - 1e-12)
    if steps > MAX_STEPS:
        raise ValueError(
            f"dt = {dt:g} needs {steps:.3g} steps to reach t = {t:g}, over the limit of "
            f"{MAX_STEPS:,}; use a larger dt"
        )
    return math.ceil(steps)


def read_key(rng: Seed | None) -> np.ndarray:
    """The four words from which all random numbers of a run follow."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer of at least 0 or a NumPy Generator, not {rng!r:.60}"
        ) from None
    return generator.integers(2**64, size=4, dtype=np.uint64)


def absorbing_walls_at(model: Model, points: Points) -> dict[Face, np.ndarray]:
    """For each absorbing wall or surface, a mask of the points that lie on it.

    Surface k counts as the low wall of one more axis, d + k.
    """
    on = {
        face.key: points.x[:, face.axis] == face.place for face, wall in model.faces if wall.absorbs
    }
    # A particle starts at t = 0, and a backward path at its point's own time.
    times = np.where(model.equation.particles, 0, np.minimum(points.t, LATEST))
    depths = model.in_real_time().geometry.depths(points.x.T, times)
    for axis, wall, depth in zip(model.equation.levels, model.surfaces, depths):
        if wall.absorbs:
            on[axis, 0] = depth == 0
    return on
