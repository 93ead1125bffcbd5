"""The two methods of Carlsson's paper (arXiv math/0102094), with a step of your own.

Both solve Eq. (1), ∂f/∂t = ∂/∂x (D ∂f/∂x) with f(x, 0) = Φ(x), by walking random paths.

    Eq. (2)           the forward solution      `Walk.forward`
    Eq. (4)           the backward solution     `Walk.backward`
    Eqs. (3) and (5)  the equation of motion    a `step` that you write, and `_compiled` repeats

For the paper's D = 1 − x² on [−1, 1]:

    def euler(x, dt, zeta):
        mu, sigma = -2 * x, np.sqrt(2 * (1 - x**2))  # μ = D′ and σ = √(2D)
        return x + mu * dt + zeta * sigma * np.sqrt(dt)  # Eqs. (3) and (5)

    walk = bmclib.Walk(euler, initial=lambda x: 1 + x, domain=(-1, 1))
    print(walk.backward(x=0.5, t=0.1, dt=0.001))
    print(walk.forward(t=0.1, dt=0.001)(0.5))  # a histogram, read at x = 0.5

The paths of a run are numbered, and each one's noise follows from its number and the run's random
`key`. So workers can walk a run in chunks, in any order, and always find the same answer. Each
chunk is reduced to a few sums, `Moments` or a `Tally`, and those add up to the sums of the paper.
"""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, normals
from .checks import Seed
from .functions import check_step, compiling_pickle, initial_at, run_checked
from .jit import aligned, loop
from .noise_free import NoiseFree
from .normals import BLOCK
from .results import Estimate, Histogram
from .statistics import Moments, Tally, cumulative_mass, warn_of_small_sample
from .workers import NEVER, Workers, add_up, chunk_size, grouped, split

Task = tuple[Any, float]  # where some paths start, and for how long they walk
_MAX_POSITIONS = 10**8  # that `paths` returns: 800 MB
_NO_HISTORY = np.empty((0, 0))


