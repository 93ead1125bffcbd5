"""`TimeGrid`: the steps of a walk, and the choice of their length where the user leaves it open."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import count_steps, number
from bmclib.workers import chunk_size

from ..arrays import finite_or, running_total
from ..model.model import Model
from ..model.pace import spectral_size

MAX_STEPS_TO_EXIT = 10**8  # stand for an infinite time
_USUAL_DT = 1e-4  # the paper's, which is the default wherever it suits the problem:
_FEWEST, _MOST = 1000, 10_000  # the steps that the default takes over the problem's own time

# Paths close in on a `Point` ever faster, so near t = 0 the steps shrink with the time.
_STEPS_PER_HALVING, _LEAST_HALVINGS = 16, 10
_WITHIN_OUTSET = 30  # the earliest node lies so many times earlier than the heat kernel may fail

_USUAL_STEPS_TO_EXIT = 2**12  # a guess, for the size of an endless walk's chunks


@dataclass(frozen=True)
class TimeGrid:
    """Between each two of the rising `nodes` there are `counts` equal steps."""

    nodes: tuple[float, ...]
    counts: tuple[int, ...]
    merge: int = 1  # normals summed into one step, so that a coarse walk follows a fine one's noise
    endless: bool = False  # the walk goes on until all particles have left
    most_steps: int = 2**62  # after which paths with local steps are broken off

    @classmethod
    def with_longest_step(
        cls, t: float, dt: float, breaks: Iterable[float] = (), begin: float = 0.0
    ) -> "TimeGrid":
        """The fewest steps of at most `dt` that end on each break and on `t`."""
        endless = math.isinf(t)
        end = MAX_STEPS_TO_EXIT * dt if endless else float(t)
        count_steps(end, dt)  # raises beyond the limit
        nodes = (begin, *(time for time in breaks if begin < time < end), end)
        counts = (count_steps(b - a, dt) for a, b in itertools.pairwise(nodes))
        return cls(nodes, tuple(counts), endless=endless)

    @classmethod
    def with_steps(cls, nodes: ArrayLike, steps: int, merge: int = 1) -> "TimeGrid":
        """So many in all, and equally many in each interval. One number stands for 0 and that."""
        times = np.array(nodes if np.ndim(nodes) else (0, nodes), float)
        intervals = len(times) - 1
        return cls(tuple(times.tolist()), (steps // intervals,) * intervals, merge)

    def finer(self, factor: int) -> "TimeGrid":
        return replace(self, counts=tuple(factor * count for count in self.counts))

    def coarser(self, factor: int) -> "TimeGrid":
        """Its walk follows the noise of one with `factor` times as many steps."""
        counts = tuple(math.ceil(count / factor) for count in self.counts)
        return replace(self, counts=counts, merge=factor)

    def cut(self, times: tuple[float, ...]) -> list["TimeGrid"]:
        """One grid up to each of the rising times, and one from the last of them to the end."""
        if not times:
            return [self]
        ends = (0.0, *(min(time, self.t) for time in times), math.inf if self.endless else self.t)
        dt = self.dt or 1
        return [
            self.with_longest_step(b, dt, self.nodes[:-1], a) for a, b in itertools.pairwise(ends)
        ]

    @property
    def t(self) -> float:
        return self.nodes[-1]

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @property
    def dt(self) -> float:
        """The longest step."""
        return max((b - a) / max(n, 1) for a, b, n in zip(self.nodes, self.nodes[1:], self.counts))

    def step_at(self, times: np.ndarray) -> np.ndarray:
        """How many steps have been taken by these times, with the fraction of the next."""
        return np.interp(times, self.nodes, running_total(self.counts))

    def time_after(self, steps: np.ndarray) -> np.ndarray:
        """The reverse of `step_at`."""
        return np.interp(steps, running_total(self.counts), self.nodes)

    @property
    def sample_times(self) -> list[float]:
        """Those of the middle, the first and the last step."""
        last = self.steps - 1
        return self.time_after(0.5 + np.r_[last // 2, 0, last]).tolist()

    @property
    def cost(self) -> int:
        """About the steps that a path takes."""
        return _USUAL_STEPS_TO_EXIT if self.endless else self.steps

    @property
    def chunk(self) -> int:
        """The most paths per chunk. It depends on the request alone, and not on the workers."""
        return chunk_size(self.cost)


def choose_time_grid(model: Model, t: float, dt: float | None) -> TimeGrid:
    """The steps of a run to `t`, given the user's argument `dt`."""
    if dt is None:
        own = min(t, _own_time(model))
        dt = min(max(_USUAL_DT, own / _MOST), own / _FEWEST) if 0 < own < math.inf else _USUAL_DT
    dt = number("dt", dt, above=0)
    if not model.release:
        return TimeGrid.with_longest_step(t, dt, model.breaks)
    early = narrowing(model, min(t, 2 * _STEPS_PER_HALVING * dt), 0.5, _LEAST_HALVINGS)
    grid = TimeGrid.with_longest_step(t, dt, np.union1d(early, model.breaks))
    least = np.where(np.array(grid.nodes[1:]) <= early[0], _STEPS_PER_HALVING, 0)
    return replace(grid, counts=tuple(np.maximum(grid.counts, least).tolist()))


def narrowing(model: Model, start: float, ratio: float, least: int) -> np.ndarray:
    """Times that fall from `start` by `ratio`, to well within those at which a `Point` is Gaussian.

    They fall at `least` so many times.
    """
    needed = math.log(min(model.kernel_valid_until / _WITHIN_OUTSET / start, 1), ratio)
    return start * ratio ** np.arange(max(least, math.ceil(needed)) + 1)


def _own_time(model: Model) -> float:
    """The problem's shortest time scale: of diffusion or flow across the domain, loss or friction.

    Each rate is the median of its values at three typical places.
    """
    region = model.region
    points = region.point(np.c_[[0.3, 0.5, 0.7]]).T
    diffusion, flow = np.split(model.values(model.diagonal_and_flow, points, region.time()), 2)
    loss = model.values(model.loss.entries, points, region.time())
    slopes = [model.gradient(model.flow(axis)) for axis in model.axes]
    friction = model.values([spectral_size(slopes)], points, region.time())
    # A half line has no width. The distance to its wall sets a scale only if the run has no end.
    widths = model.geometry.widths
    walled = np.isfinite(model.box).any(axis=1) & (model.particles or model.leaks)
    to_one_wall = walled & np.isinf(widths) & math.isinf(model.end)
    lengths = np.where(to_one_wall, region.lengths, widths)[:, None]
    with np.errstate(all="ignore"):
        rates = (diffusion / lengths**2, abs(flow) / lengths, abs(loss), friction)
        fastest = max(np.median(finite_or(rate, 0), axis=1).max() for rate in rates)
        return float(1 / fastest)
