"""f at a point to a requested accuracy."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from .._adaptive.controller import to_tolerance
from .._compatibility import step_counts
from .._model.build import build_model
from .._sampling.request import read_points
from .._sampling.workers import Workers
from ..problem.definition import Problem
from .estimate import Solution
from .superposition import superposed


@superposed
def solve(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    rtol: float = 1e-3,
    atol: float = 0,
    guide: Any = None,
    max_seconds: float = 60,
    rng: Any = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Solution:
    """Find f(x, t) to within `atol + rtol * abs(f)`, choosing the steps and the paths itself.

    `t` may be infinite, for the limit of f. It finds a guide that keeps the paths where they
    matter, extrapolates over coupled step lengths, and spreads the paths with scrambled Sobol
    points. Arguments not listed here are those of `backward`.

    Parameters
    ----------
    rtol, atol : float
        The run stops when `error <= atol + rtol * abs(value)` at every point.
    guide : coefficient, optional
        Roughly log f, up to a constant, as a head start for the guide that `solve` finds. A poor
        one costs time, and never changes the mean.
    max_seconds : float
        After this long, compiling aside, return the best so far with `converged=False` and an
        `AccuracyWarning`. A run that converges is reproducible from its seed.

    Returns
    -------
    Solution
        Shaped like the points.
    """
    points = read_points(problem, x, t, forever=True)
    build = functools.partial(build_model, problem, "backward", guide=guide)
    f = to_tolerance("solve", build, points, rtol, atol, max_seconds, rng, workers, progress)
    step_counts.get([]).append(f.steps)
    return f
