"""Surveying the coefficients in time, apart from the paths, for what steps would pass over."""

import numpy as np

from .._model.model import Model
from .._sampling.time_grid import TimeGrid
from .._symbolic.expression import TIME, Formula, in_order, varies

_SAMPLES = 2**17  # anything that lasts 1e-5 of the run holds one
_PROBES = 8  # per interval: the steps that it gets at the least
_UNRESOLVED = 0.04  # of what a history does within an interval, the share that probes may miss
_NEGLIGIBLE = 1e-7  # of a history's integral
_GRADING = 4  # an interval is at most so many times as long as the one before it
MAX_INTERVALS = 2**12


class Histories:
    """Each timed coefficient at some places, and each part of it that depends on t alone."""

    def __init__(self, model: Model, places: np.ndarray, t: float) -> None:
        self._model, self._t, self._sources = model, t, []
        for coefficient in (c for c in model.coefficients if c.timed):
            where = places.copy()
            for axis, side in np.ndindex(model.dimensions, 2):
                if any(coefficient is part for part in vars(model.walls[axis][side]).values()):
                    where[axis] = model.equation.box[axis][side]
            alone, mixed = _parts_in_time(coefficient.entries)
            slow = any(function.calls for function in coefficient.functions)
            entries = [entry for entry in coefficient.entries if varies(entry)]
            count = 2 if slow else None if mixed else 1
            self._sources += [
                (coefficient.name, entries, p) for p in np.unique(where, axis=1).T[:count]
            ]
            self._sources += [(coefficient.name, alone, where[:, 0])] * bool(alone)
        self.names = [name for name, formulas, _ in self._sources for _ in formulas]
        self.times = (np.arange(_SAMPLES) + 0.5) * (t / _SAMPLES)
        self.values = self.at(self.times)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Shape (histories, times)."""
        found = [
            self._model.values(formulas, point[:, None].repeat(len(times), axis=1), times)
            for _, formulas, point in self._sources
        ]
        return np.nan_to_num(np.vstack([np.empty((0, len(times))), *found]), False, 0, 0, 0)

    def jumps(self) -> np.ndarray:
        """The times at which any history jumps, to rounding."""
        change = abs(np.diff(self.values))
        beside = np.pad(change, [(0, 0), (2, 2)], "reflect")
        usual = np.minimum(
            np.maximum(beside[:, :-4], beside[:, 1:-3]), np.maximum(beside[:, 3:-1], beside[:, 4:])
        )
        which, cell = np.nonzero(change > 8 * usual + 1e-9 * abs(self.values).max(axis=1)[:, None])
        cell, first = np.unique(cell, return_index=True)
        which, low, high = which[first], self.times[cell], self.times[cell + 1]
        before, after = self.values[which, cell], self.values[which, cell + 1]
        for _ in range(36 if 0 < len(cell) <= MAX_INTERVALS else 0):
            middle = (low + high) / 2
            value = self.at(middle)[which, np.arange(len(cell))]
            later = abs(value - before) < abs(value - after)
            low, high = np.where(later, middle, low), np.where(later, high, middle)
        return high

    def unresolved(self, nodes: np.ndarray) -> np.ndarray:
        """The intervals in which some history does what evenly spaced probes would not show."""
        shares = np.r_[1e-6, np.arange(1, _PROBES) / _PROBES, 1 - 1e-6]
        probes = (nodes[:-1, None] + np.diff(nodes)[:, None] * shares).ravel()
        interval, count = np.searchsorted(nodes, self.times) - 1, len(nodes) - 1
        held, found = np.maximum(np.bincount(interval, minlength=count), 1), np.zeros(count, bool)
        for fine, coarse in zip(self.values, self.at(probes)):
            missed = np.bincount(interval, abs(fine - np.interp(self.times, probes, coarse)), count)
            mean = np.bincount(interval, fine, count) / held
            done = np.bincount(interval, abs(fine - mean[interval]), count)
            found |= (missed > _UNRESOLVED * done) & (missed > _NEGLIGIBLE * abs(fine).sum())
        return found & (np.diff(nodes) > self._t / _SAMPLES)


def _parts_in_time(formulas: tuple[Formula, ...]) -> tuple[list[Formula], bool]:
    """The largest parts that depend on t alone, and whether t enters in any other way."""
    kinds: dict[Formula, set[str]] = {}
    alone: dict[Formula, None] = {}
    for part in in_order(formulas):
        own = {"place"} if part.operation == "coordinate" or "take" in part.operation else set()
        inner = [kinds.get(operand, set()) for operand in part.operands]
        kinds[part] = own.union({"time"} if part is TIME else (), *inner)
        if "place" in kinds[part]:
            alone |= {o: None for o, kind in zip(part.operands, inner) if kind == {"time"}}
    return list(alone), any(kinds.get(formula) == {"place", "time"} for formula in formulas)


def moments(model: Model, places: np.ndarray, t: float) -> np.ndarray:
    """Times from 0 to t, between which every coefficient changes plainly."""
    nodes = np.unique([0, *(time for time in model.breaks if 0 < time < t), t])
    if not any(coefficient.timed for coefficient in model.coefficients):
        return nodes
    histories = Histories(model, places, t)
    jumps = histories.jumps()
    named = abs(jumps[:, None] - nodes).min(axis=1) < 1e-12 * t
    nodes = np.unique(np.r_[nodes, jumps[~named]])
    while len(nodes) <= MAX_INTERVALS and (split := histories.unresolved(nodes)).any():
        nodes = np.unique(np.r_[nodes, (nodes[:-1] + np.diff(nodes) / 2)[split]])
    return nodes


def graded(nodes: np.ndarray) -> np.ndarray:
    """After something brief, f changes quickly for a while, so intervals grow by degrees."""
    result = list(nodes[:2])
    for node in nodes[2:]:
        while (
            node - result[-1] > 2 * _GRADING * (last := result[-1] - result[-2])
            and len(nodes) < 128
        ):
            result.append(result[-1] + _GRADING * max(last, 1e-8 * nodes[-1]))
            if result[-1] >= node:
                result.pop()
                break
        result.append(node)
    return np.array(result)


def find_pulse(model: Model, visited: np.ndarray, grid: TimeGrid) -> str | None:
    """A coefficient whose sum over these steps is far from its integral."""
    if (
        grid.endless
        or not 0 < grid.steps < _SAMPLES
        or not any(c.timed for c in model.coefficients)
    ):
        return None
    if any(
        function.calls and function.timed and function.route > 1
        for function in model.evaluator.functions
    ):
        return None  # the survey would take longer than many a run
    histories = Histories(model, np.linspace(visited[:, 0], visited[:, 1], 5).T[:, 1:-1], grid.t)
    lengths = np.repeat(np.diff(grid.nodes) / np.maximum(grid.counts, 1), grid.counts)
    stepped = histories.at(grid.middle_of(np.arange(grid.steps)))
    sums, integrals = stepped @ lengths / grid.t, histories.values.mean(axis=1)
    # Where a break names something briefer than the survey sees, the steps know better.
    allowed = (
        0.1 * abs(histories.values).mean(axis=1)
        + abs(stepped) @ (lengths < 2 * grid.t / _SAMPLES * 8) * 16 / _SAMPLES
    )
    for name in np.compress(abs(sums - integrals) > allowed, histories.names):
        return f"{name} changes between the steps in time; use a smaller dt, or give breaks"
    return None