@dataclass(frozen=True)
class Walk:
    """Random paths in one dimension.

    Parameters
    ----------
    step : function of (x, dt, zeta)
        Where a path at x is after the time dt, given a standard normal number ζ. It is a plain
        function of numbers, which Numba compiles. It may call plain helpers and read globals.
    initial : function of an array of x
        Φ.
    domain : (low, high)
        A step that ends outside is mirrored until it is inside. Write any other rule into the step.
    """

    step: Callable[[float, float, float], float]
    initial: Callable[[np.ndarray], Any]
    domain: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        check_step(self.step)
        object.__setattr__(self, "domain", checks.interval("domain", self.domain))

    def backward(
        self, x: ArrayLike, t: ArrayLike, *, dt: float, n_paths: float = 200_000,
        rng: Seed | None = None, workers: Workers = None, progress: bool | None = None,
    ) -> Estimate:  # fmt: skip
        """f(x, t) by Eq. (4): start all paths at x, and average Φ where they land.

        A run takes the fewest equal steps, none longer than `dt`, that end on `t`. If `x` and `t`
        are arrays they broadcast, and all points get the same random numbers.
        """
        x, t = np.broadcast_arrays(checks.read_places(x, self.domain), checks.read_times(t))
        n_paths, run = checks.count("n_paths", n_paths, checks.MAX_PATHS), _Run(self, dt, rng)

        def walk_chunk(task: Task, numbers: np.ndarray, stop: np.ndarray) -> Moments:
            points, time = task
            starts, numbers = points.repeat(len(numbers)), np.tile(numbers, len(points))
            scores = initial_at(self.initial, run.ends(starts, numbers, time, stop))  # Φ(X(0))
            return Moments.of(scores.reshape(len(points), -1))  # Eq. (4): the mean of the scores

        # Points with the same time share a chunk, if they fit. Each k holds their indices.
        groups = list(grouped(t.ravel(), lambda time: run.chunk(time) // n_paths))
        tasks = [(x.flat[k], time) for time, k in groups]
        means = run.share_out(walk_chunk, tasks, n_paths, workers, progress)
        value, stderr, thin = np.empty((3, x.size))
        for (_, k), f in zip(groups, means):
            value[k], stderr[k], thin[k] = f.mean, f.stderr, f.small_sample
        # At t = 0 the answer is exact, however few paths carry it.
        warn_of_small_sample(thin * t.flat > 0, lambda k: f"x = {x.flat[k]:g}", "Use more paths.")
        return Estimate(value.reshape(x.shape), stderr.reshape(x.shape))

    def forward(
        self, t: float, *, dt: float, n_paths: float = 200_000, n_bins: float = 20,
        window: tuple[float, float] | None = None, launch: str = "uniform",
        rng: Seed | None = None, workers: Workers = None, progress: bool | None = None,
    ) -> Histogram:  # fmt: skip
        """f(·, t) by Eq. (2): launch weighted particles, and add up their weights where they end.

        The δ-functions of Eq. (2) are spread over `n_bins` bins, which cover the `window` or else
        the domain. The `launch` is "uniform", "even" for equal spacing, or "initial" to draw the
        starts from Φ. `stderr` leaves out the gain from equal spacing. Unless the step's drift is
        D′, the two methods solve different equations, each the adjoint of the other.
        """
        t, run = checks.number("t", t, at_least=0), _Run(self, dt, rng)
        n_paths = checks.count("n_paths", n_paths, checks.MAX_PATHS)
        low, high = checks.read_span("domain", None, self.domain)
        edges = checks.read_bins(n_bins, window, self.domain)
        if launch not in ("uniform", "even", "initial"):
            raise ValueError(f"launch must be 'uniform', 'even' or 'initial', not {launch!r:.60}")
        phi = partial(initial_at, self.initial)
        table = cumulative_mass(phi, self.domain) if launch == "initial" else None

        def walk_chunk(_: Task, numbers: np.ndarray, stop: np.ndarray) -> Tally:
            drawn = np.random.default_rng([*run.key, 0, numbers[0]]).random(len(numbers))
            share = (numbers + 0.5) / n_paths if launch == "even" else drawn
            # A weight is Φ over the density of the launch. Eq. (2) as printed omits that density.
            if table:
                mass_below, places = table
                starts = np.interp(np.sort(share) * mass_below[-1], mass_below, places)
                weights = np.full(len(starts), mass_below[-1])
            else:
                starts = low + (high - low) * share
                weights = phi(starts) * (high - low)
            ends = run.ends(starts, numbers, t, stop)
            return Tally.of(ends, weights, edges, launched=weights)  # Eq. (2): each bin's sum

        (tally,) = run.share_out(walk_chunk, [(low, t)], n_paths, workers, progress)
        tally.warn_if_thin("Use more paths, or launch='initial'.")
        return tally.histogram(edges, np.diff(edges))

    def paths(
        self, start: ArrayLike, t: float, *, dt: float, rng: Seed | None = None
    ) -> np.ndarray:
        """One path from each `start`. Row k holds the positions after k steps."""
        t, run = checks.number("t", t, at_least=0), _Run(self, dt, rng)
        starts = checks.read_places(start, self.domain).ravel()
        rows = checks.count_steps(t, run.dt) + 1
        checks.count("(steps + 1) × paths", rows * len(starts), _MAX_POSITIONS)
        history = np.tile(starts, (rows, 1))
        run.ends(starts, np.arange(len(starts)), t, NEVER, history)
        return history

    def noise_free(self, t: float, *, dt: float) -> NoiseFree:
        """What infinitely many paths would give: call the result's `backward` or `forward`."""
        t, run = checks.number("t", t, above=0), _Run(self, dt, 0)
        n_steps = checks.count_steps(t, run.dt)
        one_step = partial(run.one_step, t / n_steps)
        return NoiseFree(
            one_step, n_steps, self.initial, checks.read_span("domain", None, self.domain)
        )


class _Run:
    """What all paths of one call share."""

    def __init__(self, walk: Walk, dt: float, rng: Seed | None) -> None:
        self.walk, self.dt, self.key = walk, checks.number("dt", dt, above=0), checks.read_key(rng)
        self.pickled_step = compiling_pickle(walk.step)  # with its globals as they are now

    def chunk(self, t: float) -> int:
        return chunk_size(checks.count_steps(t, self.dt))

    def share_out(
        self, job: Any, tasks: list[Task], n_paths: int, workers: Workers, progress: bool | None
    ) -> list[Any]:
        """For each task, the sum of the job's results over the chunks of its paths."""
        steps = n_paths * sum(np.size(x) * (1 + t / self.dt) for x, t in tasks)
        splits = [(task, split(n_paths, self.chunk(task[1]))) for task in tasks]
        return add_up(job, splits, workers, progress, steps)

    def ends(
        self, starts: np.ndarray, numbers: np.ndarray, t: float, stop: np.ndarray,
        history: np.ndarray = _NO_HISTORY,
    ) -> np.ndarray:  # fmt: skip
        """Where the paths with these numbers are after the time t."""
        x, n_steps = aligned(len(starts)), checks.count_steps(t, self.dt)
        x[:] = starts
        dt, memory = t / max(n_steps, 1), (aligned(BLOCK), *normals.room())
        _, all_steps = _compiled(self.pickled_step)
        run_checked(
            self.walk.step, all_steps, x, numbers, self.key, n_steps, dt, *self.walk.domain, stop,
            history, *memory,
        )  # fmt: skip
        return x

    def one_step(self, dt: float, starts: ArrayLike, zetas: ArrayLike, walls: Any) -> np.ndarray:
        """Where steps with given values of ζ end."""
        x, zetas = np.array(np.broadcast_arrays(starts, zetas))
        advance, _ = _compiled(self.pickled_step)
        run_checked(self.walk.step, advance, x, x.copy(), zetas, dt, *walls)
        return x


@lru_cache(maxsize=64)
def _compiled(pickled_step: bytes) -> tuple[Any, Any]:
    """The loops for one step. Each returns the index of a path whose step failed, or else −1."""
    step = pickle.loads(pickled_step)

    @loop
    def advance(
        x: np.ndarray, before: np.ndarray, zeta: np.ndarray, dt: float, low: float, high: float
    ) -> int:
        """One step for each x. No path waits for another, so this becomes vector instructions."""
        astray = False
        for i in range(len(x)):
            before[i] = x[i]
            # Times 1.0, what `np.where` gives becomes a plain number.
            end = 1.0 * step(x[i], dt, np.float64(zeta[i]))  # Eqs. (3) and (5)
            end = 2 * high - end if end >= high else end  # mirror at the walls
            x[i] = 2 * low - end if end <= low else end
            astray |= not x[i] - high <= 0  # also true after a step to NaN or ±∞
        for i in range(len(x) if astray else 0):
            if not math.isfinite(x[i]):
                x[i] = before[i]
                return i
            if x[i] > high:  # a very long step goes to and fro between the walls
                x[i] = min(low + abs((x[i] - high) % (2 * (high - low)) - (high - low)), high)
        return -1

    @loop
    def all_steps(
        x: np.ndarray, numbers: np.ndarray, key: np.ndarray, n_steps: int, dt: float, low: float,
        high: float, stop: np.ndarray, history: np.ndarray, before: np.ndarray, state: np.ndarray,
        words: np.ndarray, zeta: np.ndarray,
    ) -> int:  # fmt: skip
        """All the steps, for one block of paths after another. Ctrl-C sets `stop`."""
        for first in range(0, len(x), BLOCK):
            block = x[first : first + BLOCK]
            normals.seed(state, key, numbers[first:], len(block))
            for k in range(n_steps):
                if (
                    k % 2 == 0
                ):  # normals come in pairs: the second half of zeta serves the next step
                    normals.draw_pair(state, words, zeta, len(block))
                failed = advance(block, before, zeta[k % 2 * BLOCK :], dt, low, high)
                if failed >= 0 or stop[0]:
                    return first + failed  # nobody reads this after a stop
                for i in range(len(block) if len(history) else 0):
                    history[k + 1, first + i] = block[i]
        return -1

    return advance, all_steps
