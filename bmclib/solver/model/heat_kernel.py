"""A `Point` as an h-transform with the short-time heat kernel.

Just after its release, f is a narrow Gaussian. With that in the guide, u starts as a constant, and
every backward path is drawn onto the point, as a Brownian bridge is. So no width has to be chosen.
The kernel need not be exact: the weights make up for what it misses.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from bmclib.checks import all_finite

from ..arrays import fixed_random, running_total
from ..problem.errors import BadCoefficient, place
from ..symbolic.expression import TIME, Formula, coordinate, in_order, log, node, power, sqrt, take
from ..symbolic.splines import find_cell
from .algebra import dot, least_eigenvalue
from .coefficients import Coefficient
from .dynamics import Release
from .faces import BoxFace
from .feynman_kac import expanded
from .h_transform import HTransform
from .images import images, log_beside_singular, refracted, singular_beside, time_to_walls
from .model import Model

_UNEVEN = 2  # the scatter that the weights would gain, in their logs, while the time grows e-fold
_SAMPLES = 32  # points of the Gaussian over which that scatter is measured
_SHARES = np.r_[np.geomspace(1e-16, 1e-2, 1024), np.linspace(0, 1, 4097)]  # of the run
_LONGEST_CHAIN = 3  # of flows, by which noise may reach an axis that does not itself diffuse
_ANGLES = 30  # so wide a range of log D on a pole shows that the other coordinates are angles


class Gaussian(NamedTuple):
    """Its moments, as formulas in the time."""

    mean: list[Formula]
    covariance: list[list[Formula]]


def released(model: Model, x0: np.ndarray, name: str = "initial") -> Model:
    """The model with unit mass at x0 as its initial value. Messages call the Point by `name`."""
    touched = _faces_at(model, x0, name)
    gaussian = _early_moments(model, x0, touched, name)
    shape, height = _log_gaussian(model, x0, gaussian)
    # A face through x0 cuts off half of the Gaussian, and J may go as distance^m beside it. For
    # the width σ, ∫ y^m N(y) dy over that half is (√2 σ)^m Γ((m + 1) / 2) / (2 √π). σ^m goes into
    # `height`, and J's own factor is J / near^m at a place `near` the face.
    mass = 1.0
    beside = x0.copy()
    for face in touched:
        m = face.pole
        near = 1e-7 * model.region.lengths[face.axis]
        beside[face.axis] += face.inward * near
        height -= m / 2 * log(gaussian.covariance[face.axis][face.axis])
        mass *= (math.sqrt(2) / near) ** m * math.gamma((m + 1) / 2) / (2 * math.sqrt(math.pi))
    mass *= model.value(model.jacobian.formula, beside).item()
    if not 0 < mass < math.inf:
        raise ValueError(f"jacobian is not positive at {place(x0)}, where {name} is a Point")
    reflected, absorbed = images(model, x0, gaussian.covariance)
    shape = refracted(model, x0, shape, gaussian.covariance) + reflected

    initial = Coefficient("initial", (), (1 / mass,))
    model = replace(model, initial=initial, release=Release(tuple(x0), shape + height, {}))
    kernel_valid_until = time_to_walls(model, x0)
    lifetime = _lifetime(model, x0, gaussian, kernel_valid_until)
    fading = 1.0 + TIME * TIME * lifetime**-2 if lifetime < math.inf else 1
    release = Release(tuple(x0), shape / fading + height, absorbed)
    return replace(model, release=release, kernel_valid_until=min(kernel_valid_until, lifetime))


def _faces_at(model: Model, x0: np.ndarray, name: str) -> list[BoxFace]:
    """The faces on which x0 lies. Raises if it may not lie there."""
    touched = []
    for face, wall in model.faces:
        if face.place == x0[face.axis] and not wall.wraps:
            if wall.absorbs:
                raise ValueError(
                    f"{name} is a Point on an Absorbing wall, which would take it at once"
                )
            touched.append(face)
    if len(touched) > 1 and model.tensor:
        raise ValueError(f"with a tensor D, a Point may not lie in a corner; move {name} inside")
    return touched


def _early_moments(model: Model, x0: np.ndarray, touched: list[BoxFace], name: str) -> Gaussian:
    """The particles' mean and covariance, to the least order in t at which they fill all axes."""
    d = len(x0)
    drifts = expanded(replace(model, particles=True), HTransform()).drift
    free_drifts = list(drifts)  # less what the walls' own factors account for
    for face, gap in singular_beside(model, x0).values():
        free_drifts[face.axis] -= face.inward * (face.pole + face.fade) / gap * face.diffusion
    diffusion = model.dynamics.values(model.matrix, x0).reshape(d, d)
    for face in touched:
        free_drifts[face.axis] = 0
        if face.fade:
            diffusion[face.axis, face.axis] = 0

    propagator, series = _short_time_series(model, x0, drifts, diffusion, touched, name)
    local = free_drifts + model.matrix
    if len(propagator) == 1 and TIME in in_order(local) and 0 < model.end < math.inf:
        integrals = _integrals(model, x0, local)
        moves = integrals[:d]
        covariance = [[2 * integrals[d + j * d + k] for k in range(d)] for j in range(d)]
    else:
        drift = model.dynamics.values(free_drifts, x0)
        terms = [term @ drift / n for n, term in enumerate(propagator, 1)]
        moves = list(map(_power_series, zip(*terms)))
        covariance = [list(map(_power_series, row)) for row in series]
    return Gaussian([start + move for start, move in zip(x0.tolist(), moves)], covariance)


