"""Surveying the coefficients in time, apart from the paths, for what the steps would pass over.

A history is one formula at one place, sampled finely over the whole run. From the histories
`solve` gets its time nodes, and a run with a fixed `dt` its warning of a pulse.
"""

from collections.abc import Iterator

import numpy as np

from bmclib.results import midpoints

from ..arrays import hull
from ..model.algebra import depending_on
from ..model.jumps import find_jumps
from ..model.model import Model
from ..symbolic.expression import Formula, in_order, varies
from ..symbolic.function import Route, calls_python
from .probes import Probes, on_own_face
from .suspects import find_zeros

MAX_INTERVALS = 2**12
_SAMPLES = 2**17  # anything that lasts 1e-5 of the run holds one
_LADDER = 2.0 ** np.arange(-40, -13)  # shares of the run, from beyond rounding to a few samples
_FLANK = 0.01  # of a history's greatest size: a change between two of those that needs a node
_LEAST_STEPS = 8  # that an interval gets
_UNRESOLVED = 0.04  # of what a history does within an interval, the share that those may miss
_NEGLIGIBLE = 1e-7  # of a history's integral: the best accuracy that `solve` offers
_GRADING = 4  # an interval that is put in is so many times as long as the one before it
_MOST_GRADED = 128  # nodes; with more, grading them all would cost too many steps
_PULSE = 0.1  # of a history's mean size: the error allowed to the steps' sum
_BRIEF = 16  # samples, below which a step resolves more than the survey does


