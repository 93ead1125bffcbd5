"""A head start toward a limit that depends on Φ only by its mass.

That mass is put in the shape of a fitted steady density. There is then little left to forget, and
the fit guides the paths at all times. A poor fit costs time, and does not change the limit.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import covariance
from ..model.algebra import dot
from ..model.coefficients import Coefficient
from ..model.model import Model
from ..problem.errors import FailedGuide
from ..symbolic.expression import Formula, coordinate, exp, smaller
from .guides.score_matching import stationary
from .quadrature import mass_of
from .tasks import Rounds, Task, perform


def keeps_only_its_mass(model: Model) -> bool:
    """Whether the limit depends on Φ by nothing else, and a flow gives it a shape.

    Surfaces may cut the box into rooms, each of which keeps a mass of its own.
    """
    closed = model.conserves and not (model.has_data or model.timed_coefficients or model.surfaces)
    return bool(closed and model.velocity and not model.time_reversed)


def started_near_limit(model: Model, starts: np.ndarray, rtol: float) -> Rounds:
    """Returns the model with that start, the relative error of its mass, and `exact`.

    That tells whether the fit is as good as exact. The two integrals take a part of `rtol`.
    """
    unreleased = replace(model, release=None, kernel_valid_until=math.inf)
    ((guide, cloud, exact),) = yield from perform(Task(stationary, unreleased, (starts,)))
    if model.dimensions == 1 and not exact:
        raise FailedGuide("a spline does better")
    model.evaluator.finite_values(model.initial, cloud)  # the quadrature would take NaN for 0
    mass, mass_error = (1.0, 0.0) if model.release else (yield from mass_of(model, cloud, rtol / 4))
    fitted = unreleased.with_guide(guide).dynamics.transform.guide
    shape = exp(smaller(fitted, _envelope(unreleased, fitted, cloud)))
    shaped = replace(unreleased, initial=Coefficient("initial", (), (shape,)), steady_guide=guide)
    norm, norm_error = yield from mass_of(shaped, cloud, rtol / 3)
    initial = replace(model.initial, entries=(shape * (mass / norm),))
    return replace(shaped, initial=initial), mass_error + norm_error, exact


def _envelope(model: Model, guide: Formula, cloud: np.ndarray) -> Formula:
    """The log of a wide Gaussian above the guide, which may have false peaks far from the cloud."""
    offsets = [coordinate(axis) - mean for axis, mean in enumerate(cloud.mean(axis=1).tolist())]
    whitening = np.linalg.inv(np.linalg.cholesky(covariance(cloud))).tolist()
    whitened = [dot(offsets, row) for row in whitening]
    bowl = 0.25 * dot(whitened, whitened)
    return float(np.nanmax(model.value(guide + bowl, cloud))) - bowl
