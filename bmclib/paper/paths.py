"""Single paths, as the library walks them."""

from typing import Any

import numpy as np

from .. import Problem
from .._model.build import build_model
from .._sampling.request import read_key
from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker
from ._released import counting_steps as counting_steps


def trajectories(problem: Problem, start: Any, t: float, dt: float, rng: Any) -> np.ndarray:
    """Positions after 0, 1, 2, ... steps of pure diffusion, shape (steps + 1, paths).

    The library keeps no history, but a path's noise is fixed by its number, so shorter runs
    retrace the beginning of a longer one.
    """
    walker = Walker(build_model(problem, "backward", t), read_key(rng), backward=True)
    grid, numbers = TimeGrid.with_longest_step(t, dt), np.arange(len(start))
    grids = (TimeGrid.with_steps(steps * grid.dt, steps) for steps in range(grid.steps + 1))
    return np.array([walker.walk(c, np.array([start]), numbers).position[0] for c in grids])


def one_step_errors(problem: Problem, x: float, dt: float, scheme: str, n: int, rng: Any) -> Any:
    """How far one step from x lands from where 256 Milstein steps on the same noise do."""
    key, ends = read_key(rng), []
    coarse_noise = np.random.default_rng(key).standard_normal((1, 1, n))
    for name, steps in ((scheme, 1), ("milstein", 256)):
        walker = Walker(build_model(problem, "backward", dt, name), key, backward=True)
        grid = TimeGrid.with_steps(dt, steps)
        ends.append(
            walker.walk(grid, np.full((1, n), x), np.arange(n), coarse_noise=coarse_noise).position
        )
    return (ends[0] - ends[1])[0]
