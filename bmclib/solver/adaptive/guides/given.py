"""The user's guide. It is only ever fitted to, since a kink in it would change the mean."""

from collections.abc import Iterator

import numpy as np

from ...model.model import Model
from .fitting import Places, fit_values, fitted
from .search import Fit, Search


def known(search: Search) -> Iterator[Fit]:
    """A steady one that the library has fitted already."""
    yield Fit(search.model.steady_guide, np.linspace(0, search.model.end, 9))


def fits(search: Search) -> Iterator[Fit]:
    if search.model.user_guide.varies:
        yield from fitted(search, _weights, 8)


def _weights(model: Model, nodes: np.ndarray, places: Places) -> np.ndarray:
    def fit(j: int) -> np.ndarray:
        points, weights = places.around(j)
        given = model.value(model.user_guide.formula, points, nodes[j])
        known = model.dynamics.guide_at(points, nodes[j])
        return fit_values(places.basis, points, weights, given - known)

    return np.array([*map(fit, range(len(nodes)))])
