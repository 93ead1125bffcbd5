"""The nodes in time that the coefficients call for: at each jump, and close where they bend."""

from functools import partial

import numpy as np

from ...results import midpoints
from ..diagnostics.history import SAMPLES, Histories
from ..model.model import Model
from .constants import FLOOR

MAX_INTERVALS = 2**12  # with eight steps or more in each, a path is then too dear
_LEAST_STEPS = 8  # that an interval gets
_UNRESOLVED = 0.04  # of what a history does within an interval, the share that those may miss


def resolving_nodes(model: Model, places: np.ndarray, t: float) -> np.ndarray:
    """Time nodes from 0 to t, between which every coefficient changes smoothly at `places`.

    They are the problem's breaks and the jumps, and then the midpoints of unresolved intervals.
    """
    nodes = np.unique([0, *(time for time in model.breaks if 0 < time < t), t])
    if not model.timed_coefficients:
        return nodes
    histories = Histories(model, places, t)
    jumps, samples = histories.edges(), histories.at(histories.times)
    known = abs(jumps[:, None] - nodes).min(axis=1) < 1e-12 * t  # but for rounding
    nodes = np.union1d(nodes, jumps[~known])
    while len(nodes) <= MAX_INTERVALS and (split := _unresolved(histories, samples, nodes)).any():
        nodes = np.union1d(nodes, midpoints(nodes)[split])
    return nodes


def _unresolved(histories: Histories, samples: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """In which intervals some history is far from its linear interpolant on the least steps."""
    lengths = np.diff(nodes)
    # The ends are drawn in, since a history may jump at a node.
    shares = np.linspace(0, 1, _LEAST_STEPS + 1).clip(1e-6, 1 - 1e-6)
    knots = (nodes[:-1, None] + lengths[:, None] * shares).ravel()
    interval = np.searchsorted(nodes, histories.times) - 1  # of each sample
    sums = partial(np.bincount, interval, minlength=len(lengths))
    counts = np.maximum(sums(), 1)
    found = np.zeros(len(lengths), bool)
    for fine, coarse in zip(samples, histories.at(knots)):
        missed = sums(abs(fine - np.interp(histories.times, knots, coarse)))
        variation = sums(abs(fine - (sums(fine) / counts)[interval]))
        found |= missed > np.maximum(_UNRESOLVED * variation, FLOOR * abs(fine).sum())
    return found & (lengths > nodes[-1] / SAMPLES)
