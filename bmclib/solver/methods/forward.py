"""The conventional forward method: Eqs. (2) and (3) of the paper."""

from dataclasses import replace
from functools import partial

import numpy as np

from bmclib.checks import MAX_PATHS, Seed, count, number, read_bins, read_key, read_span
from bmclib.results import Histogram
from bmclib.statistics import Tally, positive_or
from bmclib.workers import Workers, add_up, split

from ...results import midpoints
from ..arrays import hull
from ..diagnostics.checks import check_run
from ..diagnostics.contract import on_checked_routes
from ..model.build import build_model
from ..model.model import Model
from ..problem.definition import Point, Problem
from ..problem.walls import Absorbing, is_inhomogeneous
from ..sampling.average import Footprint, merged
from ..sampling.default_step import COARSER, excess_of, shortened
from ..sampling.launch import Launch, read_launches
from ..sampling.request import check_problem
from ..sampling.streams import first_of_batch
from ..sampling.time_grid import TimeGrid, choose_time_grid
from ..sampling.walker import Walker, check_weights

_Walked = tuple[Tally, np.ndarray]  # some particles, and the hull of their starts and ends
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
    n_paths = count("n_paths", n_paths, MAX_PATHS)
    key = read_key(rng)

    def run(model: Model) -> Histogram:
        grid = choose_time_grid(model, t, dt)
        if model.jacobian.timed:
            raise ValueError("forward cannot follow a jacobian that depends on t; use backward")
        launches = read_launches(model, launch, problem.initial)
        edges = read_bins(n_bins, window, problem._box[0])
        if near is not None:
            model.geometry.check_inside(near.T, np.zeros(1))
        walker = Walker(model, key, backward=False).ready()

        volumes = _volumes(model, edges)

        def walk(grid: TimeGrid) -> tuple[Histogram, list[_Walked]]:
            runs = [(which, split(n_paths, grid.chunk)) for which in range(len(launches))]
            job = partial(_bin_chunk, walker, grid, launches, edges)
            walked = add_up(job, runs, workers, progress, merge=merged)
            return _sum_of([tally.histogram(edges, volumes) for tally, _ in walked], edges), walked

        usual, factor = grid, 1
        f, walked = walk(grid)
        while dt is None and grid.steps:
            coarse, _ = walk(grid.coarser(COARSER))
            noise = np.hypot(f.stderr, coarse.stderr)  # or less, as far as the walks keep together
            excess, _ = excess_of(coarse.value - f.value, noise, f.value, f.stderr)
            if excess <= 1:
                break
            factor = shortened(factor, float(excess), usual, n_paths, "in some bins")
            f, walked = walk(grid := usual.finer(factor))
        if walked:
            visited = hull(*(corners for _, corners in walked))
            check_run(model, Footprint(visited, grid, visited[:, :0]), dt)
        for tally, _ in walked if grid.steps else ():
            tally.warn_if_thin(
                "Use more paths, or a launch only where initial and source are not zero."
            )
        return f

    near = _place_amid(problem, window)
    build = partial(build_model, problem, "forward", t, scheme, near=near)
    return on_checked_routes(build, run)


def _place_amid(problem: Problem, window: tuple[float, float] | None) -> np.ndarray | None:
    """A point of the window that the surfaces leave in the domain."""
    if window is None and not problem.surfaces:
        return None
    span = read_span("window", window, problem._box[0])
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


def _bin_chunk(
    walker: Walker, grid: TimeGrid, launches: list[Launch], edges: np.ndarray,
    which: int, own: np.ndarray, stop: np.ndarray | None,
) -> _Walked:  # fmt: skip
    """Eq. (2), with each δ-function spread over the bin that it falls in.

    `which` picks the launch, and `own` holds the numbers of its particles in this chunk.
    """
    numbers = first_of_batch(which) + own
    generator = np.random.default_rng([*walker.key.tolist(), which, own[0]])
    particles = launches[which](generator, len(numbers), grid)
    ends = replace(walker, stop=stop).walk(grid, particles.start, numbers, birth=particles.birth)
    check_weights(ends.weight)
    tally = Tally.of(ends.position[0], particles.mass * ends.weight, edges, particles.mass)
    return tally, hull(particles.start, ends.position)


def _volumes(model: Model, edges: np.ndarray) -> np.ndarray:
    """∫ J dx over each bin, by Gauss's rule on pieces."""
    n_bins = len(edges) - 1
    pieces = np.linspace(edges[0], edges[-1], n_bins * max(_PIECES // n_bins, 1) + 1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(pieces)[:, None] / 2
    places = midpoints(pieces)[:, None] + half * nodes
    jacobian = model.evaluator.finite_values(model.jacobian, places.reshape(1, -1))
    volumes = (jacobian * np.ravel(half * weights)).reshape(n_bins, -1).sum(axis=1)
    if volumes.min() <= 0:
        raise ValueError("jacobian is not positive in some bins; it may vanish only on a wall")
    return volumes


def _sum_of(parts: list[Histogram], edges: np.ndarray) -> Histogram:
    """Of independent launches, whose variances and covariances add."""
    value, stderr = np.zeros((2, len(edges) - 1))
    counts, correlation = np.zeros(len(value), int), np.zeros(len(value) - 1)
    for part in parts:
        value += part.value
        counts += part.counts
        stderr = np.hypot(stderr, part.stderr)
    for part in parts:
        share = part.stderr / positive_or(stderr, np.inf)
        correlation += part._correlation * share[:-1] * share[1:]
    return Histogram(edges, value, stderr, counts, correlation.clip(-1, 1))
