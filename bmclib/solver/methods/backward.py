"""The backward method: Eqs. (4) and (5) of the paper."""

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import Seed, read_key
from bmclib.results import Estimate
from bmclib.statistics import warn_of_small_sample
from bmclib.workers import Workers

from ..diagnostics.checks import check_run
from ..diagnostics.unseen import too_few_to_meet
from ..model.model import Model
from ..problem.definition import Problem
from ..sampling.average import average, estimate_of
from ..sampling.request import Points, absorbing_walls_at, read_points
from ..sampling.walker import Walker
from .superposition import superposed

SMALL_SAMPLE_ADVICE = (
    "Use bmclib.solve, which steers paths to where they matter, or many more paths."
)


def backward(
    problem: Problem,
    x: ArrayLike,
    t: ArrayLike,
    *,
    n_paths: float = 200_000,
    dt: float | None = None,
    scheme: str = "euler",
    rng: Seed | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate f(x, t) by walking paths from x back to t = 0 and averaging Φ where they land.

    The noise falls as `n_paths`^(−1/2). The bias is of order `dt` with either scheme.

    Parameters
    ----------
    problem : Problem
    x, t : numbers or arrays, broadcast together
        In d dimensions the last axis of `x` has length d. All points use the same random
        numbers, so a point's value does not depend on which others are asked for.
    n_paths : whole number
        Paths per point.
    dt : float, optional
        The longest step; the run takes the fewest equal steps that end on `t` and on any breaks.
        By default it is as near 1e-4 as gives 1,000 to 10,000 steps in the problem's own time, and
        is shortened at each point until the bias is measured to be below the noise or 0.5%.
    scheme : {"euler", "milstein"}
        Eq. (5) or Eq. (7).
    rng : what `numpy.random.default_rng` takes
    workers : None, int or concurrent.futures.Executor
        All usable cores, that many threads, or that executor. It changes no bit of the result.
    progress : None or bool
        By default a bar shows once a run is long and a person is watching.

    Returns
    -------
    Estimate
        Shaped like the points. `stderr` is infinite where too few paths carry the estimate.
    """
    points = read_points(problem, x, t)

    def run(model: Model, key: np.ndarray) -> Estimate:
        f, footprint = average(
            Walker(model, key), Walker.score, points.x[:, None], points.t, 1,
            n_paths=n_paths, dt=dt, workers=workers, progress=progress,
        )  # fmt: skip
        check_run(model, footprint, dt)
        # On an absorbing wall, too, f is known, so 0 ± 0 is no cause for doubt.
        certain = [is_deterministic(model, points), *absorbing_walls_at(model, points).values()]
        small_sample = f.small_sample[:, 0] | too_few_to_meet(model, footprint, f, n_paths)
        small_sample &= ~np.any(certain, axis=0)
        warn_of_small_sample(small_sample, points.name, SMALL_SAMPLE_ADVICE)
        f.stderr[small_sample] = np.inf
        return estimate_of(f, 0, points.shape)

    return superposed(run, problem, points, scheme, read_key(rng))


def is_deterministic(model: Model, points: Points) -> np.ndarray:
    """Where every path gives the same score, so that all of them giving zero is an answer."""
    return (points.t == 0) | (not (model.initial or model.has_data) or not model.diffusion)
