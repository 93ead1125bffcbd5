"""The Monte-Carlo mean over paths from given points, for `backward`, `gradient` and `exits`."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmclib.checks import MAX_PATHS, count
from bmclib.results import Estimate
from bmclib.statistics import Moments
from bmclib.workers import Workers, add_up, grouped, split

from ..arrays import hull
from ..kernel.walk import Ends
from ..problem.errors import NumericalFailure, place
from .default_step import COARSER, excess_of, shortened
from .streams import Pilot, first_of_batch
from .time_grid import TimeGrid, choose_time_grid
from .walker import Walker

_PILOT_PATHS = 1024  # with which the bias of the default step is first measured
_FAILED = 0.02  # the change that stands for a walk which has failed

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
    """Some points that share their steps."""

    points: np.ndarray  # their indices
    grid: TimeGrid
    starts: np.ndarray
    stencil: np.ndarray | None

    def paths(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start (axes, n) and the number of each path. All starts have the same numbers."""
        starts = self.starts.reshape(-1, self.starts.shape[-1]).T
        return starts.repeat(len(numbers), axis=1), np.tile(numbers, starts.shape[1])

    def samples(self, scores: np.ndarray) -> np.ndarray:
        """From the scores of those paths, the quantities, shape (points, quantities, numbers)."""
        scores = np.atleast_2d(scores)
        scores = scores.reshape(len(scores), *self.starts.shape[:2], -1)
        if self.stencil is None:
            return np.ascontiguousarray(scores[:, :, 0].swapaxes(0, 1))
        return (self.stencil[..., None] * scores[0, :, None]).sum(axis=2)


class _Request(NamedTuple):
    """The points. Each has its `factor` times the `usual` steps for its time."""

    times: np.ndarray
    starts: np.ndarray
    stencil: np.ndarray | None
    factors: np.ndarray
    usual: Callable[[float], TimeGrid]

    def runs(self, chosen: np.ndarray, n_paths: int) -> list[tuple[_Task, range]]:
        """Tasks for the chosen points, each with the first paths of its chunks."""
        found, paths = [], n_paths * self.starts.shape[1]
        for factor in np.unique(self.factors[chosen]).tolist():
            among = chosen[self.factors[chosen] == factor]
            for t, own in grouped(self.times[among], lambda t: self.usual(t).chunk // paths):
                points, grid = among[own], self.usual(t).finer(factor)
                stencil = None if self.stencil is None else self.stencil[points]
                task = _Task(points, grid, self.starts[points], stencil)
                found.append((task, split(n_paths, grid.chunk)))
        return found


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
    usual = functools.cache(lambda t: choose_time_grid(walker.model, t, dt))
    request = _Request(times, starts, stencil, np.ones(len(times), int), usual)
    walker.ready()
    if dt is None:
        _shorten_steps(request, partial(_compare_chunk, walker, score), n_paths, workers, progress)

    shape = (len(times), quantities * (1 + len(by)))
    result = Averages(np.empty(shape), np.empty(shape), np.empty(shape, bool))
    runs = request.runs(np.arange(len(times)), n_paths)
    job = partial(_walk_chunk, walker, score, by)
    totals = add_up(job, runs, workers, progress, merge=merged)
    for (task, _), (total, _) in zip(runs, totals):
        result.mean[task.points], result.stderr[task.points] = total.mean, total.stderr
        result.small_sample[task.points] = total.small_sample
    if not runs:
        return result, None
    longest_run = max((task.grid for task, _ in runs), key=lambda grid: (grid.t, grid.dt))
    visited = hull(*(corners for _, corners in totals))
    return result, Footprint(visited, longest_run, own_starts)


def _shorten_steps(
    request: _Request, compare: Callable[..., Moments], n_paths: int, workers: Workers,
    progress: bool | None,
) -> None:  # fmt: skip
    """Raise each point's factor until its bias is small, judging by as few paths as can tell."""
    pending, n = np.flatnonzero(request.times), min(_PILOT_PATHS, n_paths)
    while pending.size:
        runs, too_long, unclear = request.runs(pending, n), [], []
        for (task, _), total in zip(runs, add_up(compare, runs, workers, progress)):
            (value, change), (stderr, noise) = total.mean, total.stderr
            noise = np.hypot(noise, (total.most - total.least)[1] / n)  # for what all paths miss
            excess = excess_of(change, noise, value, stderr * math.sqrt(n / n_paths))
            for k, least, most, found in zip(task.points, *excess, value.any(axis=1)):
                if least > 1:
                    t, factor = request.times[k], request.factors[k]
                    where = f"at {place(request.starts[k, 0], t)}"
                    paths = n_paths * request.starts.shape[1]
                    request.factors[k] = shortened(factor, least, request.usual(t), paths, where)
                    too_long.append(k)
                elif (most > 1 or not found) and n < n_paths:
                    unclear.append(k)
        pending, n = np.array(too_long + unclear, int), min(4 * n, n_paths)


def _compare_chunk(
    walker: Walker, score: Score, task: _Task, own: np.ndarray, stop: np.ndarray | None
) -> Moments:
    """Of the quantities, and of their change with a coarser step: shape (2, points, quantities)."""
    walker, coarser = replace(walker, stop=stop), task.grid.coarser(COARSER)
    paths = task.paths(Pilot.BIAS.numbers(1) + own)
    grid = replace(coarser.finer(COARSER), merge=1)
    fine = task.samples(score(walker, walker.walk(grid, *paths)))
    try:
        coarse = task.samples(score(walker, walker.walk(coarser, *paths)))
    except NumericalFailure:  # so the step is near to failing too: ask for a shorter one
        coarse = fine * (1 + _FAILED)
    return Moments.of(np.stack([fine, coarse - fine]))


def _walk_chunk(
    walker: Walker, score: Score, by: tuple[float, ...], task: _Task, own: np.ndarray,
    stop: np.ndarray | None,
) -> tuple[Moments, np.ndarray]:  # fmt: skip
    """The moments, shape (points, quantities), and the hull of the paths."""
    starts, numbers = task.paths(own)
    walker, stages = replace(walker, stop=stop), []
    for ends in _in_stages(walker, task.grid.cut(by), starts, numbers):
        stages.append(Moments.of(task.samples(score(walker, ends))))
    return _side_by_side(stages), hull(starts, ends.position)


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


def merged(first: tuple[Any, np.ndarray], second: tuple[Any, np.ndarray]) -> tuple[Any, np.ndarray]:
    """Of two chunks' results, each with the hull of its paths."""
    return first[0] + second[0], hull(first[1], second[1])
