"""Averaging over paths from given points, which `backward`, `gradient` and `exits` share."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._kernel.walk import Ends
from .._model.model import Model
from ..problem.checks import count
from .moments import Moments
from .request import hull
from .streams import MAX_PATHS, first_of_batch
from .time_grid import TimeGrid, choose_time_grid
from .walker import Walker
from .workers import WorkerPool, Workers

# What each path contributes: ends -> (quantities, paths)
Score = Callable[[Walker, Ends], np.ndarray]


class Averages(NamedTuple):
    """Each of shape (points, quantities)."""

    mean: np.ndarray
    stderr: np.ndarray
    thin: np.ndarray


class Footprint(NamedTuple):
    """Where and how a run walked, which is all that the diagnostics need to know of it."""

    visited: np.ndarray  # (axes, 2): the corners of a box around its paths
    grid: TimeGrid
    starts: np.ndarray  # (axes, points)


class _Chunk(NamedTuple):
    grid: TimeGrid
    starts: np.ndarray
    stencil: np.ndarray | None
    numbers: range


def average(
    walker: Walker, score: Score, starts: np.ndarray, times: np.ndarray, quantities: int, *,
    n_paths: Any, dt: Any, workers: Workers, progress: bool | None,
    stencil: np.ndarray | None = None, by: tuple[float, ...] = (),
) -> tuple[Averages, Footprint | None]:  # fmt: skip
    """Average `score` over `n_paths` paths per point, with the same noise for every start.

    `starts` has shape (points, starts per point, axes). With several per point, the quantities
    are sums of their single scores, weighted by `stencil` (points, quantities, starts per point).
    Particles are also scored at each of the rising times `by`, as further quantities in front.
    """
    released = np.where(walker.backward, times, 0)
    walker.model.geometry.check_inside(starts[:, 0].T, released)
    n_paths = count("n_paths", n_paths, MAX_PATHS)
    groups = list(_group_points(walker.model, times, dt, n_paths * starts.shape[1]))
    firsts = [grid.split(n_paths) for grid, _ in groups]
    chunks = (
        _Chunk(
            grid,
            starts[points],
            None if stencil is None else stencil[points],
            range(first, min(first + group_firsts.step, n_paths)),
        )
        for (grid, points), group_firsts in zip(groups, firsts)
        for first in group_firsts
    )
    shape = (len(times), quantities * (1 + len(by)))
    result = Averages(np.empty(shape), np.empty(shape), np.empty(shape, bool))
    job, visited = functools.partial(_walk_chunk, walker.ready(), score, by), []
    with WorkerPool(job, workers, progress, sum(map(len, firsts))) as pool:
        done = pool.map(chunks)
        for (_, points), group_firsts in zip(groups, firsts):
            total, corners = next(done)
            total = functools.reduce(operator.add, (next(done)[0] for _ in group_firsts[1:]), total)
            result.mean[points], result.stderr[points] = total.mean, total.stderr
            result.thin[points] = total.thin
            visited.append(corners)
    if not groups:
        return result, None
    return result, Footprint(hull(*visited), groups[-1][0], starts[:, 0].T)


def _group_points(
    model: Model, times: np.ndarray, dt: Any, lanes: int
) -> Iterator[tuple[TimeGrid, np.ndarray]]:
    """Points of one time share chunks when each has few paths."""
    for t in np.unique(times):
        grid, points = choose_time_grid(model, t, dt), np.flatnonzero(times == t)
        size = max(grid.chunk // lanes, 1)
        for first in range(0, len(points), size):
            yield grid, points[first : first + size]


def _walk_chunk(
    walker: Walker, score: Score, by: tuple[float, ...], chunk: _Chunk, stop: np.ndarray | None
) -> tuple[Moments, np.ndarray | None]:
    (points, per_point, axes), n = chunk.starts.shape, len(chunk.numbers)
    starts, found = chunk.starts.reshape(-1, axes).T, []
    numbers = np.tile(np.arange(chunk.numbers.start, chunk.numbers.stop), points * per_point)
    for ends in _in_stages(walker, chunk.grid.cut(by), starts.repeat(n, axis=1), numbers, stop):
        scores = score(walker, ends).reshape(-1, points, per_point, n)
        if chunk.stencil is None:
            samples = np.ascontiguousarray(scores[:, :, 0].swapaxes(0, 1))
        else:
            samples = (chunk.stencil[..., None] * scores[0, :, None]).sum(axis=2)
        found.append(Moments.of(samples))
    return Moments.beside(found), None if chunk.numbers.start else hull(starts, ends.position)


def _in_stages(
    walker: Walker, grids: list[TimeGrid], start: np.ndarray, numbers: np.ndarray,
    stop: np.ndarray | None,
) -> Iterator[Ends]:  # fmt: skip
    """What has become of the paths after each clock. They go on with fresh noise."""
    yield (ends := walker.walk(grids[0], start, numbers, stop))
    for stage, grid in enumerate(grids[1:], start=1):
        alive = ends.weight > 0
        weight = ends.weight[alive]
        more = walker.walk(
            grid, ends.position[:, alive], numbers[alive] + first_of_batch(stage), stop
        )
        ends.position[:, alive], ends.weight[alive] = more.position, weight * more.weight
        ends.gathered[alive] += weight * more.gathered
        ends.exited[..., alive] += weight * more.exited
        yield ends
