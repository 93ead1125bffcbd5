"""Pilot runs that choose their own steps, and show where paths go and how their weights vary.

Points have the shape (axes, n) throughout, and a relative variance is one over the squared mean.
"""

import math
import statistics
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import cycled, finite_or
from ..kernel.walk import Ends
from ..model.algebra import dot
from ..model.model import Model
from ..model.pace import CROSSING, Timescales
from ..problem.errors import NumericalFailure
from ..sampling.streams import Pilot
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from ..symbolic.expression import Formula

PATHS = 256  # of a pilot run
POOR = 10  # a relative variance so high that it may well be higher than the pilots show,
SANE = 50  # and one beyond which paths lead nowhere useful
_MOST_STEPS = 512  # in one interval
_LOCAL_STEPS, _MOST_LOCAL_STEPS = 16, 2**13  # nominally, and before a pilot is broken off
_AT_STAKE = 1e-3  # of the answer: an interval on which less still rides needs no short steps
_FOR_EVER = 1e6  # lifetimes of a steady run's paths


class PilotRun(NamedTuple):
    """Its arrays run over the nodes, or over the intervals between them, from t = 0 up."""

    clouds: np.ndarray  # (nodes, axes, paths): where the paths were, resampled by their weight
    worth: np.ndarray  # at each node, the mean of f e^(−g) over its cloud
    gains: np.ndarray  # the relative variance that the weights gain in each interval
    variance: float  # all that, and the final score's
    steps: int  # between two nodes, that the drift needs

    @property
    def weight_variance(self) -> float:
        return float(self.gains.sum())


def run_pilot(
    walker: Walker, starts: np.ndarray, nodes: np.ndarray, n: int = PATHS, weighted: bool = True
) -> PilotRun | None:
    """Sequential Monte Carlo from the last node back to 0, with systematic resampling at each.

    The n paths share out the `starts`. None if they overflow, or meet a bad coefficient.
    """
    random, model = np.random.default_rng(walker.key[1:]), walker.model
    clouds, stages, ones = [cycled(starts, n)], [], np.ones(n)
    rate = 0 if model.local_steps else _step_rate(model)
    try:
        for j in range(len(nodes) - 1, 0, -1):
            times = nodes[j - 1 : j + 1]
            numbers = Pilot.GUIDE.numbers(n, j)
            rates = finite_or(model.dynamics.values([rate], clouds[-1], times.mean())[0], 0)
            usual = np.sort(rates)[n * 4 // 5]  # a few paths beside a singular wall must not decide
            steps = math.ceil(np.clip(np.ptp(times) * usual, 1, _MOST_STEPS))
            walked = _LOCAL_STEPS if model.local_steps else 2 * steps
            grid = replace(TimeGrid.with_steps(times, walked), most_steps=_MOST_LOCAL_STEPS)
            ends = walker.walk(grid, clouds[-1], numbers)
            weight = ends.weight if weighted else ones
            scored = abs(ends.gathered) + abs(ends.exited).sum(axis=(0, 1))
            # Under a guide u is about 1, so the weight and what was scored add up.
            gain = _relative_variance(weight + scored if model.steered else weight)
            stages.append((weight.mean(), scored.mean(), gain, steps))
            bounds = np.cumsum(weight if weight.any() else ones)
            picks = np.searchsorted(bounds, (np.arange(n) + random.random()) / n * bounds[-1])
            clouds.append(ends.position[:, picks.clip(max=n - 1)])
        no_exits = np.zeros((len(model.dynamics.rules), 2, n))
        final = abs(walker.score(Ends(clouds[-1], ones, np.zeros(n), no_exits, ones, ones)))
    except NumericalFailure:
        return None

    kept, scored, gains, needed = np.transpose(stages[::-1])
    worth = [final.mean()]
    for share, from_data in zip(kept, scored):
        worth.append(from_data + share * worth[-1])
    # At each node, the share of the answer that still rides on the paths
    survival = np.r_[np.cumprod(kept[::-1])[::-1], 1]
    stakes = np.nan_to_num(survival * worth / worth[-1], nan=1)
    gains = gains * stakes[1:] ** 2
    variance = gains.sum() + _relative_variance(final) * stakes[0] ** 2
    if not math.isfinite(variance + worth[-1]):
        return None
    if model.release:  # no steps are short enough beside a Point
        needed[0] = 1
    steps = int(needed[stakes[1:] > _AT_STAKE].max())
    return PilotRun(np.array(clouds[::-1]), np.array(worth), gains, variance, steps)


def direct_pilot(
    walker: Walker, starts: np.ndarray, nodes: ArrayLike, steps: int
) -> tuple[float, float]:
    """With no resampling: the scores' relative variance, and the steps that a path takes.

    The variance is the mean over a few of the `starts`. It is infinite if the paths fail.
    """
    n, groups = 1024, min(starts.shape[1], 8)
    nodes = (0, _FOR_EVER * walker.model.end) if walker.model.steady else nodes
    grid = replace(TimeGrid.with_steps(nodes, steps), most_steps=_MOST_LOCAL_STEPS * steps // 8)
    before = walker.work.steps
    try:
        ends = walker.walk(grid, cycled(cycled(starts, groups), n), Pilot.DIRECT.numbers(n))
        scores = walker.score(ends._replace(scale=np.ones(n)))  # which might underflow
        by_start = np.array_split(abs(scores), groups)
    except NumericalFailure:
        return math.inf, steps
    return statistics.fmean(map(_relative_variance, by_start)), (walker.work.steps - before) / n


def _relative_variance(values: np.ndarray) -> float:
    """If all are 0, about what it would be had one of them scored."""
    return float((values / values.mean()).var()) if values.any() else len(values)


def _step_rate(model: Model) -> Formula:
    """Steps per unit of time, so that the drift changes little in one and none spans the box."""
    crossing = dot(model.diagonal, (CROSSING / model.geometry.widths**2).tolist())
    return 1.0 / Timescales(model).stiffness + crossing
