"""The times between which `solve` takes equally many steps."""

import numpy as np

from .._diagnostics.history import graded
from .._kernel import block as rows
from .._model.model import Model
from .._sampling.time_grid import narrowing


def time_nodes(t: float, intervals: int, first: float) -> np.ndarray:
    """For a guide. They crowd toward the `first` share of t, where f leaves Φ, and toward t."""
    share = np.unique(np.r_[0, np.geomspace(1e-9, 1, 200), 1 - np.geomspace(1e-4, 1, 100), 1])
    early, late = np.log1p(share / first), -np.log1p((1 - share) / 3e-2)
    count = 0.5 * share + 0.38 * early / early[-1] + 0.12 * (1 - late / late[0])
    return t * np.r_[np.interp(np.arange(intervals) / intervals, count, share), 1]


def from_the_start(t: float, first: float, intervals: int) -> np.ndarray:
    """Intervals that grow in proportion to the time walked, once that exceeds `first`."""
    walked = first * np.expm1(np.linspace(np.log1p(t / first), 0, intervals + 1))
    return walked[0] - walked


def first_moments(model: Model, x: np.ndarray, t: float) -> np.ndarray:
    """Short steps at first, for paths that start beside a pole or in an absorbing corner.

    And short steps at last, for paths that close in on a `Point`.
    """
    equation, singular, absorbing = model.equation, [], []
    own = model.values(
        [equation.entry(a, a) for a in range(len(x))], model.dynamics.off_walls(x[:, None]), t
    )[:, 0]
    for axis, side in np.ndindex(len(x), 2):
        wall = model.walls[axis][side]
        time = (x[axis] - wall.place) ** 2 / (8 * own[axis]) if own[axis] > 0 else np.inf
        singular += [time] * equation.singular(axis)[side]
        absorbing += [time] * (wall.rule == rows.ABSORB)
    least = min([*singular, *sorted(absorbing)[1:2], t])
    least = max(least, 1e-3 * t if len(x) == 1 else 1e-8 * t)
    first = t - least * 4.0 ** np.arange(np.floor(np.log(t / least) / np.log(4)) - 1)
    return np.r_[first, narrowing(model, 0.16 * t, 0.4, 9) if model.release else []]


def joined(needed: np.ndarray, wished: np.ndarray) -> np.ndarray:
    """All the `needed` nodes and about the `wished` ones, with a power of two of intervals."""
    needed = graded(needed)
    spacing = np.minimum(np.diff(wished, prepend=-np.inf), np.diff(wished, append=np.inf))
    apart = abs(wished[:, None] - needed).min(axis=1) > 0.3 * spacing
    nodes = np.unique(np.r_[needed, wished[apart]])
    while (count := len(nodes) - 1) & (count - 1):
        lengths = np.diff(nodes)
        longest = np.argsort(-lengths, kind="stable")[
            : min(2 ** count.bit_length() - count, count // 8 + 1)
        ]
        nodes = np.unique(np.r_[nodes, nodes[longest] + lengths[longest] / 2])
    return nodes
