"""∫ F J dx over the domain, by adaptive importance sampling with scrambled Sobol points.

The proposal is a mixture of Gaussians, refitted in rounds to a weighted sample (population Monte
Carlo). A part of it always spreads over many scales around the places where F may have a narrow
peak, so that the rounds cannot lose one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit
from scipy.stats import Covariance, multivariate_normal, sem

from ..arrays import covariance, effective_size, finite_or, fixed_random
from ..diagnostics.suspects import find_suspects
from ..model.model import Model
from ..problem.errors import FailedGuide
from ..sampling.walker import Walker
from .bridge import sobol_points
from .constants import CONFIDENCE, SCRAMBLES
from .tasks import Rounds, Task, perform

_POINTS, _ROUNDS = 2**12, 5  # of the adaptation
_CLUSTERS, _SEEDS = 16, 16
_NEAREST, _E_FOLDS = 1e-7, 25  # the range of distances from a seed, in units of the scale
_SPREAD = 1 / 8  # the share of the points that lie around the seeds
_LONGEST = 2**14  # points of one scramble; beyond that, scrambles are added
_REACHES = 1e3, 1e9  # in units of the scale, within which peaks are sought


class Proposal(NamedTuple):
    """In the coordinates x / `scale`. The Gaussians have equal shares, and so have the seeds.

    Around a seed, the log of the distance is uniform, so that a peak of any width gets points.
    """

    scale: np.ndarray  # (axes, 1)
    seeds: np.ndarray  # (axes, seeds)
    gaussians: list[tuple[np.ndarray, np.ndarray]]  # mean (axes,), and Cholesky factor

    def draw(self, key: np.ndarray, scramble: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Points (axes, n), and the density at each."""
        d, count = self.seeds.shape
        (choice,), normals = np.split(sobol_points(key, scramble, d, range(n)), [1])
        # The first share of the choices picks a seed and a distance, and the rest a Gaussian.
        seed, share = np.divmod(choice / _SPREAD * count % count, 1)
        radii = _NEAREST * np.exp(share * _E_FOLDS)
        y = self.seeds[:, seed.astype(int)] + radii * normals / np.linalg.norm(normals, axis=0)
        picked = np.floor((choice - _SPREAD) / (1 - _SPREAD) * len(self.gaussians))
        for k, (mean, root) in enumerate(self.gaussians):
            y[:, picked == k] = mean[:, None] + root @ normals[:, picked == k]

        of_gaussians = [
            multivariate_normal.pdf(y.T, mean, Covariance.from_cholesky(root))
            for mean, root in self.gaussians
        ]
        distances = cdist(self.seeds.T, y.T)
        within = (distances > _NEAREST) & (distances < _NEAREST * math.exp(_E_FOLDS))
        sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
        of_seeds = within / (_E_FOLDS * sphere * distances**d)
        density = (1 - _SPREAD) * np.mean(of_gaussians, axis=0) + _SPREAD * of_seeds.mean(axis=0)
        return y * self.scale, density / self.scale.prod()


def mass_of(model: Model, places: np.ndarray, rtol: float) -> Rounds:
    """Returns the integral of the model's Φ, and a 95% bound on its relative error, below `rtol`.

    `places` (axes, n) give the scale of each axis, and the first Gaussians.
    """
    ((proposal, _),) = yield from perform(Task(sample_initial, model, (places,)))
    scrambles, n = SCRAMBLES, _POINTS // 2
    while True:
        tasks = (Task(_mean, model, (proposal, k, n)) for k in range(scrambles))
        means = np.array((yield from perform(*tasks)))
        error = stdtrit(scrambles - 1, CONFIDENCE) * sem(means / means.mean())
        if error <= rtol:
            return means.mean(), error
        if n >= _LONGEST and means.min() < 0 < means.max():
            raise FailedGuide("the mass is about 0, and has no relative error")
        scrambles, n = (scrambles, 4 * n) if n < _LONGEST else (2 * scrambles, n)


def sample_initial(
    walker: Walker, places: np.ndarray, n: int = _POINTS // 2
) -> tuple[Proposal, np.ndarray]:
    """A proposal for the model's Φ, and points (axes, n) that are distributed about as |Φ| J is."""
    model, random = walker.model, np.random.default_rng(walker.key)
    scale, d = places.std(axis=1, keepdims=True), len(places)
    centre = places.mean(axis=1, keepdims=True)
    boxes = (model.into_box(centre + reach * scale * [-1, 1]) for reach in _REACHES)
    suspects = (find_suspects(model, box, 0.0) for box in boxes)
    seeds = np.hstack([*suspects, places[:, :: len(places.T) // 4]])
    heights = finite_or(abs(model.value(model.initial.formula, seeds)), 0)
    seeds = seeds[:, np.argsort(-heights, kind="stable")[:_SEEDS]] / scale
    proposal = Proposal(scale, seeds, _clusters(fixed_random().permutation(places, axis=1) / scale))
    for round_ in range(_ROUNDS):
        points, weights = _weighted(walker, proposal, 2**20 + round_, 2 * n)
        if not 0 < (weights := abs(weights)).sum() < math.inf:
            raise FailedGuide("no mass was found")
        while effective_size(weights / weights.max()) < min(40 * d, np.count_nonzero(weights) / 2):
            weights = (weights / weights.max()) ** 0.7  # tempered, until enough points count
        points = random.choice(points, n, p=weights / weights.sum(), axis=1)
        proposal = proposal._replace(gaussians=_clusters(points / scale))
    return proposal, points


def _clusters(y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Gaussians a little wider than the Voronoi cells of the first few points, and one for all."""
    whole = covariance(y) + 1e-14 * np.eye(len(y))
    white = np.linalg.solve(np.linalg.cholesky(whole), y)
    cell = cdist(white.T[:_CLUSTERS], white.T).argmin(axis=0)
    cells = [y[:, cell == k] for k in np.unique(cell)]
    means = [each.mean(axis=1) for each in (y, *cells)]
    covariances = [2.5 * whole, *(1.3 * np.cov(each, bias=True) + 0.05 * whole for each in cells)]
    return list(zip(means, np.linalg.cholesky(covariances)))


def _weighted(
    walker: Walker, proposal: Proposal, scramble: int, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Points (axes, n) in the box, and Φ J over their density."""
    model = walker.model
    drawn, density = proposal.draw(walker.key, scramble, n)
    points = model.into_box(drawn)
    inside = (points == drawn).all(axis=0) & model.geometry.inside(points, 0.0)
    values = model.value(model.initial.formula * model.jacobian.formula, points)
    return points, np.where(inside, finite_or(values / density, 0), 0)


def _mean(walker: Walker, proposal: Proposal, scramble: int, n: int) -> float:
    return _weighted(walker, proposal, 2**21 + scramble, n)[1].mean()
