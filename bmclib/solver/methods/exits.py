"""Where and when a particle leaves the domain."""

import math
import numbers
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import Seed, as_typed, read_key
from bmclib.results import Estimate
from bmclib.statistics import warn_of_small_sample
from bmclib.workers import Workers

from ..diagnostics.checks import check_run
from ..diagnostics.contract import on_checked_routes
from ..kernel.walk import Ends
from ..model.build import build_model
from ..model.model import Model
from ..problem.definition import Problem
from ..problem.walls import Face, Surface
from ..sampling.average import Averages, average, estimate_of
from ..sampling.request import Points, read_points
from ..sampling.time_grid import choose_time_grid
from ..sampling.walker import Walker

_SIDES = ("low", "high")
_MAX_TIMES = 10**5  # in `by`, each of which is a stage of the walk


@dataclass(frozen=True, eq=False)
class Exits:
    """What `exits` found.

    Attributes
    ----------
    time : Estimate
        The mean of the lesser of the exit time and `t`.
    """

    time: Estimate
    _walls: list[Face | str] = field(repr=False)  # the absorbing faces, and surfaces by name
    # The walk stops at each time in `by`. Each such stage has a column for the time survived, and
    # then one for each of the walls.
    _averages: Averages = field(repr=False)
    _points: Points = field(repr=False)
    _stages: int | np.ndarray = field(default=0, repr=False)  # that of each time in `by`

    def probability(self, axis: int | Surface, side: str | None = None) -> Estimate:
        """The probability of having left through the "low" or "high" wall of an axis.

        Or give one of the problem's surfaces alone. With `by`, its times are a last axis.
        """
        columns = np.multiply(self._stages, 1 + len(self._walls)) + 1 + self._index(axis, side)
        moved = np.ravel(self.time.value) > 0  # one that starts on a wall leaves for certain
        # Early times may have no exits yet. That is no cause for doubt if later ones have.
        small_sample = self._averages.small_sample[:, columns].reshape(len(moved), np.size(columns))
        warn_of_small_sample(
            small_sample.all(axis=1) & moved, self._points.name, "Use many more paths."
        )
        return estimate_of(self._averages, columns, self._points.shape + np.shape(columns))

    def _index(self, axis: int | Surface, side: str | None) -> int:
        """The place of a wall in `_walls`, or an error that gives the choice."""
        if isinstance(axis, Surface):
            if side is not None or axis._name not in self._walls:
                raise ValueError("give one of the problem's Absorbing surfaces, with no side")
            return self._walls.index(axis._name)
        if side not in _SIDES:
            raise ValueError(f"side must be 'low' or 'high', not {side!r:.60}")
        wall = (axis, _SIDES.index(side))
        if not isinstance(axis, numbers.Integral) or wall not in self._walls:
            faces = [(w[0], _SIDES[w[1]]) for w in self._walls if not isinstance(w, str)]
            raise ValueError(f"axis {axis!r} has no {side} Absorbing wall; the box has {faces}")
        return self._walls.index(wall)


def exits(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    by: ArrayLike | None = None,
    n_paths: float = 200_000,
    dt: float | None = None,
    scheme: str = "euler",
    rng: Seed | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Exits:
    """Release particles at x at time 0, and follow them forward until they leave or `t` is up.

    `t` may be infinite; the other arguments are those of `backward`. Particles that `loss` or a
    `Robin` wall removes count as gone in `time`, and toward no wall's probability. `initial`,
    `source` and what walls feed in play no part. The bias is of order `dt`.

    Parameters
    ----------
    by : times, optional
        Up to `t`. Each probability is then that of having left by each of them.
    """
    points = read_points(problem, x, t, forever=True, density=False)
    times, stages = _read_by(by, points)
    key = read_key(rng)

    def run(model: Model) -> Exits:
        if model.conserves:
            raise ValueError("nothing can leave: give walls an Absorbing() at a finite end")
        walker = Walker(model, key, backward=False)
        walls = _absorbing_walls(model)
        if (endless := np.isinf(points.t)).any():
            from ..adaptive.mixing import check_all_leave  # only now is it worth loading

            model.geometry.check_inside(points.x.T, 0 * endless)
            check_all_leave(walker, points.x[endless], choose_time_grid(model, math.inf, dt).t)
        found, footprint = average(
            walker, _score, points.x[:, None], points.t, 1 + len(walls),
            by=times, n_paths=n_paths, dt=dt, workers=workers, progress=progress,
        )  # fmt: skip
        check_run(model, footprint, dt)
        column = -1 - len(walls)  # the time survived, in the last stage
        time = estimate_of(found, column, points.shape)
        d = model.dimensions
        names = [wall if wall[0] < d else problem.surfaces[wall[0] - d]._name for wall in walls]
        return Exits(time, names, found, points, stages)

    return on_checked_routes(
        partial(build_model, problem, "exits", points.end, scheme, near=points.x), run
    )


def _read_by(by: ArrayLike | None, points: Points) -> tuple[tuple[float, ...], int | np.ndarray]:
    """The distinct times in rising order, and where each given one is among them."""
    if by is None:
        return (), 0
    given = as_typed("by", by)
    least = points.t.min(initial=math.inf)
    if given.ndim > 1 or given.size > _MAX_TIMES or not (given >= 0).all():
        raise ValueError(f"by must be up to {_MAX_TIMES:,} times of at least 0, not {by!r:.60}")
    if (given > least * (1 + 1e-12)).any():
        raise ValueError(f"by holds {given.max():g}, which is beyond t = {least:g}")
    times, stages = np.unique(given, return_inverse=True)
    return tuple(times.tolist()), stages


def _absorbing_walls(model: Model) -> list[Face]:
    return [face for face, wall in model.boundaries.items() if wall.absorbs]


def _score(walker: Walker, ends: Ends) -> np.ndarray:
    """The time survived, which the walk gathers as a unit source, and each wall's share."""
    if not (ends.weight + ends.exited.sum(axis=(0, 1)) <= 1 + 1e-9).all():
        raise ValueError("loss is negative, so particles multiply and exits has no probabilities")
    return np.stack(
        [ends.gathered, *(ends.exited[wall] for wall in _absorbing_walls(walker.model))]
    )
