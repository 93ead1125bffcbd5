"""Choosing the sampling plans for some points: which guide, if any, and what to fall back on.

There is one rule. The ways to fit a guide are tried in order, each for as long as what it could
save exceeds what the search will then have cost. The candidate whose pilot paths promise the least
work wins.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ...sampling.walker import Walker
from ..bridge import SamplingPlan
from ..resolving import MAX_INTERVALS
from . import collocation, given, green, regression, score_matching, separable, spline
from .search import Fit, Search

_MOST_GUIDED = 512  # intervals in time
_DEARER = 2  # than the last, is each further fit by one method
_FINE = 2e-4  # of rtol over the number of points: below it a guide pays though weights are equal


class Fitter(NamedTuple):
    """A way to fit a guide. `fits` yields ever better ones, and none if it does not apply.

    It may read from the search how the earlier ones did, and where their paths went.
    """

    fits: Callable[[Search], Iterator[Fit]]
    price: float  # of its first fit and its pilot run, in path steps
    hope: float  # the least relative variance that it can be expected to reach


def _unguided(search: Search, from_point: bool = False) -> Iterator[Fit]:
    """A `Point` is a guide already, and often the best. So its paths come before any fit."""
    if bool(search.model.release) == from_point:
        yield Fit(None, search.nodes)


FITTERS = (
    Fitter(partial(_unguided, from_point=True), 0, 0),
    Fitter(spline.fits, 5e7, 0),
    Fitter(_unguided, 1e7, 0.05),
    Fitter(green.fits, 5e6, 0.05),
    Fitter(given.fits, 1e7, 0.05),
    Fitter(collocation.quadratic, 2e7, 0.05),
    Fitter(separable.fits, 2e7, 0.1),
    Fitter(score_matching.fits, 1e8, 0.1),
    Fitter(collocation.higher, 5e7, 0.01),
    Fitter(regression.fits, 1e8, 0.3),
)
# Where f starts near its limit, no fit in time does better than the steady one.
_FOR_A_LIMIT = Fitter(given.known, 0, 0), Fitter(_unguided, 1e7, 0.05)


def choose_plans(
    walker: Walker, starts: np.ndarray, times: np.ndarray, rtol: float
) -> list[SamplingPlan]:
    """For the points `starts` (axes, n) at their `times`. The best plan comes first."""
    search = Search(walker, starts, times, rtol)
    if len(search.needed) > MAX_INTERVALS:
        message = "a coefficient changes too often; solve for a shorter t"
        return [search.plainly._replace(doubt_message=message)]
    if len(search.needed) > _MOST_GUIDED or not _may_gain(walker.model, rtol / len(times)):
        return [search.plainly]
    spent = 0.0
    for fitter in _FOR_A_LIMIT if walker.model.steady_guide else FITTERS:
        fits, price = fitter.fits(search), fitter.price
        while search.saving(fitter.hope) > spent + price and (fit := next(fits, None)):
            search.try_out(fit)
            spent += price
            price *= _DEARER
    return search.plans()


def _may_gain(model: Model, rtol_per_point: float) -> bool:
    """Otherwise all weights stay equal, no path is driven away, and every wall is tame."""
    reasons = (
        model.velocity, model.loss.varies, model.leaks, model.release, model.local_steps,
        any(face.cusp for face, _ in model.faces), 0 < rtol_per_point < _FINE,
    )  # fmt: skip
    from_infinity = model.steady and model.initial  # where no guide would let the paths go
    return bool(model.diffusion) and any(reasons) and not (from_infinity or model.rare_limit)