class Histories:
    """Each timed coefficient at some `places` (axes, n), and each part of it in t alone.

    `values` has the shape (histories, samples), and `names` gives each history's coefficient.
    """

    def __init__(self, model: Model, places: np.ndarray, t: float) -> None:
        self._model = model
        self._places, self._t = places, t
        self._sources: list[tuple[list[Formula], np.ndarray]] = []
        self.names: list[str] = []
        for coefficient in model.timed_coefficients:
            where = on_own_face(model, coefficient, places)
            in_time_alone, mixed = _parts_in_time(coefficient.entries)
            points = np.unique(where, axis=1).T
            if calls_python(coefficient.functions):
                points = points[:2]  # calls of Python are slow
            elif not mixed:
                points = points[:1]
            entries: list[Formula] = [*filter(varies, coefficient.entries)]
            sources = [(entries, point) for point in points]
            if in_time_alone:  # these show a pulse even if it acts at none of the places
                sources.append((in_time_alone, where[:, 0]))
            self._sources += sources
            self.names += [coefficient.name for formulas, _ in sources for _ in formulas]
        self.times = (np.arange(_SAMPLES) + 0.5) * (t / _SAMPLES)
        self.values = self.at(self.times)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Shape (histories, ...), with 0 for what is not finite."""
        found = [self._model.values(formulas, point, times) for formulas, point in self._sources]
        return np.nan_to_num(np.vstack(found), copy=False, posinf=0, neginf=0)

    def edges(self) -> np.ndarray:
        """The times of jumps, and of the flanks of pulses that are too brief for the samples.

        A formula shows where those may be, however brief they are.
        """
        t, box = self._t, hull(self._places)
        timed = self._model.timed_coefficients
        zeros = np.hstack([0, *(find_zeros(self._model, c, box, (0, t))[-1] for c in timed)])
        ladders = (np.unique(zeros)[:, None] + t * np.r_[-_LADDER[::-1], _LADDER]).clip(0, t)
        near = self.at(ladders)  # (histories, zeros, rungs)
        times, order = np.unique(np.r_[self.times, ladders.ravel()], return_index=True)
        values = np.hstack([self.values, near.reshape(len(near), -1)])[:, order]
        steep = (abs(np.diff(near)) > _FLANK * abs(values).max(axis=1)[:, None, None]).any(axis=0)
        jumps = find_jumps(self.at, times, values)
        before, after = self.at((jumps - t * _LADDER[0]).clip(0)), self.at(jumps)
        sheer = np.sort(jumps[(abs(after - before) > _FLANK * abs(after + before)).any(axis=0)])
        steep &= np.diff(np.searchsorted(sheer, ladders)) == 0  # a true jump needs no more nodes
        return np.union1d(jumps, np.r_[ladders[:, 1:][steep], ladders[:, :-1][steep]])

    def unresolved(self, nodes: np.ndarray) -> np.ndarray:
        """In which intervals some history is far from its linear interpolant on the least steps."""
        lengths = np.diff(nodes)
        # The ends are drawn in, since a history may jump at a node.
        shares = np.linspace(0, 1, _LEAST_STEPS + 1).clip(1e-6, 1 - 1e-6)
        knots = (nodes[:-1, None] + lengths[:, None] * shares).ravel()
        interval = np.searchsorted(nodes, self.times) - 1

        def sums(samples: np.ndarray | None) -> np.ndarray:
            return np.bincount(interval, samples, len(lengths))

        counts = np.maximum(sums(None), 1)
        found = np.zeros(len(lengths), bool)
        for fine, coarse in zip(self.values, self.at(knots)):
            missed = sums(abs(fine - np.interp(self.times, knots, coarse)))
            variation = sums(abs(fine - (sums(fine) / counts)[interval]))
            found |= missed > np.maximum(_UNRESOLVED * variation, _NEGLIGIBLE * abs(fine).sum())
        return found & (lengths > self._t / _SAMPLES)


def _parts_in_time(formulas: tuple[Formula, ...]) -> tuple[list[Formula], bool]:
    """The largest inner parts that depend on t alone, and whether a formula has both x and t."""
    parts = in_order(formulas)
    spatial, timed = depending_on(parts, "coordinate", "take"), depending_on(parts, "time")
    operands = dict.fromkeys(o for part in parts if part in spatial for o in part.operands)
    alone = [o for o in operands if o in timed and o not in spatial]
    return alone, bool(spatial.intersection(timed, formulas))


def resolving_nodes(model: Model, places: np.ndarray, t: float) -> np.ndarray:
    """Time nodes from 0 to t, between which every coefficient changes smoothly at `places`.

    They are the problem's breaks and the jumps, and then the midpoints of unresolved intervals.
    """
    nodes = np.unique([0, *(time for time in model.breaks if 0 < time < t), t])
    if not model.timed_coefficients:
        return nodes
    histories = Histories(model, places, t)
    jumps = histories.edges()
    known = abs(jumps[:, None] - nodes).min(axis=1) < 1e-12 * t
    nodes = np.union1d(nodes, jumps[~known])
    while len(nodes) <= MAX_INTERVALS and (split := histories.unresolved(nodes)).any():
        nodes = np.union1d(nodes, (nodes[:-1] + np.diff(nodes) / 2)[split])
    return nodes


def graded(nodes: np.ndarray) -> np.ndarray:
    """A geometrically graded mesh: after something brief, f changes quickly for a while."""
    if len(nodes) >= _MOST_GRADED:
        return np.array(nodes)
    result = list(nodes[:2])
    for node in nodes[2:]:
        while node - result[-1] > 2 * _GRADING * (last := result[-1] - result[-2]):
            between = result[-1] + _GRADING * max(last, 1e-8 * nodes[-1])
            if between >= node:
                break
            result.append(between)
        result.append(node)
    return np.array(result)


def pulse(probes: Probes) -> Iterator[str]:
    """A coefficient whose midpoint sum over the steps is far from its integral in time."""
    model, grid = probes.model, probes.grid
    if grid.endless or grid.steps >= _SAMPLES or not model.timed_coefficients:
        return
    if any(f.timed and f.route == Route.POINTS for f in model.evaluator.functions):
        return  # the survey would take longer than many a run
    diagonal = np.linspace(probes.visited[:, 0], probes.visited[:, 1], 5, axis=1)
    histories = Histories(model, diagonal[:, 1:-1], grid.t)
    shares = np.repeat(np.diff(grid.nodes) / np.maximum(grid.counts, 1), grid.counts) / grid.t
    stepped = histories.at(grid.middle_of(np.arange(grid.steps)))
    error = abs(stepped @ shares - histories.values.mean(axis=1))
    # Where a break names something briefer than the survey sees, the steps know better.
    brief = _BRIEF / _SAMPLES
    allowed = _PULSE * abs(histories.values).mean(axis=1) + brief * abs(stepped) @ (shares < brief)
    # What lies between two jumps may be too brief for the survey too.
    edges = np.unique(np.r_[0, histories.edges(), grid.t])
    lengths = np.diff(edges) / grid.t
    hidden = (lengths < brief) & (np.diff(grid.step_at(edges)) < 0.99)
    error += abs(histories.at(midpoints(edges))) @ (lengths * hidden)
    for name in np.compress(error > allowed, histories.names):
        yield f"{name} changes between the steps in time; use a smaller dt, or give breaks"
