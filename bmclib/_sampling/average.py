"""The Monte-Carlo mean over paths from given points, for `backward`, `gradient` and `exits`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import hull
from .._kernel.walk import Ends
from .._model.model import Model
from ..problem.checks import count
from .moments import Moments
from .streams import MAX_PATHS, first_of_batch
from .time_grid import TimeGrid, choose_time_grid
from .walker import Walker
from .workers import WorkerPool, Workers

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


class _Chunk(NamedTuple):
    """One task for a worker: the paths with these numbers, from some points of the same time."""

    grid: TimeGrid
    starts: np.ndarray
    stencil: np.ndarray | None
    numbers: range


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
    splits = [grid.split(n_paths) for grid, _ in groups]

    def chunks() -> Iterator[_Chunk]:
        for (grid, points), firsts in zip(groups, splits):
            own_stencil = None if stencil is None else stencil[points]
            for first in firsts:
                numbers = range(first, min(first + firsts.step, n_paths))
                yield _Chunk(grid, starts[points], own_stencil, numbers)

    shape = (len(times), quantities * (1 + len(by)))
    result = Averages(np.empty(shape), np.empty(shape), np.empty(shape, bool))
    job = partial(_walk_chunk, walker.ready(), score, by)
    visited = []
    with WorkerPool(job, workers, progress, sum(map(len, splits))) as pool:
        done = pool.map(chunks())
        for (_, points), firsts in zip(groups, splits):
            total, corners = next(done)  # the first chunk shows well enough where paths go
            visited.append(corners)
            for _ in firsts[1:]:
                total += next(done)[0]
            result.mean[points], result.stderr[points] = total.mean, total.stderr
            result.small_sample[points] = total.small_sample
    if not groups:
        return result, None
    longest_run = groups[-1][0]
    return result, Footprint(hull(*visited), longest_run, own_starts)


def _group_points(
    model: Model, times: np.ndarray, dt: float | None, paths_per_point: int
) -> Iterator[tuple[TimeGrid, np.ndarray]]:
    """The indices of points that share a time and can share chunks, by rising time."""
    for t in np.unique(times):
        grid = choose_time_grid(model, t, dt)
        points = np.flatnonzero(times == t)
        size = max(grid.chunk // paths_per_point, 1)
        for first in range(0, len(points), size):
            yield grid, points[first : first + size]


def _walk_chunk(
    walker: Walker, score: Score, by: tuple[float, ...], chunk: _Chunk, stop: np.ndarray | None
) -> tuple[Moments, np.ndarray | None]:
    """The moments, shape (points, quantities), and for a first chunk the hull of its paths."""
    points, per_point, axes = chunk.starts.shape
    n = len(chunk.numbers)
    starts = chunk.starts.reshape(-1, axes).T
    numbers = np.tile(np.arange(chunk.numbers.start, chunk.numbers.stop), points * per_point)
    walker = replace(walker, stop=stop)
    stages = []
    for ends in _in_stages(walker, chunk.grid.cut(by), starts.repeat(n, axis=1), numbers):
        scores = score(walker, ends).reshape(-1, points, per_point, n)
        if chunk.stencil is None:
            samples = np.ascontiguousarray(scores[:, :, 0].swapaxes(0, 1))
        else:
            samples = (chunk.stencil[..., None] * scores[0, :, None]).sum(axis=2)
        stages.append(Moments.of(samples))
    is_first = chunk.numbers.start == 0
    return Moments.beside(stages), hull(starts, ends.position) if is_first else None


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
