"""∇f from differences of neighbouring paths that share their noise."""

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import Seed, read_key, warn
from bmclib.results import Estimate
from bmclib.statistics import warn_of_small_sample
from bmclib.workers import Workers

from ..arrays import finite_or, rms_step, with_coordinate
from ..diagnostics.checks import check_run
from ..diagnostics.unseen import too_few_to_meet
from ..model.model import Model
from ..problem.definition import Problem
from ..problem.errors import place
from ..sampling.average import average, estimate_of
from ..sampling.request import Points, read_points
from ..sampling.time_grid import choose_time_grid
from ..sampling.walker import Walker
from .backward import is_deterministic
from .superposition import superposed

_ROUNDED_ZERO = 1e-15  # a coordinate this small is taken for what arithmetic left of a 0


def gradient(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    n_paths: float = 200_000,
    dt: float | None = None,
    scheme: str = "euler",
    rng: Seed | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate ∇f(x, t). The arguments are those of `backward`.

    Each path is walked from x and from two neighbours along each axis, with the same noise, and
    the difference is taken path by path. Its variance stays bounded as the neighbours close in,
    unless Φ jumps. They lie within half a step's length, so the bias stays of order `dt`.

    Returns
    -------
    Estimate
        Shaped like the points, with a last axis of length d if d > 1.
    """
    points = read_points(problem, x, t)

    def run(model: Model, key: np.ndarray) -> Estimate:
        d = model.dimensions
        spacing = _spacing(model.without_point(), points, dt)
        starts, stencil = _stencil(model, points, spacing)
        g, footprint = average(
            Walker(model, key), Walker.score, starts, points.t, 1 + d,
            stencil=stencil, n_paths=n_paths, dt=dt, workers=workers, progress=progress,
        )  # fmt: skip
        check_run(model, footprint, dt)
        above_rounding = g.stderr[:, 1:] * spacing > 1e-12 * abs(g.mean[:, :1])
        small_sample = (g.small_sample[:, 0] & ~is_deterministic(model, points)) | (
            g.small_sample[:, 1:] & above_rounding
        ).any(1)
        small_sample |= too_few_to_meet(model, footprint, g, n_paths)
        warn_of_small_sample(small_sample, points.name, "Use many more paths.")
        g.stderr[small_sample] = np.inf
        lost = 1e-13 * abs(g.mean[:, :1]) > spacing * abs(g.mean[:, 1:])
        if (lost & (spacing < 1e-11 * _extent(model, points.x))).any():
            warn("paths spread so little from some x that the gradient there is lost in rounding")
        shape = (*points.shape, d) if d > 1 else points.shape
        return estimate_of(g, slice(1, None), shape)

    return superposed(run, problem, points, scheme, read_key(rng))


def _spacing(model: Model, points: Points, dt: float | None) -> np.ndarray:
    """How far off the neighbours lie, shape (points, axes): f cannot vary much on that scale."""
    spacing = np.zeros(points.x.shape)
    for t in np.unique(points.t):
        longest = choose_time_grid(model, t, dt).dt or dt or 1e-4
        here = points.t == t
        step = min(longest / 4, (t or longest) / 2500)
        drift, diffusion = abs(model.dynamics.drift_and_diffusion(points.x[here].T, t / 2, step))
        spacing[here] = np.nan_to_num(rms_step(diffusion, step) + drift * step).T
    spacing = np.where(spacing > 1e-100, spacing, 1e-6 * _extent(model, points.x))
    return np.minimum(np.maximum(spacing, 1e-10 * abs(points.x)), model.widths / 500)


def _extent(model: Model, x: np.ndarray) -> np.ndarray:
    """A length to fall back on along an axis where nothing moves."""
    return finite_or(model.widths, np.where(abs(x) > _ROUNDED_ZERO, abs(x), 1))


def _stencil(model: Model, points: Points, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Starts, and the weights that make of their scores the mean, and f's differences."""
    d, x = model.dimensions, points.x

    def outside(axis: int, move: np.ndarray) -> np.ndarray:
        wanted = x[:, axis] + move
        moved = model.into_box(with_coordinate(x.T, axis, wanted))
        return (moved[axis] != wanted) | ~model.geometry.inside(moved, points.t)

    starts = x[:, None].repeat(1 + 2 * d, axis=1)
    stencil = np.zeros((len(x), 1 + d, 1 + 2 * d))
    stencil[:, 0] = 1 / (1 + 2 * d)  # on an absorbing wall only the neighbours' paths tell anything
    for axis, h in enumerate(spacing.T):
        no_below, no_above = outside(axis, -h), outside(axis, h)
        if (cramped := no_below & no_above & model.geometry.inside(x.T, points.t)).any():
            raise ValueError(
                f"{place(x[cramped][0])} has no neighbour along axis {axis} within the surfaces; "
                "move it a little inside"
            )
        # Second-order differences: centred, or at a wall with both neighbours on the inner side
        one_sided, h = (no_below | no_above)[:, None], np.where(no_above, -h, h)[:, None]
        own = [0, 1 + 2 * axis, 2 + 2 * axis]
        starts[:, own, axis] += h * np.where(one_sided, [0, 2, 1], [0, -1, 1])
        stencil[:, 1 + axis, own] = np.where(one_sided, [-3, -1, 4], [0, -1, 1]) / (2 * h)
    return starts, stencil
