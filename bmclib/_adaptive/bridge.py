"""Paths whose coarse shape is given, so that it can be spread evenly or shifted.

An outline is a vector of standard normals in the order of the Brownian-bridge construction:
where the noise ends, then its midpoint, then its quarters. The first few decide most of a score.
"""

import copy
import functools
import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker
from .._symbolic.expression import Formula

_NORMALS = 32  # per outline, but for many dimensions
_BATCH = 4096
_making = threading.Lock()


class SamplingPlan(NamedTuple):
    """How the paths that count are walked."""

    guide: Formula | None  # what the model's own guide gains; None for plain paths
    nodes: tuple[float, ...]  # times, between which there are equally many steps
    steps: int = 8  # at least, in all
    resamplings: int = 0
    scouted: bool = True  # whether shifts of the noise may still find a better route
    visited: np.ndarray | None = None  # the hull of the pilot paths
    doubt: str | None = None
    timeless: bool = False  # it serves for any end time
    to_beat: float = math.inf  # the relative variance beyond which plain paths would do better

    def until(self, t: float) -> "SamplingPlan":
        return self._replace(nodes=tuple(np.multiply(self.nodes, t / self.nodes[-1])))


def outline_size(dimensions: int) -> int:
    """Normals per outline: a power of two of segments for each axis."""
    return dimensions * max(4, 2 ** int(math.log2(_NORMALS / dimensions)))


def walk_outlines(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, levels: list[int], normals: np.ndarray,
    first: int, stop: np.ndarray | None,
) -> list[Any]:  # fmt: skip
    """The `Ends` of the same Brownian paths from x, walked with each number of steps.

    `normals` has shape (outline size, paths), and the paths are numbered from `first`.
    """
    n = normals.shape[1]
    increments = _increments(normals.reshape(-1, len(x), n))
    start, numbers = x[:, None].repeat(n, axis=1), first + np.arange(n)
    walks = []
    for steps in levels:
        if plan.resamplings:  # which path is copied must not depend on the noise still to come
            grid, outline = (
                TimeGrid.with_steps(plan.nodes, steps, max(levels) // steps, plan.resamplings),
                None,
            )
        else:  # steps that span whole segments need no bridge within them
            pieces = max(levels) if steps > len(increments) else len(increments)
            grid, outline = TimeGrid.with_steps(plan.nodes, steps, pieces // steps), increments
        walks.append(walker.walk(grid, start, numbers, stop, outline=outline))
    return walks


def _increments(details: np.ndarray) -> np.ndarray:
    """The standardised increment over each segment, by halving the segments in place."""
    increments, segments = np.empty(details.shape), 1
    increments[0] = details[0]
    while segments < len(details):
        halves = increments[:: len(details) // (2 * segments)]
        np.subtract(halves[::2], details[segments : 2 * segments], out=halves[1::2])
        halves[::2] += details[segments : 2 * segments]
        halves *= math.sqrt(0.5)
        segments *= 2
    return increments


def find_turn(normals: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """Reflections that line the first normals up with what decides where paths end.

    Sobol points are most even in their first coordinates. Under friction the late noise counts
    most, and not the total that the bridge puts first. A turned normal is still a normal.
    """
    normals, ends = (a - a.mean(axis=1, keepdims=True) for a in (normals, ends))
    ends = ends / np.maximum(abs(ends).max(axis=1, keepdims=True), 1e-300)
    # einsum, because the bits of a BLAS product may depend on its threads.
    overlap = np.einsum("sp,ap->sa", normals, ends)
    fits = np.linalg.solve(np.einsum("sp,rp->sr", normals, normals), overlap)
    explained = (fits * overlap).sum(axis=0) > 0.7 * (ends**2).sum(axis=1)
    if not explained.any():
        return []
    packed, scales = np.linalg.qr(fits[:, explained], mode="raw")
    mirrors = np.triu(packed, 1) + np.eye(*packed.shape)
    return list(mirrors * np.sqrt(scales)[:, None])[::-1]


def turned(normals: np.ndarray, turn: list[np.ndarray]) -> np.ndarray:
    for mirror in turn:
        normals = normals - mirror[:, None] * np.einsum("s,sp->p", mirror, normals)
    return normals


def sobol_points(
    key: np.ndarray, scramble: int, size: int, indices: range
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Part of one scrambled sequence, in batches: first index, n uniforms, (size, n) normals."""
    from .._kernel.quantile import make_normal  # imports SciPy

    with _making:
        sequence = copy.copy(_sequence((*key.tolist(), scramble), 1 + size)).reset()
    if indices.start:
        sequence.fast_forward(indices.start)
    for first in indices[::_BATCH]:
        points = sequence.random(min(_BATCH, indices.stop - first))
        points = np.add(points.T, 2.0**-31, order="C")  # never exactly 0
        make_normal(points[1:].reshape(-1))
        yield first, points[0], points[1:]


@functools.lru_cache(maxsize=256)
def _sequence(seed: tuple[int, ...], size: int) -> Any:
    from scipy.stats import qmc  # slow to import, and only `solve` needs it

    return qmc.Sobol(size, bits=30, rng=np.random.default_rng(seed))
