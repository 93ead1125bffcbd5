"""A guide in any dimension, by least-squares collocation of the equation for log f.

The weights grow at a rate that vanishes for g = log f. Starting from log Φ, each node's guide is
one implicit step on from the last, which makes that rate small at the points that pilot paths
reached.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import finite_or, sum_of_squares
from ...kernel import block as rows
from ...model.faces import by_face
from ...model.model import Model
from .basis import Basis
from .fitting import Places, Terms, fit_values, fitted, least_squares
from .search import Fit, Search

_NEAR_WALL, _ON_WALL = 0.3, 48  # of their spread: points so near a wall, and so many, go onto it
_STRIDES = 1, 0.4, 0.1  # shares of a Gauss–Newton move, tried until one lowers the misfit
_STALLED = 0.8  # of the last misfit: a smaller gain is not worth another iteration
_RIDGE = 1e-4  # holds, from node to node, what the points leave open
_ITERATIONS = 6  # of Gauss and Newton's method, in one step


def quadratic(search: Search) -> Iterator[Fit]:
    """Exact for a linear problem."""
    if not search.model.steady:
        yield from fitted(search, _march, 2)


def higher(search: Search) -> Iterator[Fit]:
    """For walls, sources and nonlinear forces."""
    if not search.model.steady:
        yield from fitted(search, _march, 4, 6, 6)


def _march(model: Model, nodes: np.ndarray, places: Places) -> np.ndarray:
    """Weights (nodes, k) of the basis."""
    fits = [fit_start(model, places, nodes[1])]
    for j in range(1, len(nodes)):
        times = nodes[j - 1 : j + 1]
        fits.append(Collocation(model, places, j, times).step(fits[-1], np.ptp(times)))
    return np.array(fits)


def fit_start(model: Model, places: Places, first: float) -> np.ndarray:
    """The log of Φ and of what the source adds by the time `first`, or else of the walls' data."""
    points, weights = places.around(1)
    early = abs(model.initial.formula) + first * abs(model.source.formula)
    early = early or sum(abs(wall.value.formula) for wall in model.every_wall)
    target = np.log(model.value(early, points, first / 2)) - model.dynamics.guide_at(points, 0.0)
    return fit_values(places.basis, points, weights, target)


class Collocation:
    """The equation for log f at the places of the interval of `times` that ends at node j."""

    def __init__(self, model: Model, places: Places, j: int, times: np.ndarray) -> None:
        self._model, self._basis, self._end = model, places.basis, times[1]
        self.points, self._weights = places.around(j)
        self._pole_rows = places.pole_rows(times[1])
        self.terms = Terms.at(model, self.points, times.mean())
        self.values, self.slopes, self._linear = self.terms.on(places.basis, self.points)

    def _growth(self, fit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(L e^g + S) / e^g at each place, with its parts D ∇g and S / e^g."""
        terms, pull = self.terms, self.slopes @ fit
        steering = np.einsum("abn,bn->an", terms.diffusion, pull)
        inflow = terms.source * np.exp(np.minimum(-self.values @ fit, 600))
        growth = self._linear @ fit + (pull * steering).sum(axis=0) - terms.rate + inflow
        return growth, steering, inflow

    def unevenness(self, fit: np.ndarray) -> float:
        """The mean square of the rate at which weights grow under a steady guide."""
        squares = self._growth(fit)[0] ** 2
        return float(finite_or(np.average(squares, weights=self._weights**2), np.inf))

    def step(self, before: np.ndarray, span: float, heeded: ArrayLike = True) -> np.ndarray:
        """One implicit step of this length, by the Gauss–Newton method, at the `heeded` places."""
        values, points, weights = self.values, self.points, self._weights * heeded
        diffusion = np.einsum("aan->a", self.terms.diffusion) / len(values)
        settled = np.clip(span * np.nan_to_num(diffusion / points.var(axis=1)).max(), 1e-3, 1e3)
        late = 1 / -np.expm1(-settled) - 1 / settled  # 1/2 for a short step, and 1 for a long one
        conditions = _wall_rows(self._model, self._basis, points, self._end, span)
        walls, wanted = map(np.concatenate, zip(*conditions, self._pole_rows))

        def misfit(now: np.ndarray) -> np.ndarray:
            growth = self._growth(before + late * (now - before))[0]
            return np.r_[weights * (values @ (now - before) - span * growth), walls @ now - wanted]

        def cost(now: np.ndarray) -> float:
            return float(finite_or(sum_of_squares(misfit(now)), np.inf))

        now = before
        for _ in range(_ITERATIONS):
            _, steering, inflow = self._growth(before + late * (now - before))
            change = self._linear + 2 * np.einsum("an,ank->nk", steering, self.slopes)
            change -= inflow[:, None] * values
            matrix = np.vstack([weights[:, None] * (values - span * late * change), walls])
            move, worst = least_squares(matrix, -misfit(now), _RIDGE), cost(now)
            now = next((now + s * move for s in _STRIDES if cost(now + s * move) < worst), now)
            if not 1e-8 * len(matrix) < cost(now) < _STALLED * worst:
                break
        return now


def _wall_rows(
    model: Model, basis: Basis, points: np.ndarray, time: float, span: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Linear conditions on the fit, as a matrix and a target, from each wall near the points.

    Where f is held at a value, g is its log. Elsewhere the flux D ∇g − flow is the wall's leak.
    """
    for (axis, side), wall in by_face(model.dynamics.rules).items():
        if wall.rule not in (rows.ABSORB, rows.CONORMAL):
            continue
        along = model.value(model.coordinate(axis), points, time)
        length = _NEAR_WALL * along.std()
        on, found = model.onto_wall(axis, wall, points, time)
        on = on[:, found & (abs(along - wall.place) < length)][:, :_ON_WALL]
        if not on.size:
            continue
        terms, outward = Terms.at(model, on, time), 2 * side - 1
        wanted = [wall.value.formula, wall.rate.formula, *model.normal(axis)]
        value, leak, *normal = model.values(wanted, on, time)
        conormal = np.einsum("an,abn->bn", normal, terms.diffusion)
        across, flow = ((vector * normal).sum(axis=0) for vector in (conormal, terms.flow))
        if wall.absorbs:  # f = 0 is as near as a smooth guide comes to a fast leak
            leak = across / length + outward * flow * (across > 0)
        values, slopes, _ = terms.on(basis, on)
        weight = np.minimum(span / length, 10 * length / across)
        row, target = np.einsum("bn,bnk->nk", conormal, slopes), flow - outward * leak
        fed = value != 0
        weight[fed] *= wall.absorbs * across[fed] / length  # an inflow gives no linear condition
        row[fed], target[fed] = values[fed], np.log(abs(value[fed]))
        yield weight[:, None] * row, weight * target