def _short_time_series(
    model: Model, x0: np.ndarray, drifts: list[Formula], diffusion: np.ndarray,
    touched: list[BoxFace], name: str,
) -> tuple[list[np.ndarray], np.ndarray]:  # fmt: skip
    """Taylor series in t for the SDE linearised at x0, with the drift's Jacobian matrix A.

    Returns the terms of exp(A t), and those of the covariance ∫ 2 exp(A s) D exp(A s)ᵀ ds, shape
    (axes, axes, terms), from t¹ on. If D is singular, as for a particle with inertia, it takes more
    terms until the noise has reached every axis (Kalman's rank condition).
    """
    d = len(x0)
    on_pole = any(face.pole for face in touched)
    propagator = [np.eye(d)]
    for order in range(min(d - 1, _LONGEST_CHAIN) + 1):
        if order:
            slopes = [*chain(*map(model.gradient, drifts))]
            matrix = model.dynamics.values(slopes, x0).reshape(d, d)
            propagator.append(matrix @ propagator[-1] / order)
        series = np.zeros((d, d, 2 * order + 1))
        for j, k in np.ndindex(order + 1, order + 1):
            series[..., j + k] += 2 * propagator[j] @ diffusion @ propagator[k].T / (j + k + 1)
        if _is_positive_definite(series @ model.region.time(0.01) ** np.arange(1, 2 * order + 2)):
            if on_pole and np.ptp(np.log(np.diag(diffusion))) > _ANGLES:
                break  # D along an angle is infinite there, so raise
            noisy = np.flatnonzero(np.diag(diffusion))
            if order and not _is_positive_definite(diffusion[np.ix_(noisy, noisy)]):
                raise ValueError(  # the steps could not keep to so thin and so tilted a kernel
                    f"{name} is a Point, but one noise drives several coordinates; choose "
                    "coordinates of which only one has that noise"
                )
            return propagator, series
    raise ValueError(
        f"{name} is a Point at {place(x0)}, from which mass does not at once spread along every "
        f"axis at a finite rate; move it, or give {name} as a narrow bump"
    )


def _is_positive_definite(covariance: np.ndarray) -> bool:
    """By more than rounding, whatever the units of the axes."""
    valid = all_finite(covariance) and np.diag(covariance).min() > 0
    return bool(valid and least_eigenvalue(covariance) > 1e-9)


def _power_series(terms: Iterable[float]) -> Formula:
    """terms[0] t + terms[1] t² + ..."""
    return sum(float(term) * power(TIME, n) for n, term in enumerate(terms, 1) if term)


