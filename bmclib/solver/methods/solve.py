"""f at a point to a requested accuracy."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import number, read_key, warn
from bmclib.workers import Workers

from ..diagnostics.contract import on_checked_routes
from ..model.build import build_model
from ..model.model import Model
from ..problem.definition import Problem
from ..problem.errors import place
from ..sampling.request import Points, read_points
from ..sampling.walker import Work
from .guide import Guide
from .solution import Solution

_MAX_POINTS = 10**4  # each has a search of its own, which takes a millisecond at the least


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
    points. The points of one call share their guide, so the digits at one may depend on the others.
    Arguments not listed here are those of `backward`.

    Parameters
    ----------
    rtol, atol : float
        The run stops when `error <= atol + rtol * abs(value)` at every point.
    guide : coefficient, optional
        Roughly log f, up to a constant, as a head start for the guide that `solve` finds. A poor
        one leaves the mean unchanged but makes it harder to sample, which costs time.
    max_seconds : float
        After this long, compiling aside, return the best so far with `converged=False` and an
        `AccuracyWarning`. A point whose error is still unknown is NaN. A run that converges is
        reproducible from its seed.

    Returns
    -------
    Solution
        Shaped like the points.
    """
    points = read_points(problem, x, t, forever=True)
    build = partial(build_model, problem, "backward", guide=guide)
    return to_tolerance("solve", build, points, rtol, atol, max_seconds, rng, workers, progress)


def to_tolerance(
    method: str, build: Callable[..., Model], points: Points, rtol: float, atol: float,
    max_seconds: float, rng: Any, workers: Workers, progress: bool | None,
) -> Solution:  # fmt: skip
    """What `solve` and `expectation` share: check the options, run the controller, and report.

    `method` is the name to warn under. `build` is `build_model` with its problem and its purpose.
    """
    from ..adaptive.constants import FLOOR  # these load SciPy, which other methods can do without
    from ..adaptive.controller import find_answers

    rtol, atol = number("rtol", rtol, at_least=0), number("atol", atol, at_least=0)
    if rtol < FLOOR and not atol:
        raise ValueError(f"rtol must be at least {FLOOR:g} unless there is an atol, not {rtol:g}")
    if len(points.t) > _MAX_POINTS:
        raise ValueError(
            f"{method} takes at most {_MAX_POINTS:,} points in one call, not {len(points.t):,}"
        )
    if not (isinstance(max_seconds, float) and max_seconds == math.inf):
        max_seconds = number("max_seconds", max_seconds, above=0)
    key = read_key(rng)
    work = Work()

    answers = on_checked_routes(
        partial(build, points.end, "euler", near=points.x),
        partial(find_answers, points, rtol, atol, max_seconds, key, work, workers, progress),
    )
    unconverged = [answer for answer in answers if not answer.converged]
    if unconverged:
        first = unconverged[0]
        message = (
            f"{method} did not converge at {len(unconverged)} point(s), the first at "
            f"{place(first.x, first.t)}: {first.why_unconverged(max_seconds)}"
        )
        if len(answers) > 1:
            message += f". {len(answers) - len(unconverged)} of {len(answers)} are done"
        warn(message)
    value, stderr, error, converged_at = (
        np.reshape([getattr(answer, name) for answer in answers], points.shape)
        for name in ("value", "stderr", "error", "converged")
    )
    value, stderr = np.where(error < math.inf, [value, stderr], math.nan)
    guide = Guide.of(answers[0].model, points.x.shape[1]) if len(answers) == 1 else None
    return Solution(value, stderr, error, False, work.steps, guide)._with_flags(converged_at)
