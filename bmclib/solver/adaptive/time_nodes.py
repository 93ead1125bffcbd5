"""The nodes in time: `solve` takes equally many steps between each two, so they grade the steps.

Backward paths start at the last node, t, and end at the first, 0.
"""

from typing import NamedTuple

import numpy as np

from bmclib.statistics import positive_or

from ..diagnostics.history import graded
from ..model.model import Model
from ..sampling.time_grid import narrowing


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
    """Nodes at which to fit a guide, by equidistribution.

    Half are even in time. The others are even in the log of the time since 0, down to the share
    `first` of t, since f leaves Φ quickly, or in the log of the time until t, where paths start.
    """
    share = np.unique(np.r_[0, np.geomspace(1e-9, 1, 200), 1 - np.geomspace(1e-4, 1, 100), 1])
    early = np.log1p(share / first)
    late = -np.log1p((1 - share) / 3e-2)
    nodes_below = 0.5 * share + 0.38 * early / early[-1] + 0.12 * (1 - late / late[0])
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
    diffusion = positive_or(model.dynamics.values(model.equation.diagonal, starts, t), np.nan)
    faces, walls = zip(*model.faces)
    # The times in which paths diffuse to each face, shape (faces, n)
    times = np.array([(starts[f.axis] - f.place) ** 2 / (8 * diffusion[f.axis]) for f in faces])
    singular = times[[face.singular for face in faces]]
    corner = np.sort(times[[wall.absorbs for wall in walls]], axis=0)[1:2]  # it takes two walls
    soonest = np.fmin.reduce(np.r_[singular.ravel(), corner.ravel(), t])
    least = max(soonest, 1e-3 * t if len(starts) == 1 else 1e-8 * t)
    first = t - least * 4.0 ** np.arange(np.floor(np.log(t / least) / np.log(4)) - 1)
    return np.r_[first, narrowing(model, 0.16 * t, 0.4, 9) if model.release else []]


def merged_nodes(needed: np.ndarray, wished: np.ndarray) -> np.ndarray:
    """All the `needed` nodes, and those of the `wished` ones that are not right beside them.

    The longest intervals are then halved until there is a power of two of them, as the levels need.
    """
    needed = graded(needed)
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
