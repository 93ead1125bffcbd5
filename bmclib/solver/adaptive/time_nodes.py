"""The nodes in time: `solve` takes equally many steps between each two, so they grade the steps.

Backward paths start at the last node, t, and end at the first, 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ...statistics import positive_or
from ..model.model import Model
from ..sampling.time_grid import narrowing
from ..symbolic.expression import TIME, Formula, take
from ..symbolic.splines import find_cell

# Shares of a guide's nodes: even in time, crowded toward 0, where f leaves Φ quickly, and crowded
# toward t, where the paths leave their start.
_EVEN, _EARLY, _LATE = 0.5, 0.38, 0.12
_SETTING_OUT = 0.03  # of t: within this of the end the late nodes are even
_SHORTEST = 1e-3, 1e-8  # of t: the first interval in one dimension, and where there are corners
# The steps toward a `Point` shrink from this share of t, by this ratio, at least so many times.
_CLOSING, _SHRINKING, _SHRINKS = 0.16, 0.4, 9


class Horizon(NamedTuple):
    """When the paths of a steady run that are still about are ended, and an earlier time to check.

    On a plane f nears its limit only as 1 / log t, so the two are apart in the log of the time.
    """

    unit: float  # the problem's longest time scale
    earlier: float  # in that unit

    @classmethod
    def first(cls, unit: float, rtol: float) -> "Horizon":
        """In space, what is still to come falls as one over the root of the time."""
        return cls(unit, (10 / np.clip(rtol or 1e-3, 1e-7, 0.03)) ** 2)

    @property
    def later(self) -> "Horizon":
        return Horizon(self.unit, self.earlier**1.5)

    @property
    def nodes(self) -> tuple[float, float]:
        return 0.0, self.unit * self.earlier


def guide_nodes(t: float, intervals: int, first: float) -> np.ndarray:
    """Nodes at which to fit a guide, by equidistribution. They crowd down to `first` × t."""
    share = np.r_[0, np.geomspace(1e-9, 1e-3), np.linspace(2e-3, 1, 500)]  # of t
    since_start, until_end = np.log1p(share / first), np.log1p((1 - share) / _SETTING_OUT)
    early, late = since_start / since_start[-1], 1 - until_end / until_end[0]
    nodes_below = _EVEN * share + _EARLY * early + _LATE * late
    return t * np.r_[np.interp(np.arange(intervals) / intervals, nodes_below, share), 1]


def geometric_nodes(t: float, first: float, intervals: int) -> np.ndarray:
    """Intervals that grow in proportion to the time walked, once that exceeds `first`."""
    walked = first * np.expm1(np.linspace(np.log1p(t / first), 0, intervals + 1))
    return walked[0] - walked


def singular_nodes(model: Model, starts: np.ndarray, t: float) -> np.ndarray:
    """Nodes that shorten the steps where the paths are near a singularity.

    That is at first if any of the `starts` (axes, n) is beside a singular wall or in an absorbing
    corner, and at last if the paths close in on a `Point`.
    """
    if model.steady:
        return np.empty(0)
    diffusion = positive_or(model.dynamics.values(model.diagonal, starts, t), np.nan)
    faces, walls = zip(*model.faces)
    # The times in which paths diffuse to each face, shape (faces, n)
    times = np.array([(starts[f.axis] - f.place) ** 2 / (8 * diffusion[f.axis]) for f in faces])
    singular = times[[face.singular for face in faces]]
    corner = np.sort(times[[wall.absorbs for wall in walls]], axis=0)[1:2]  # it takes two walls
    soonest = np.fmin.reduce(np.r_[singular, corner], axis=None, initial=t)
    least = max(soonest, t * _SHORTEST[len(starts) > 1])
    opening = t - least * 4.0 ** np.arange(int(math.log(t / least, 4)) - 1)
    closing = narrowing(model, _CLOSING * t, _SHRINKING, _SHRINKS) if model.release else ()
    return np.r_[opening, closing]


def merged_nodes(needed: np.ndarray, wished: np.ndarray) -> np.ndarray:
    """All the `needed` nodes, and those of the `wished` ones that are not right beside them.

    The longest intervals are then halved until there is a power of two of them, as the levels need.
    """
    spacing = np.minimum(np.diff(wished, prepend=-np.inf), np.diff(wished, append=np.inf))
    apart = abs(wished[:, None] - needed).min(axis=1) > 0.3 * spacing
    nodes = np.union1d(needed, wished[apart])
    while (count := len(nodes) - 1).bit_count() > 1:
        lengths = np.diff(nodes)
        # An eighth at a time, so that a very long interval is halved again.
        halved = min(2 ** count.bit_length() - count, count // 8 + 1)
        longest = np.argsort(-lengths, kind="stable")[:halved]
        nodes = np.union1d(nodes, nodes[longest] + lengths[longest] / 2)
    return nodes


def between_nodes(nodes: np.ndarray, table: np.ndarray, cell: Formula = 0) -> list[Formula]:
    """Formulas for k numbers that go linearly in time, from their `table` (nodes, cells, k).

    `cell` picks among the cells. A table with one node has one cell, and holds at all times.
    """
    _, cells, k = table.shape
    if len(table) == 1:
        return table.ravel().tolist()
    rates = np.diff(table, axis=0) / np.diff(nodes)[:, None, None]
    flat = np.concatenate([table[:-1], rates], axis=2).ravel()
    interval = find_cell(nodes, TIME)
    start, elapsed = (interval * cells + cell) * (2.0 * k), TIME - take(nodes, interval)
    return [take(flat, start, j) + take(flat, start, k + j) * elapsed for j in range(k)]
