"""Roughly when what a `Point` releases arrives at x, by the heat kernel of free space.

That kernel goes as age^(−d/2) exp(−(distance − speed × age)² / (4 age)), if lengths are in units of
√D. It only tells `releases` where to begin: their sum checks its own ends.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..model.pace import Timescales

_EARLY = 14  # e-folds by which the heat kernel is lower at the first node than at its peak
_PASSED = 3  # times the age of the peak, after which a front in a straight flow has gone by


class Arrival(NamedTuple):
    """Ages of a release, as seen from x."""

    first: float  # before which next to nothing has come
    peak: float
    blurred: float  # after which no sharp front can come any more
    settled: float  # after which no wall can turn mass back for the first time
    speed: float  # the greatest on the way, in units of √D


def arrival(model: Model, x: np.ndarray, t: float, rtol: float) -> Arrival:
    """For releases no older than t."""
    longest = max(Timescales(model).seen_from(x[:, None]), default=0) or min(t, 1)
    nearest, farthest, speed = _journey(model, x)
    reach, d = math.sqrt(min(t, longest)), len(x)
    if d == 1:  # the releases of an age below rtol² add only the share rtol, even at the source
        nearest = max(nearest, (rtol or 0.01) * reach)
    nearest = nearest or reach  # along axes that do not diffuse
    peclet = speed * nearest
    peak = min(t, nearest**2 / (d + math.hypot(d, peclet)))
    # The first age is the one at which the kernel's exponent is greater by `_EARLY`.
    exponent = _EARLY + (nearest - speed * peak) ** 2 / (4 * peak)
    first = (nearest / (math.sqrt(exponent) + math.sqrt(exponent + peclet))) ** 2
    # A flow that bends, or goes round, may bring a front back until diffusion has blurred it.
    straight = not (model.velocity.varies or any(model.periodic))
    settled = max(farthest**2, longest)
    return Arrival(first, peak, _PASSED * peak if straight else settled, settled, speed)


def _journey(model: Model, x: np.ndarray) -> tuple[float, float, float]:
    """The least and the greatest distance from the source to x, and the greatest speed.

    Lengths are in units of √D, as it is on the straight way, which is the shorter one on a ring.
    """
    x0, widths = np.array(model.point_source), model.widths
    low, _ = np.transpose(model.box)
    way, rings = x - x0, np.array(model.periodic)
    way[rings] -= widths[rings] * np.rint(way[rings] / widths[rings])
    points = x0 + np.outer(np.linspace(0.02, 0.98, 25), way)
    points[:, rings] = low[rings] + (points - low)[:, rings] % widths[rings]
    times = model.region.time(np.linspace(0, 1, len(points)))
    diffusion, flow = np.split(model.values(model.diagonal_and_flow, points.T, times), 2)
    resistance = 1 / np.where(diffusion > 0, diffusion, np.inf)
    distances, speed = np.sqrt(way**2 @ resistance), np.sqrt((flow**2 * resistance).sum(0).max())
    return float(distances.min()), float(distances.max()), float(speed)
