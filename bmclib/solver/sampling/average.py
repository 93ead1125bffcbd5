"""The Monte-Carlo mean over paths from given points, for `backward`, `gradient` and `exits`."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bmclib.checks import MAX_PATHS, count
from bmclib.results import Estimate
from bmclib.statistics import Moments
from bmclib.workers import Workers, add_up, grouped, split

from ..arrays import hull
from ..kernel.walk import Ends
from ..model.model import Model
from .streams import first_of_batch
from .time_grid import TimeGrid, choose_time_grid
from .walker import Walker

# What each path contributes to each quantity, shape (quantities, paths).
Score = Callable[[Walker, Ends], np.ndarray]


class Averages(NamedTuple):
    """Each of shape (points, quantities)."""

    mean: np.ndarray
    stderr: np.ndarray
    small_sample: np.ndarray  # whether the effective sample size is too small to trust `stderr`


class Footprint(NamedTuple):
    """Where and how a run walked, which is all that the diagnostics need to know of it."""

    visited: np.ndarray  # (axes, 2): the corners of a box around its paths
    grid: TimeGrid
    starts: np.ndarray  # (axes, points)


class _Task(NamedTuple):
    """Some points of the same time."""

    grid: TimeGrid
    starts: np.ndarray
    stencil: np.ndarray | None


def average(
    walker: Walker, score: Score, starts: np.ndarray, times: np.ndarray, quantities: int, *,
    n_paths: float, dt: float | None, workers: Workers, progress: bool | None,
    stencil: np.ndarray | None = None, by: tuple[float, ...] = (),
) -> tuple[Averages, Footprint | None]:  # fmt: skip
    """Average `score` over `n_paths` paths per point, with common random numbers for all starts.

    `starts` has shape (points, starts per point, axes). With several per point, the quantities
    are finite differences of their scores, by `stencil` (points, quantities, starts per point).
    Particles are also scored at each of the rising times `by`, as further quantities in front.
    There is no footprint if there are no points.
    """
    own_starts = starts[:, 0].T
    walker.model.geometry.check_inside(own_starts, np.where(walker.backward, times, 0))
    n_paths = count("n_paths", n_paths, MAX_PATHS)
    groups = list(_group_points(walker.model, times, dt, n_paths * starts.shape[1]))
    runs = [
        (
            _Task(grid, starts[points], None if stencil is None else stencil[points]),
            split(n_paths, grid.chunk),
        )
        for grid, points in groups
    ]
    shape = (len(times), quantities * (1 + len(by)))
    result = Averages(np.empty(shape), np.empty(shape), np.empty(shape, bool))
    job = partial(_walk_chunk, walker.ready(), score, by)
    totals = add_up(
        job, runs, workers, progress, merge=lambda so_far, more: (so_far[0] + more[0], so_far[1])
    )
    for (_, points), (total, _) in zip(groups, totals):
        result.mean[points], result.stderr[points] = total.mean, total.stderr
        result.small_sample[points] = total.small_sample
    if not groups:
        return result, None
    longest_run = groups[-1][0]
    visited = hull(*(corners for _, corners in totals))  # first chunks show that well enough
    return result, Footprint(visited, longest_run, own_starts)


def _group_points(
    model: Model, times: np.ndarray, dt: float | None, paths_per_point: int
) -> Iterator[tuple[TimeGrid, np.ndarray]]:
    """The indices of points that share a time and can share chunks, by rising time."""
    grid_to = functools.cache(lambda t: choose_time_grid(model, t, dt))
    for t, points in grouped(times, lambda t: grid_to(t).chunk // paths_per_point):
        yield grid_to(t), points


def _walk_chunk(
    walker: Walker, score: Score, by: tuple[float, ...], task: _Task, own: np.ndarray,
    stop: np.ndarray | None,
) -> tuple[Moments, np.ndarray | None]:  # fmt: skip
    """The moments, shape (points, quantities), and for a first chunk the hull of its paths."""
    points, per_point, axes = task.starts.shape
    n = len(own)
    starts = task.starts.reshape(-1, axes).T
    numbers = np.tile(own, points * per_point)
    walker = replace(walker, stop=stop)
    stages = []
    for ends in _in_stages(walker, task.grid.cut(by), starts.repeat(n, axis=1), numbers):
        scores = score(walker, ends).reshape(-1, points, per_point, n)
        if task.stencil is None:
            samples = np.ascontiguousarray(scores[:, :, 0].swapaxes(0, 1))
        else:
            samples = (task.stencil[..., None] * scores[0, :, None]).sum(axis=2)
        stages.append(Moments.of(samples))
    is_first = own[0] == 0
    return _side_by_side(stages), hull(starts, ends.position) if is_first else None


def _side_by_side(parts: list[Moments]) -> Moments:
    """Of the same paths, with the parts' quantities joined along the last axis."""
    counts, *statistics = zip(*(vars(part).values() for part in parts))
    return Moments(counts[0], *(np.concatenate(each, axis=-1) for each in statistics))


def _in_stages(
    walker: Walker, grids: list[TimeGrid], start: np.ndarray, numbers: np.ndarray
) -> Iterator[Ends]:
    """What has become of the paths at the end of each grid. They go on with fresh noise."""
    ends = walker.walk(grids[0], start, numbers)
    yield ends
    for stage, grid in enumerate(grids[1:], start=1):
        alive = ends.weight > 0
        weight = ends.weight[alive]
        fresh = numbers[alive] + first_of_batch(stage)
        more = walker.walk(grid, ends.position[:, alive], fresh)
        ends.position[:, alive] = more.position
        ends.weight[alive] = weight * more.weight
        ends.gathered[alive] += weight * more.gathered
        ends.exited[..., alive] += weight * more.exited
        yield ends


def estimate_of(
    found: Averages, columns: int | slice | np.ndarray, shape: tuple[int, ...]
) -> Estimate:
    """Of some of a run's quantities, in the shape that the caller expects."""
    return Estimate(*(each[:, columns].reshape(shape) for each in (found.mean, found.stderr)))
