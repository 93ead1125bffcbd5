"""The expected payoff of a particle, to a requested accuracy: the adjoint question to `solve`."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from bmclib.checks import number
from bmclib.workers import Workers

from ..model.build import build_model
from ..problem.definition import Problem
from ..problem.walls import Absorbing
from ..sampling.request import read_points
from .solution import Solution
from .solve import to_tolerance


def expectation(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    at_end: Any = 0,
    on_exit: Any = 0,
    rtol: float = 1e-3,
    atol: float = 0,
    guide: Any = None,
    max_seconds: float = 60,
    rng: Any = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Solution:
    """Release a particle at x at time 0, and find its expected payoff by the time `t`.

    A particle that `loss` or a `Robin` wall takes has no payoff, so `loss` is a discount rate.
    `initial`, `source` and what walls feed in play no part. `t` may be infinite. Arguments not
    listed here are those of `solve`.

    Parameters
    ----------
    at_end : coefficient
        The payoff where the particle is at `t`, if it is still there.
    on_exit : coefficient
        The payoff where and when it meets an absorbing wall or surface.
    guide : coefficient, optional
        Roughly the log of the mean, for a release at each place and time.

    Returns
    -------
    Solution
        Shaped like the points.
    """
    points = read_points(problem, x, t, forever=True, density=False)
    paid = callable(on_exit) or number("on_exit", on_exit) != 0
    if paid and not any(isinstance(wall, Absorbing) for wall in problem._every_wall):
        raise ValueError("on_exit is never paid: give the problem an Absorbing wall or surface")
    build = partial(
        build_model, problem, "expectation", guide=guide, at_end=at_end, on_exit=on_exit
    )
    return to_tolerance(
        "expectation", build, points, rtol, atol, max_seconds, rng, workers, progress
    )
