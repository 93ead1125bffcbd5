"""A guide that needs no marching from Φ: score matching on a cloud of particles, then polished.

Particles that have relaxed are distributed as f is. Score matching (Hyvärinen 2005) fits ∇ log f to
them by one linear solve, with no first guess and whatever D is. Gauss–Newton steps on the equation
for log f then take out the cloud's noise, and carry the fit out to the tail in which x lies.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ...arrays import covariance, cycled
from ...model.model import Model
from ...problem.errors import FailedGuide, NumericalFailure
from ...sampling.streams import Pilot
from ...sampling.time_grid import TimeGrid
from ...sampling.walker import Walker
from ...symbolic.expression import Formula
from ..mixing import as_paced_particles
from ..pilot import PATHS
from ..quadrature import sample_initial
from .basis import Basis
from .collocation import Collocation, fit_start
from .fitting import Places, least_squares
from .search import Fit, Search
from .terms import Richness

_BASES = Richness(2, potentials=True), Richness(4, 200, True), Richness(8, 220, True)
_PARTICLES, _MOVING, _PLACES = 1024, 4096, 384
# The polishing steps: the share of the places that each heeds, nearest first, and its length in
# mixing times. Far out score matching is so wild that it would lead into a false minimum.
_SHARES = 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, 1
_SPANS = 1, 1, 10, 10, 10, 10, 10, 1000, 1000
# The variance that weights gain in a mixing time: with a fit that will do, and with an exact one
_GOOD, _EXACT = 1, 1e-5
_SLIGHT = 1e-3  # a weight that leaves its term no part in log f
_NOISE = 6  # a fit's variance over its cloud, in units of terms per particle, with a margin
_FAR = 4  # times as far as the particles went, an exact fit is believed


class SteadyFit(NamedTuple):
    places: Places
    weights: np.ndarray  # of their basis
    variance: float  # that the paths' weights would gain in a mixing time


def stationary(walker: Walker, starts: np.ndarray) -> tuple[Formula, np.ndarray, bool]:
    """Roughly the log of the steady density, up to a constant, and particles that have relaxed.

    Also returns whether the fit is as good as exact. The model's time ends after a mixing time.
    """
    walker = walker.of(walker.model.with_guide(0))
    mixing = walker.model.end
    nodes = mixing * np.r_[0, np.geomspace(1e-3, 1, 15), 2]
    clouds = _followed(walker, cycled(starts, _PARTICLES // 2).repeat(2, axis=1), nodes)
    if np.isclose(clouds[-1, :, 0], clouds[-1, :, 1], atol=0).any():
        raise FailedGuide("no noise reaches some axis, so the limit keeps more of Φ than its mass")
    clouds = np.concatenate([clouds, [*clouds[-2:]] * 4])  # so a third of the places have relaxed
    places, weights, variance = _best_fit(
        walker, np.full(len(clouds), mixing), clouds, clouds[-1], mixing
    )
    weights[0] -= (places.basis.values(clouds[-1]) @ weights).max()  # keeps its exponential finite
    exact = variance < _EXACT
    return places.basis.formula(weights[None], nodes, _FAR if exact else 1), clouds[-1], exact


def _best_fit(
    walker: Walker, nodes: np.ndarray, spanned: np.ndarray, cloud: np.ndarray, time: float
) -> SteadyFit:
    """In the poorest basis that will do. It spans the clouds `spanned`, one for each node."""
    fits = []
    for richness in _BASES:
        places = Places(walker, nodes, spanned, richness, _PLACES)
        fits.append(_steady_fit(walker.model, places, cloud, time))
        if fits[-1].variance < _GOOD:
            break
    return min(fits, key=lambda fit: fit.variance)


def _steady_fit(model: Model, places: Places, cloud: np.ndarray, time: float) -> SteadyFit:
    """`cloud` has relaxed, and `time` is about the mixing time."""
    collocation = Collocation(model, places.pooled(), 1, np.array([0, time]))
    collocation.values[:, 0] = 0  # the level may not move, or f could decay and pass for steady
    matched = _matched(places.basis, cloud)
    offsets = collocation.points - cloud.mean(axis=1, keepdims=True)
    farness = np.sum(offsets * np.linalg.solve(covariance(cloud), offsets), axis=0)

    def variance(weights: np.ndarray) -> float:
        return collocation.unevenness(weights) * time**2

    polished = []
    for weights in sorted([matched, _balanced(collocation)], key=variance):
        doubt = farness * (weights is matched)  # the other knows all the places
        for share, span in zip(_SHARES, _SPANS):
            if variance(weights) > _EXACT**2:
                heeded = doubt <= np.quantile(doubt, share)
                weights = collocation.step(weights, span * time, heeded)
        polished.append(weights)
        if variance(weights) < _EXACT:
            break
    best = min(polished, key=variance)
    return SteadyFit(places, best, variance(best))


def fits(search: Search) -> Iterator[Fit]:
    """For a finite time: a fit at each node, to particles that started as Φ."""
    model, nodes = search.model, search.nodes
    applies = model.conserves and not (model.has_data or model.time_reversed or model.release)
    flat = not model.jacobian.varies  # else the particles' density is not f
    if not (applies and flat and model.velocity and search.clouds.first.size):
        return
    walker = search.walker.of(model)
    with contextlib.suppress(NumericalFailure, np.linalg.LinAlgError):
        clouds = _followed(
            walker, sample_initial(walker, search.clouds.first[0], _MOVING)[1], nodes
        )
        spanned = np.concatenate([search.places(), clouds[..., :PATHS]], axis=2)
        steady = _best_fit(walker, nodes, spanned, clouds[-1], nodes[-1] / 4)
        yield Fit(_moving(model, nodes, clouds, steady), nodes, may_hide=True)


def _moving(model: Model, nodes: np.ndarray, clouds: np.ndarray, limit: SteadyFit) -> Formula:
    """A guide that is fitted at every other node, in the basis of the steady fit.

    Each fit is shrunk toward the steady one, as by James and Stein. That takes out the noise once
    the particles have relaxed, which would else add up over a long time.
    """
    places, steady, variance = limit
    basis, start = places.basis, fit_start(model, places, nodes[1])
    settles = variance < _GOOD and not model.timed_coefficients
    if settles and variance < _EXACT:  # a higher term that neither end needs is mostly noise
        quadratic = [sum(order for _, order in term) <= 2 for term in basis.terms]
        kept = (abs(start) + abs(steady) > _SLIGHT) | quadratic
        basis, start, steady = basis.only(kept), start[kept], steady[kept]
    noise = _NOISE * len(steady) / clouds.shape[2] * settles
    found = [start]
    for j in range(2, len(nodes), 2):
        fit = _matched(basis, clouds[j])
        values = basis.values(np.hstack([clouds[j - 2, :, :PATHS], clouds[j, :, :PATHS]]))
        fit -= (fit - steady) * min(noise / np.var(values[PATHS:] @ (fit - steady)), 1)
        fit[0] += np.mean(values @ (found[-1] - fit))  # ∂ log f / ∂t has the mean 0
        found.append(fit)
    return basis.formula(
        make_interp_spline(nodes[::2], found, k=1, check_finite=False)(nodes), nodes
    )


def _followed(walker: Walker, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Clouds (nodes, axes, n) of particles from these points."""
    walker, clouds, n = as_paced_particles(walker, points[:, 0]), [points], points.shape[1]
    for j in range(1, len(nodes)):
        ends = walker.walk(
            TimeGrid.with_steps(nodes[j - 1 : j + 1], 8), clouds[-1], Pilot.CLOUD.numbers(n, j)
        )
        clouds.append(ends.position)
    return np.array(clouds)


def _matched(basis: Basis, cloud: np.ndarray) -> np.ndarray:
    """The g for which the cloud's mean of ½ |∇g|² + ∇²g is least, in units of its spread."""
    spread = cloud.std(axis=1)
    _, slopes, laplacians = basis.at(cloud, np.diag(spread**2)[..., None].repeat(len(cloud.T), 2))
    rows = np.vstack(slopes * spread[:, None, None])
    normal = rows.T @ rows
    normal += np.diag(1e-6 * np.diag(normal) + 1e-9)  # a ridge, since the constant has no slope
    return -np.linalg.solve(normal, laplacians.sum(axis=0))


def _balanced(collocation: Collocation) -> np.ndarray:
    """The density with the least flux, D ∇g ≈ v. With detailed balance it is the steady one."""
    terms = collocation.terms
    root = np.sqrt(np.einsum("aan->an", terms.diffusion))
    unit = np.where(root > 0, 1 / root, 0) / root.max()
    matrix = np.einsum("an,abn,bnk->ank", unit, terms.diffusion, collocation.slopes, optimize=True)
    return least_squares(matrix.reshape(-1, matrix.shape[-1]), (unit * terms.flow).ravel(), 1e-9)
