"""A pilot run that stops at each node in time, to see where paths go and how even they stay."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from .._kernel import block as rows
from .._kernel.walk import Ends
from .._model.model import Model
from .._sampling.streams import Pilot
from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker

_DOUBLINGS, _MOST_STEPS = 4, 512  # of the steps in one interval, and how many it starts with
_SPENT = 1e-6  # a weight too small to care where it goes


class PilotRun(NamedTuple):
    clouds: np.ndarray  # (nodes, axes, paths): where the paths were, by their weight
    worth: np.ndarray  # at each node, the mean of f e^(−g) over its cloud
    gains: np.ndarray  # the relative variance that the weights gain in each interval
    variance: float  # all that, and the final score's
    steps: int  # between two nodes, that the drift needs
    stakes: np.ndarray  # at each node, the share of the answer that still rides on the paths
    survival: np.ndarray  # and the mean weight that is left

    @property
    def unevenness(self) -> float:
        return float(self.gains.sum())


def run_pilot(
    walker: Walker, starts: np.ndarray, nodes: np.ndarray, stop: np.ndarray | None,
    weighted: bool = True,
) -> PilotRun | None:  # fmt: skip
    """None if the paths overflow, or meet a coefficient that is not valid."""
    random, model, n = np.random.default_rng(walker.key[1:]), walker.model, starts.shape[1]
    clouds, stages = [starts], []
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):
        for j in range(len(nodes) - 1, 0, -1):
            times, numbers = nodes[j - 1 : j + 1], Pilot.GUIDE.numbers(n, j)
            rate = pace(model, clouds[-1], times[0], times[1], random)
            steps = min(math.ceil(np.ptp(times) * rate) or 1, _MOST_STEPS)
            ends, steps = walk_stably(walker, times, 2 * steps, clouds[-1], numbers, stop)
            weight = ends.weight if weighted else np.ones(n)
            taken = abs(ends.gathered) + abs(ends.exited).sum(axis=(0, 1))
            # Under a guide u is about 1, so the weight and what was gathered add up.
            gain = _relative_variance(weight + taken * model.steered)
            stages.append((weight.mean(), taken.mean(), gain, steps // 2))
            bounds = np.cumsum(weight if weight.any() else np.ones(n))
            picks = np.searchsorted(bounds, (np.arange(n) + random.random()) / n * bounds[-1])
            clouds.append(ends.position[:, picks.clip(max=n - 1)])

        nothing = np.zeros((len(model.dynamics.rules), 2, n))
        last = abs(walker.score(Ends(clouds[-1], np.ones(n), np.zeros(n), nothing, np.ones(n))))
        kept, taken, gains, needed = np.transpose(stages[::-1])
        worth = [last.mean()]
        for share, fed in zip(kept, taken):
            worth.append(fed + share * worth[-1])
        # How much of the answer still rides on the paths at each node.
        survival = np.r_[np.cumprod(kept[::-1])[::-1], 1]
        at_stake = np.nan_to_num(survival * worth / worth[-1], nan=1)
        gains = gains * at_stake[1:] ** 2
        variance = gains.sum() + _relative_variance(last) * at_stake[0] ** 2
        if math.isfinite(variance + worth[-1]):
            needed[0] = 1 if model.release else needed[0]  # no steps are short beside a Point
            steps = int(needed[at_stake[1:] > 1e-3].max())
            return PilotRun(
                np.array(clouds[::-1]), np.array(worth), gains, variance, steps, at_stake, survival
            )
    return None


def walk_stably(
    walker: Walker, times: Any, steps: int, start: np.ndarray, numbers: np.ndarray,
    stop: np.ndarray | None,
) -> tuple[Ends, int]:  # fmt: skip
    """With as many more steps as it takes for half as many to end in about the same places."""
    even = [pair[0].rule != rows.WRAP for pair in walker.model.walls]
    unbounded, steps = np.isinf(walker.model.geometry.widths)[even], steps + steps % 2
    for more in (steps << k for k in range(_DOUBLINGS)):
        with contextlib.suppress(ValueError):
            ends = walker.walk(TimeGrid.with_steps(times, more), start, numbers, stop)
            coarse = walker.walk(TimeGrid.with_steps(times, more // 2, 2), start, numbers, stop)
            if (both := (ends.weight > _SPENT) & (coarse.weight > _SPENT)).sum() < 8:
                return ends, more
            gaps, moved = (abs(ends.position - x)[even][:, both] for x in (coarse.position, start))
            usual = (np.percentile(moved, 75, axis=1) + start[even].std(axis=1))[:, None]
            # With no wall to stop it, one unstable path may go on to overflow.
            astray = (gaps > 0.5 * (usual + moved))[unbounded].any()
            if not astray and (np.mean(gaps > 0.3 * usual, axis=1) < 0.15).all():
                return ends, more
    steps *= 2**_DOUBLINGS
    return walker.walk(TimeGrid.with_steps(times, steps), start, numbers, stop), steps


def plain_variance(
    walker: Walker, x: np.ndarray, nodes: np.ndarray, steps: int, stop: np.ndarray | None,
    of_weights: bool = False,
) -> float:  # fmt: skip
    """The relative variance of the scores, or the weights, of paths that are left to themselves."""
    n, grid = 1024, TimeGrid.with_steps(nodes, (len(nodes) - 1) * steps)
    try:
        ends = walker.walk(
            grid, x[:, None].repeat(n, 1), Pilot.PLAIN_VARIANCE.numbers(n)[::-1], stop
        )
        return _relative_variance(ends.weight if of_weights else abs(walker.score(ends)))
    except ValueError:
        return math.inf


def _relative_variance(values: np.ndarray) -> float:
    return float((values / values.mean()).var()) if values.any() else len(values)


def pace(
    model: Model, points: np.ndarray, begin: float, end: float, random: np.random.Generator
) -> float:
    """Steps per unit of time, so that the drift changes little in one and none spans the box."""
    points, time, span = points[:, :: max(points.shape[1] // 64, 1)], (begin + end) / 2, end - begin
    box, wanted = (
        np.array(model.equation.box),
        model.per_axis(rows.DRIFT) + model.per_axis(rows.DIAGONAL),
    )
    drift, diffusion = np.split(model.dynamics.read(wanted, points, time, span / 8), 2)
    with np.errstate(all="ignore"):
        width = model.geometry.widths[:, None]
        unit = np.minimum(np.sqrt(diffusion * span) + abs(drift) * span, width).mean(axis=1)[
            :, None
        ]
        unit = np.where(np.ptp(points, axis=1) > 0, points.std(axis=1), 0.1 * unit[:, 0])[:, None]
        moved = np.clip(
            points + 0.3 * unit * random.standard_normal(points.shape), *box.T[..., None]
        )
        change = model.dynamics.read(wanted, moved, time, span / 8)[: len(box)] - drift
        sizes = (np.linalg.norm(np.nan_to_num(a / unit), axis=0) for a in (change, moved - points))
        rates = np.nan_to_num(np.divide(*sizes), posinf=0)
        rate = (
            np.percentile(rates, 80)
            + np.percentile(np.nan_to_num(8 * diffusion / width**2), 80, axis=1).max()
        )
    return float(np.nan_to_num(rate, posinf=0))
