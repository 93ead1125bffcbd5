"""The nodes in time: `solve` takes equally many steps between each two, so they grade the steps.

Backward paths start at the last node, t, and end at the first, 0.
"""

import numpy as np

from .._diagnostics.history import graded
from .._model.model import Model
from .._sampling.time_grid import narrowing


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


def singular_nodes(model: Model, x: np.ndarray, t: float) -> np.ndarray:
    """Nodes that shorten the steps where the paths are near a singularity.

    That is at first if x is beside a singular wall or in an absorbing corner, and at last if the
    paths close in on a `Point`.
    """
    diffusion = model.dynamics.values(model.equation.diagonal, x, t)
    singular, absorbing = [], []  # the times in which paths diffuse to such walls
    for face, wall in model.faces:
        if diffusion[face.axis] > 0:
            time = (x[face.axis] - face.place) ** 2 / (8 * diffusion[face.axis])
            if face.singular:
                singular.append(time)
            if wall.absorbs:
                absorbing.append(time)
    corner = sorted(absorbing)[1:2]  # it takes two walls to make one
    least = max(min([*singular, *corner, t]), 1e-3 * t if len(x) == 1 else 1e-8 * t)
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
