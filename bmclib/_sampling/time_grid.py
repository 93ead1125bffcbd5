"""The steps of a walk in time, and the choice of their length where the user leaves it open."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernel import block as rows
from .._model.model import Model
from ..problem.checks import number
from .request import count_steps

MAX_STEPS_TO_EXIT = 10**8
_USUAL_DT = 1e-4  # the paper's, which stays wherever it suits the problem:
_FEWEST, _MOST = 1000, 10_000  # the steps that the default takes over the problem's own time
_NARROWING, _HALVINGS = 16, 10  # steps for each halving of the time toward a `Point`, and how many


@dataclass(frozen=True)
class TimeGrid:
    """Between each two of the rising `nodes` there are so many equal steps."""

    nodes: tuple[float, ...]
    counts: tuple[int, ...]
    merge: int = 1  # normals summed into one step, which couples walks of different steps
    resamplings: int = 0
    endless: bool = False  # the walk goes on until all particles have left

    @classmethod
    def with_longest_step(cls, t: float, dt: float, breaks: tuple[float, ...] = ()) -> "TimeGrid":
        endless, end = math.isinf(t), MAX_STEPS_TO_EXIT * dt if math.isinf(t) else float(t)
        count_steps(end, dt)  # raises beyond the limit
        nodes = (0.0, *(time for time in breaks if 0 < time < end), end)
        counts = (count_steps(b - a, dt) for a, b in itertools.pairwise(nodes))
        return cls(nodes, tuple(counts), endless=endless)

    @classmethod
    def with_steps(cls, nodes: Any, steps: int, merge: int = 1, resamplings: int = 0) -> "TimeGrid":
        """Equally many in each interval. One number stands for the nodes 0 and that."""
        nodes = tuple(map(float, nodes)) if np.ndim(nodes) else (0.0, float(nodes))
        return cls(nodes, (steps // (len(nodes) - 1),) * (len(nodes) - 1), merge, resamplings)

    def cut(self, times: tuple[float, ...]) -> list["TimeGrid"]:
        """One clock up to each of the rising times, and one from the last of them to the end."""
        ends, grids = (0.0, *(min(time, self.t) for time in times), self.t), []
        for begin, end in itertools.pairwise(ends if times else ()):
            nodes = (begin, *(node for node in self.nodes if begin < node < end), end)
            counts = tuple(count_steps(b - a, self.dt or 1) for a, b in itertools.pairwise(nodes))
            grids.append(TimeGrid(nodes, counts, endless=self.endless and begin < end == self.t))
        return grids or [self]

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
        return np.interp(times, self.nodes, np.r_[0, np.cumsum(self.counts)])

    def middle_of(self, steps: np.ndarray) -> np.ndarray:
        """The times at which these steps read the coefficients."""
        return np.interp(steps + 0.5, np.r_[0, np.cumsum(self.counts)], self.nodes)

    @property
    def sample_times(self) -> list[float]:
        """Those of the middle, the first and the last step."""
        return self.middle_of(np.floor(np.array([0.5, 0, 1]) * (self.steps - 1))).tolist()

    @property
    def chunk(self) -> int:
        """The most paths per chunk: some milliseconds of work, decided by the request alone."""
        steps = 2**12 if self.endless else max(self.steps, 1)
        return rows.LANES * min(max(2**15 // steps, 1), 2**8)

    def split(self, n_paths: int) -> range:
        """Each chunk's first path. The chunks are even in size and number, to keep threads busy."""
        pairs = -(-n_paths // (2 * self.chunk))
        size = max(-(-n_paths // (2 * pairs * rows.LANES)) * rows.LANES, self.chunk // 8)
        return range(0, n_paths, size)


def choose_time_grid(model: Model, t: float, dt: Any) -> TimeGrid:
    """The steps of a run to `t`, given the argument `dt`."""
    if dt is None:
        own = min(t, _own_time(model))
        dt = min(max(_USUAL_DT, own / _MOST), own / _FEWEST) if 0 < own < math.inf else _USUAL_DT
    dt = number("dt", dt, above=0)
    if not model.release:
        return TimeGrid.with_longest_step(t, dt, model.breaks)
    early = narrowing(model, min(t, 2 * _NARROWING * dt), 0.5, _HALVINGS)
    grid = TimeGrid.with_longest_step(t, dt, tuple(np.union1d(early, model.breaks).tolist()))
    least = np.where(np.array(grid.nodes[1:]) <= early[0], _NARROWING, 0)
    return replace(grid, counts=tuple(np.maximum(grid.counts, least).tolist()))


def narrowing(model: Model, start: float, ratio: float, least: int) -> np.ndarray:
    """Ever earlier times, down to well within those at which a `Point` is still a Gaussian."""
    count = math.log(min(model.outset / 30 / start, 1), ratio)
    return start * ratio ** np.arange(max(least, math.ceil(count)) + 1)


def _own_time(model: Model) -> float:
    """In which a path crosses the box, or the drift or the loss tells. From typical places."""
    region, axes = model.region, range(model.dimensions)
    points = np.column_stack([region.point(share) for share in (0.3, 0.5, 0.7)])
    wanted = [model.equation.entry(a, a) for a in axes] + [model.equation.flow(a) for a in axes]
    diffusion, flow = np.split(model.values(wanted, points, region.time()), 2)
    walled = np.isfinite(model.equation.box).any(axis=1) & (model.equation.particles or model.leaks)
    # The distance to one wall alone matters only if there is no end.
    alone = walled & np.isinf(model.geometry.widths) & math.isinf(model.end)
    lengths = np.where(alone, region.lengths, model.geometry.widths)[:, None]
    with np.errstate(all="ignore"):
        loss = model.values(model.equation.loss.entries, points, region.time())
        friction = abs(np.diff(flow) / np.diff(points))
        rates = (diffusion / lengths**2, abs(flow) / lengths, abs(loss), friction)
        return float(1 / max(np.median(np.nan_to_num(r, posinf=0), axis=1).max() for r in rates))