def _integrals(model: Model, x0: np.ndarray, formulas: list[Formula]) -> list[Formula]:
    """Of each formula at x0, from 0 to the time: piecewise quadratics, by the trapezoid rule."""
    nodes = np.unique(np.r_[model.end * _SHARES, np.minimum(model.breaks, model.end)])
    widths = np.diff(nodes)
    cell = find_cell(nodes, TIME)
    elapsed = TIME - take(nodes, cell)
    lefts, rights = (  # just within each cell, since a coefficient may jump on a node
        model.dynamics.values(formulas, x0, nodes[:-1] + share * widths)
        for share in (1e-6, 1 - 1e-6)
    )

    def integral(left: np.ndarray, right: np.ndarray) -> Formula:
        before = running_total((left + right) / 2 * widths)
        half_slope = take((right - left) / (2 * widths), cell)
        return take(before, cell) + elapsed * (take(left, cell) + elapsed * half_slope)

    return [integral(*ends) if np.any(ends) else 0 for ends in zip(lefts, rights)]


def _log_gaussian(model: Model, x0: np.ndarray, gaussian: Gaussian) -> tuple[Formula, Formula]:
    """The log of the density, as the part that depends on the place and the rest.

    The covariance is factored by Cholesky's method. On a periodic axis, and on one with a singular
    wall nearby, that axis's own term −offset² / (2 variance) is replaced by a better one.
    """
    mean, covariance = gaussian
    singular = singular_beside(model, x0)
    factor: list[list[Formula]] = []  # row by row
    whitened: list[Formula] = []  # the offsets from the mean, as independent standard normals
    shape: Formula = 0
    height: Formula = -len(mean) / 2 * math.log(2 * math.pi)
    for j in model.axes:
        variance, row = covariance[j][j], list[Formula]()
        for k in range(j):
            row.append((covariance[j][k] - dot(row, factor[k])) / factor[k][k])
        width = sqrt(variance - dot(row, row))
        offset = coordinate(j) - mean[j]
        if model.periodic[j]:
            radius = float(model.widths[j]) / (2 * math.pi)
            # Von Mises's density, as the product of this and the Gaussian in the sine
            sagitta = radius - radius * node("cos", offset * (1 / radius))
            shape -= sagitta * sagitta * (0.5 / variance)
            offset = radius * node("sin", offset * (1 / radius))  # as before near x0, and periodic
        elif j in singular:
            shape += log_beside_singular(*singular[j], mean[j] - float(x0[j]), variance)
            shape += offset * offset * (0.5 / variance)
        whitened.append((offset - dot(row, whitened)) * (1.0 / width))
        factor.append([*row, width])
        shape -= 0.5 * whitened[j] * whitened[j]
        height -= log(width)
    return shape, height


def _lifetime(model: Model, x0: np.ndarray, gaussian: Gaussian, kernel_valid_until: float) -> float:
    """After how long the kernel no longer solves the equation, and had better fade away.

    That is when the weights' rate, which is 0 for an exact kernel, varies too much across it.
    """
    times = np.geomspace(1e-20, 1e20, 320)
    if model.end < math.inf:  # from well before the mass meets a wall
        first = min(1e-8 * model.end, kernel_valid_until / 100 or math.inf)
        times = np.geomspace(first, model.end, 128)
    wanted = gaussian.mean + [row[j] for j, row in enumerate(gaussian.covariance)]
    moments = model.values(wanted, x0, times)
    mean, variance = np.split(moments[..., None], 2)  # (axes, times, 1)
    normals = fixed_random().standard_normal((len(x0), 1, _SAMPLES))
    points = mean + np.sqrt(variance) * normals
    low, high = np.transpose(model.box)[..., None, None]
    mirrored = np.where(points < low, 2 * low - points, np.minimum(points, 2 * high - points))
    try:
        (rates,) = model.dynamics.values([model.dynamics.terms.rate], mirrored, times[:, None])
    except BadCoefficient:  # it is not valid so far out
        return math.inf
    with np.errstate(all="ignore"):
        even = rates.std(axis=1) * times < _UNEVEN
    return float(times[~even].min(initial=math.inf))
