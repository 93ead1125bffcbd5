"""Surveying the coefficients in time, apart from the paths, for what the steps would pass over.

A history is one formula at one place, sampled finely over the whole run. From the histories `solve`
gets its time nodes, in `adaptive.resolving`, and a run with a fixed `dt` its check for a pulse.
"""

import numpy as np

from ..arrays import hull
from ..model.algebra import depending_on
from ..model.jumps import find_jumps
from ..model.model import Model
from ..symbolic.expression import Formula, in_order, varies
from ..symbolic.function import calls_python
from .suspects import find_zeros, on_own_face

SAMPLES = 2**17  # anything that lasts 1e-5 of the run holds one
_LADDER = 2.0 ** np.arange(-40, -13)  # shares of the run, from beyond rounding to a few samples
_FLANK = 0.01  # of a history's greatest size: a change between two of those that needs a node


class Histories:
    """Each timed coefficient at some `places` (axes, n), and each part of it in t alone.

    `names` gives each history's coefficient, and `times` are the even samples.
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
            if calls_python(coefficient.functions) or not mixed:
                points = points[: 1 + mixed]  # calls of Python are slow
            entries: list[Formula] = [*filter(varies, coefficient.entries)]
            sources = [(entries, point) for point in points]
            if in_time_alone:  # these show a pulse even if it acts at none of the places
                sources.append((in_time_alone, where[:, 0]))
            self._sources += sources
            self.names += [coefficient.name for formulas, _ in sources for _ in formulas]

        self.times = (np.arange(SAMPLES) + 0.5) * (t / SAMPLES)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Shape (histories, ...), with 0 for what is not finite."""
        found = [self._model.values(formulas, point, times) for formulas, point in self._sources]
        return np.nan_to_num(np.vstack(found), copy=False, posinf=0, neginf=0)

    def edges(self) -> np.ndarray:
        """The times of jumps, and of the flanks of pulses that are too brief for the samples.

        Both lie at the zeros of the formulas' switches, so a ladder of times closes in on each.
        """
        t, box = self._t, hull(self._places)
        timed = self._model.timed_coefficients
        zeros = np.hstack([0, *(find_zeros(self._model, c, box, (0, t))[-1] for c in timed)])
        ladders = (np.unique(zeros)[:, None] + t * np.r_[-_LADDER[::-1], _LADDER]).clip(0, t)
        times = np.union1d(self.times, ladders)
        jumps = find_jumps(self.at, times)

        greatest = abs(self.at(times)).max(axis=1)[:, None, None]
        steep = (abs(np.diff(self.at(ladders))) > _FLANK * greatest).any(axis=0)  # between rungs
        before, after = self.at((jumps - t * _LADDER[0]).clip(0)), self.at(jumps)
        sheer = np.sort(jumps[(abs(after - before) > _FLANK * abs(after + before)).any(axis=0)])
        steep &= np.diff(np.searchsorted(sheer, ladders)) == 0  # a true jump needs no more nodes
        return np.union1d(jumps, np.r_[ladders[:, 1:][steep], ladders[:, :-1][steep]])


def _parts_in_time(formulas: tuple[Formula, ...]) -> tuple[list[Formula], bool]:
    """The largest inner parts that depend on t alone, and whether a formula has both x and t."""
    parts = in_order(formulas)
    spatial, timed = depending_on(parts, "coordinate", "take"), depending_on(parts, "time")
    operands = dict.fromkeys(o for part in parts if part in spatial for o in part.operands)
    alone = [o for o in operands if o in timed and o not in spatial]
    return alone, bool(spatial.intersection(timed, formulas))
