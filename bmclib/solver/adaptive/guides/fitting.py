"""What the least-squares fits of a guide share: their places, the terms and the solver."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bmclib.checks import all_finite

from ...arrays import finite_or, fixed_random, scatter, with_coordinate
from ...model.faces import BoxFace
from ...model.model import Model
from ...problem.errors import FailedGuide, NumericalFailure
from ...sampling.walker import Walker
from .basis import Basis
from .search import Fit, Search
from .terms import Richness
from .variables import frame_for

_WIDENED, _FAR_WEIGHT = 1.7, 0.25  # copies of the points further out keep a fit sane there
_EVER_WEIGHT = 0.1  # and so do points from all other times
_RULE = 300  # the weight of a condition that must hold, and not just nearly


class Terms(NamedTuple):
    """The equation at some points, before the part of the guide that is being fitted."""

    diffusion: np.ndarray  # (axes, axes, n)
    drift: np.ndarray
    flow: np.ndarray
    rate: np.ndarray
    source: np.ndarray

    @classmethod
    def at(cls, model: Model, points: np.ndarray, time: float) -> "Terms":
        d = len(points)
        drift, flow, rate, source = model.dynamics.terms
        wanted = [*model.matrix, *drift, *flow, rate, source]
        found = model.dynamics.values(wanted, points, time)
        if not all_finite(found):
            raise FailedGuide("a coefficient is not finite at a pilot point")
        diffusion, drifts, flows, (rates, sources) = np.split(found, np.cumsum([d * d, d, d]))
        return cls(diffusion.reshape(d, d, -1), drifts, flows, rates, abs(sources))

    def on(self, basis: Basis, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each function φ of a basis: φ, ∇φ and D:∇∇φ + drift·∇φ."""
        values, slopes, spreading = basis.at(points, self.diffusion)
        return values, slopes, spreading + np.einsum("an,ank->nk", self.drift, slopes)


class Places:
    """A basis that spans `clouds` (nodes, axes, n) of pilot points, and points at which to fit."""

    def __init__(
        self, walker: Walker, nodes: np.ndarray, clouds: np.ndarray, richness: Richness,
        count: int = 0,
    ) -> None:  # fmt: skip
        model = walker.model
        self._walker, self._model, self._nodes = walker, model, nodes
        points = np.hstack(list(clouds))
        self.frame = frame_for(model, points)
        self.basis = Basis(model, points, self.frame, richness)
        count = count or max(64, 2 * len(self.basis.terms))
        self._take(clouds, count)

    def _take(self, clouds: np.ndarray, count: int) -> None:
        self._clouds = clouds[..., np.linspace(0, clouds.shape[2] - 1, count).astype(int)]
        self.ever = self._clouds[np.arange(count) % len(clouds), :, np.arange(count)].T

    def pooled(self) -> "Places":
        """With the points of all times at each node, as a steady guide needs."""
        other = copy.copy(self)
        mixed = np.hstack(list(self._clouds))
        mixed = fixed_random().permutation(mixed, axis=1)
        other._take(np.array(np.hsplit(mixed, len(self._clouds))), self.ever.shape[1])
        return other

    def around(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Points for the interval that ends at node j, and their weights."""
        self._walker.check_stop()  # every fit comes by here often
        near = np.hstack([self._clouds[max(j - 1, 0)], self._clouds[j][:, ::-1]])
        centre = near.mean(axis=1, keepdims=True)
        count = self.ever.shape[1]
        far = centre + _WIDENED * (near[:, ::2] - centre)
        far = np.where(self.basis.reaches(far), far, near[:, ::2])
        weights = np.repeat([1, _FAR_WEIGHT, _EVER_WEIGHT], [2 * count, count, count])
        # Just after a Point's release, places from later times are far beyond any fit.
        points = np.hstack([near, far, far if self._model.release else self.ever])
        return np.where(
            self._model.geometry.inside(points, self._nodes[j]), points, np.tile(near, 2)
        ), weights

    def pole_rows(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Conditions that keep the weights' rate finite on the faces where the drift is not."""
        matrix = [np.empty((0, len(self.basis.terms)))]
        wanted = [np.empty(0)]
        for face, _ in self._model.faces:
            if fixes_slope(self._model, face) and self.frame[face.key] == face.place:
                axis, size = face.axis, np.ptp(self.frame[face.axis]) / 2
                near = 1e-4 * size
                on = with_coordinate(scatter(self.frame, 32), axis, face.place + face.inward * near)
                on = on[:, self._model.geometry.inside(on, time)]
                terms = Terms.at(self._model, on, time)
                unit = _RULE * near * size / terms.diffusion[axis, axis]
                if all_finite(unit):
                    matrix.append(unit[:, None] * terms.on(self.basis, on)[2])
                    wanted.append(unit * terms.rate)
        return np.vstack(matrix), np.concatenate(wanted)


def fixes_slope(model: Model, face: BoxFace) -> bool:
    """Whether the weights' rate is infinite on this face, unless a guide has the right slope there.

    That is so where an infinite drift keeps paths off. But beside a wall held at 0 a source is
    infinite for u too, and a free slope lets the two cancel.
    """
    transform = model.dynamics.transform
    fed = model.source and face.key in transform.zero_dirichlet
    repels = face.key in transform.repelling and face.key not in transform.reached
    return repels and bool(face.cusp or not (fed or face.fade))


def least_squares(matrix: np.ndarray, target: np.ndarray, ridge: float) -> np.ndarray:
    """The `ridge` holds at 0 what the rows leave open, except for the constant."""
    normal = matrix.T @ matrix
    penalty = np.r_[1e-12, np.ones(len(normal) - 1)] * ridge**2 * len(matrix)
    return np.linalg.solve(normal + np.diag(penalty + 1e-14 * np.diag(normal)), matrix.T @ target)


def fit_values(
    basis: Basis, points: np.ndarray, weights: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """The combination nearest to the `target`, where that is finite."""
    rows = basis.values(points) * (weights * np.isfinite(target))[:, None]
    return least_squares(rows, finite_or(target, 0) * weights, 1e-6)


def fitted(
    search: Search, method: Callable[[Model, np.ndarray, Places], np.ndarray], *degrees: int,
    count: int = 0,
) -> Iterator[Fit]:  # fmt: skip
    """Guides of these degrees, whose weights (nodes, k) a method finds at `count` places.

    Each is fitted where the paths of the last one went, for as long as that is a gain.
    """
    model, nodes = search.model, search.nodes
    for degree in degrees if search.clouds.first.size else ():
        leader = search.leader
        places = Places(search.walker.of(model), nodes, search.places(), Richness(degree), count)
        # A bad coefficient or a singular matrix leaves no fit.
        with contextlib.suppress(NumericalFailure, np.linalg.LinAlgError):
            if all_finite(weights := method(model, nodes, places)):
                yield Fit(places.basis.formula(weights, nodes), nodes, may_hide=True)
        if search.leader is leader:
            return
