"""Brownian-bridge quasi-Monte-Carlo: paths whose coarse shape comes from given normals.

A path's *bridge normals* are in the order of the Brownian-bridge construction: one per axis for
where its noise ends, then for the midpoint, then for the quarters. The first few decide most of
the score, so they gain most from Sobol points and from importance sampling. The kernel fills in
the finer noise with pseudo-random numbers. Arrays of them have the shape (bridge size, paths).

Sums over paths use `einsum`, because the bits of a BLAS product may depend on its threads.
"""

import copy
import functools
import math
import threading
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..arrays import cycled
from ..kernel.walk import Ends
from ..model.model import Model
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from ..symbolic.expression import Formula
from .constants import FIRST_PATHS
from .time_nodes import Horizon

_NORMALS = 32  # per path, but for many dimensions; Sobol points gain little beyond that
_making = threading.Lock()  # so that threads do not each scramble the same sequence


class SamplingPlan(NamedTuple):
    """How the paths that count are walked."""

    guide: Formula | None  # what the model's own guide gains; None for plain paths
    nodes: tuple[float, ...]  # times, between which there are equally many steps
    steps: int = 8  # at least, in all
    seeks_modes: bool = True  # whether importance sampling of the noise may still help
    visited: np.ndarray | None = None  # the corners of a box around the pilot paths, (axes, 2)
    doubt_message: str | None = None  # why no result of this plan can be trusted
    to_beat: float = math.inf  # the relative variance beyond which plain paths would do better
    horizon: Horizon | None = None  # of a steady run, whose nodes are those of `horizon.later`
    variance: float = 0.0  # of the pilot paths' scores, over their squared mean

    def up_to(self, horizon: Horizon) -> "SamplingPlan":
        return self._replace(nodes=horizon.later.nodes, horizon=horizon, seeks_modes=False)


def bridge_size(dimensions: int) -> int:
    """Bridge normals per path: a power of two of segments in time, for each axis."""
    return dimensions * max(4, 2 ** int(math.log2(_NORMALS / dimensions)))


def is_bridged(model: Model, plan: SamplingPlan) -> bool:
    """Whether the paths' coarse shape comes from given normals, or all is pseudo-random.

    With local steps the bridge spans so little of a path that it serves only to shift it.
    """
    return plan.seeks_modes or not model.local_steps


def walk_levels(
    walker: Walker, starts: np.ndarray, plan: SamplingPlan, levels: list[int],
    normals: np.ndarray | None, numbers: np.ndarray, finest: int = 0,
) -> list[Ends]:  # fmt: skip
    """Walk the same Brownian paths with each number of steps in `levels`.

    There is one path for each of the `numbers`, and for each column of `normals`. They share out
    the `starts` (axes, n). Another call follows them too if it has the same `finest` level.
    """
    n, increments, walks = len(numbers), None, []
    if normals is not None and is_bridged(walker.model, plan):
        increments = _increments(normals.reshape(-1, len(starts), n))
    segments = 0 if increments is None else len(increments)
    for steps in levels:
        # Equal steps that span whole segments need none of the finer noise.
        whole = steps <= segments and not walker.model.local_steps
        pieces = segments if whole else max(*levels, finest, segments)
        grid = TimeGrid.with_steps(plan.nodes, steps, pieces // steps)
        walks.append(walker.walk(grid, cycled(starts, n), numbers, coarse_noise=increments))
    return walks


def _increments(normals: np.ndarray) -> np.ndarray:
    """From bridge normals to the standardised increment over each segment, by halving in place.

    Both have the shape (segments, axes, paths).
    """
    increments = np.empty(normals.shape)
    segments = 1
    increments[0] = normals[0]
    while segments < len(normals):
        halves = increments[:: len(normals) // (2 * segments)]
        midpoints = normals[segments : 2 * segments]
        np.subtract(halves[::2], midpoints, out=halves[1::2])
        halves[::2] += midpoints
        halves *= math.sqrt(0.5)
        segments *= 2
    return increments


def sobol_points(key: np.ndarray, scramble: int, size: int, indices: range) -> np.ndarray:
    """Part of one scrambled sequence, shape (1 + size, n): a uniform number, and then normals."""
    seed = (*key.tolist(), scramble)
    if indices.stop <= FIRST_PATHS:
        return _first_points(seed, size)[:, indices.start : indices.stop]
    return _points(seed, size, indices)


@functools.lru_cache(maxsize=64)
def _first_points(seed: tuple[int, ...], size: int) -> np.ndarray:
    """Kept, since all the points of a call begin with the same."""
    return _points(seed, size, range(FIRST_PATHS))


def _points(seed: tuple[int, ...], size: int, indices: range) -> np.ndarray:
    with _making:
        sequence = copy.copy(_sequence(seed, 1 + size)).reset()
    if indices.start:
        sequence.fast_forward(indices.start)
    points = np.add(sequence.random(len(indices)).T, 2.0**-31, order="C")  # never exactly 0
    ndtri(points[1:], out=points[1:])
    return points


@functools.lru_cache(maxsize=256)
def _sequence(seed: tuple[int, ...], size: int) -> qmc.Sobol:
    return qmc.Sobol(size, bits=30, rng=np.random.default_rng(seed))
