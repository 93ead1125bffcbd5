"""The conventional forward method: Eqs. (2) and (3) of the paper."""

import functools
import operator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import gauss_rule, hull, positive_or
from .._diagnostics.checks import check_run
from .._diagnostics.contract import on_checked_routes
from .._model.build import build_model
from .._model.model import Model
from .._sampling.average import Footprint
from .._sampling.launch import Launch, read_launches, read_span
from .._sampling.moments import Moments
from .._sampling.request import Seed, check_problem, read_key
from .._sampling.streams import MAX_PATHS, first_of_batch
from .._sampling.time_grid import TimeGrid, choose_time_grid
from .._sampling.walker import Walker, check_weights
from .._sampling.workers import WorkerPool, Workers
from ..problem.checks import count, number
from ..problem.definition import Point, Problem
from ..problem.errors import warn
from ..problem.walls import Absorbing, is_inhomogeneous
from .histogram import Histogram

MAX_BINS = 10**6
_PIECES = 1024  # of the window, at least, on which J is integrated


def forward(
    problem: Problem,
    t: float,
    *,
    n_paths: float = 200_000,
    dt: float | None = None,
    n_bins: float = 20,
    window: tuple[float, float] | None = None,
    launch: str | tuple[float, float] = "uniform",
    scheme: str = "euler",
    rng: Seed | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Histogram:
    """Estimate f(·, t) in one dimension by walking weighted particles forward and binning them.

    The noise grows as (`n_bins` / `n_paths`)^(1/2), the bin error falls as `n_bins`^(−2), and the
    time-step bias is of order `dt`. Arguments not listed here are those of `backward`.

    Parameters
    ----------
    n_paths : whole number
        Particles in all. A source gets as many again, launched uniformly in space and time.
    n_bins : whole number
    window : (low, high), optional
        The interval that the bins cover; the domain by default.
    launch : "uniform", "initial" or (low, high)
        Spread over the domain and weighted by Φ over the launch density; drawn from Φ with equal
        weights; or spread over that interval, outside which Φ and S then count as zero.
    """
    _check_has_particles(problem)
    t = number("t", t, at_least=0)
    n_paths, n_bins = count("n_paths", n_paths, MAX_PATHS), count("n_bins", n_bins, MAX_BINS)
    key = read_key(rng)

    def run(model: Model) -> Histogram:
        grid = choose_time_grid(model, t, dt)
        if model.equation.jacobian.timed:
            raise ValueError("forward cannot follow a jacobian that depends on t; use backward")
        launches = read_launches(model, launch, problem.initial)
        edges = np.linspace(*read_span("window", window, problem._box), n_bins + 1)
        if near is not None:
            model.geometry.check_inside(near.T, np.zeros(1))
        walker = Walker(model, key, backward=False).ready()

        firsts = grid.split(n_paths)
        job = partial(_bin_chunk, walker, grid, launches, edges, firsts)
        with WorkerPool(job, workers, progress, len(launches) * len(firsts)) as pool:
            tallies = [
                functools.reduce(operator.add, pool.map((which, first) for first in firsts))
                for which in range(len(launches))
            ]
        if tallies:
            visited = hull(*(tally.visited for tally in tallies))
            check_run(model, Footprint(visited, grid, visited[:, :0]))
        if grid.steps and any(tally.launched.small_sample for tally in tallies):
            warn(
                "a few particles, or none, carry the whole mass, so stderr cannot be trusted. "
                "Use more paths, or a launch that covers only where initial and source are not "
                "zero."
            )
        return _histogram(tallies, edges, _volumes(model, edges), n_paths)

    near = _place_amid(problem, window)
    build = partial(build_model, problem, "forward", t, scheme, near=near)
    return on_checked_routes(build, run)


def _place_amid(problem: Problem, window: tuple[float, float] | None) -> np.ndarray | None:
    """A point of the window that the surfaces leave in the domain."""
    if window is None and not problem.surfaces:
        return None
    span = read_span("window", window, problem._box)
    if not problem.surfaces:
        return np.array([[np.mean(span)]])
    line = np.linspace(*span, 4097)[None]
    model = build_model(problem, "exits", 0.0)  # which reads neither Φ nor the source
    if not (inside := line[0, model.geometry.inside(line, 0.0)]).size:
        raise ValueError("the surfaces leave no inside within the window")
    return inside[None, [len(inside) // 2]]


def _check_has_particles(problem: Problem) -> None:
    """Refuse a problem whose f no launch of particles could give."""
    check_problem(problem)
    if len(problem._box) > 1:
        raise ValueError("forward works in one dimension only; use backward or solve")
    if any(isinstance(wall, Absorbing) and is_inhomogeneous(wall) for wall in problem._every_wall):
        raise ValueError(
            "forward has no particles for an Absorbing wall whose value is not 0; use backward"
        )
    if isinstance(problem.source, Point):
        raise ValueError(
            "forward launches no particles from a source that is a Point; use backward"
        )
    if any(is_inhomogeneous(surface.wall) for surface in problem.surfaces):
        raise ValueError("forward launches no particles from a surface; end the domain there")


@dataclass(frozen=True)
class _Tally:
    """Per bin, the particles, their mass, and the root of their summed squared masses."""

    counts: np.ndarray
    mass: np.ndarray
    norm: np.ndarray
    launched: Moments  # of the particles' masses at the start
    visited: np.ndarray  # the hull of their starts and ends

    def __add__(self, other: "_Tally") -> "_Tally":
        return _Tally(
            self.counts + other.counts,
            self.mass + other.mass,
            np.hypot(self.norm, other.norm),
            self.launched + other.launched,
            hull(self.visited, other.visited),
        )


def _bin_chunk(
    walker: Walker, grid: TimeGrid, launches: list[Launch], edges: np.ndarray, firsts: range,
    chunk: tuple[int, int], stop: np.ndarray | None,
) -> _Tally:  # fmt: skip
    """Eq. (2), with each δ-function spread over the bin that it falls in.

    `chunk` says which launch, and the number of its first particle; `firsts` holds all of those.
    """
    which, first = chunk
    numbers = first_of_batch(which) + np.arange(first, min(first + firsts.step, firsts.stop))
    generator = np.random.default_rng([*walker.key.tolist(), which, first])
    particles = launches[which](generator, len(numbers), grid)
    ends = replace(walker, stop=stop).walk(grid, particles.start, numbers, birth=particles.birth)
    check_weights(ends.weight)
    x = ends.position[0]
    mass = particles.mass * ends.weight

    n_bins = len(edges) - 1
    kept = (edges[0] <= x) & (x <= edges[-1]) & (mass != 0)
    bins = np.minimum(((x[kept] - edges[0]) * (n_bins / np.ptp(edges))).astype(int), n_bins - 1)
    mass = mass[kept]
    unit = abs(mass).max(initial=1e-300)  # so that the squares neither overflow nor underflow
    return _Tally(
        np.bincount(bins, minlength=n_bins),
        np.bincount(bins, mass, n_bins).astype(float),
        unit * np.sqrt(np.bincount(bins, (mass / unit) ** 2, n_bins)),
        Moments.of(particles.mass),
        hull(particles.start, ends.position),
    )


def _volumes(model: Model, edges: np.ndarray) -> np.ndarray:
    """∫ J dx over each bin, by Gauss's rule on pieces."""
    n_bins = len(edges) - 1
    pieces = np.linspace(edges[0], edges[-1], n_bins * max(_PIECES // n_bins, 1) + 1)
    nodes, weights = gauss_rule(pieces, 4)
    jacobian = model.evaluator.finite_values(model.equation.jacobian, nodes.reshape(1, -1))
    volumes = (jacobian * weights.ravel()).reshape(n_bins, -1).sum(axis=1)
    if volumes.min() <= 0:
        raise ValueError("jacobian is not positive in some bins; it may vanish only on a wall")
    return volumes


def _histogram(tallies: list[_Tally], edges: np.ndarray, volumes: np.ndarray, n: int) -> Histogram:
    """f in each bin from independent launches of n particles each, with multinomial errors."""
    shape = len(tallies), len(volumes)
    masses = np.reshape([tally.mass for tally in tallies], shape)
    norms = np.reshape([tally.norm for tally in tallies], shape)
    counts = np.reshape([tally.counts for tally in tallies], shape).sum(axis=0, dtype=int)
    # The summed squared deviations are norm² − mass² / n, here without squaring either alone.
    evenness = (masses / positive_or(norms, 1)) ** 2 / n
    noise = np.hypot.reduce(norms * np.sqrt(np.maximum(1 - evenness, 0)), axis=0)
    # A particle in one bin is missing from the next, so their errors are anticorrelated.
    scaled = masses / positive_or(noise, np.inf)
    correlation = np.clip(-(scaled[:, :-1] * scaled[:, 1:]).sum(axis=0) / n, -1, 1)
    stderr = noise / np.sqrt(n * (n - 1.0) or np.nan) / volumes
    return Histogram(edges, masses.sum(axis=0) / n / volumes, stderr, counts, correlation)
