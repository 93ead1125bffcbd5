"""A `Point` as a change of unknown.

Just after its release, f is a narrow Gaussian. With that `kernel` in the guide, u starts as a
constant, and every backward path is drawn onto the point. So no width has to be chosen.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernel import block as rows
from .._symbolic.derivatives import derivative
from .._symbolic.expression import TIME, Formula, coordinate, in_order, log, node, power, sqrt, take
from .._symbolic.splines import find_cell
from ..problem.checks import place
from .coefficients import Coefficient
from .dynamics import Release
from .equation import dot, expanded
from .h_transform import HTransform
from .images import images, log_beside_singular, log_wrapped, singular_beside, time_to_walls
from .model import Model

_UNEVEN = 2  # the scatter that the weights would gain, in their logs, while the time grows e-fold
_SHARES = np.r_[np.geomspace(1e-16, 1e-2, 1024), np.linspace(0, 1, 4097)]  # of the run
_LONGEST_CHAIN = 3  # of flows, by which noise may reach an axis that does not itself diffuse


def released(model: Model, x0: np.ndarray) -> Model:
    """The model with unit mass at x0 as its initial value."""
    on_walls = {
        axis: side
        for axis, side in np.ndindex(len(x0), 2)
        if (wall := model.walls[axis][side]).place == x0[axis] and wall.rule != rows.WRAP
    }
    if any(model.walls[axis][side].rule == rows.ABSORB for axis, side in on_walls.items()):
        raise ValueError("initial is a Point on an Absorbing wall, which would take it at once")
    if len(on_walls) > 1 and model.equation.tensor:
        raise ValueError("with a tensor D, a Point may not lie in a corner; move initial inside")
    mean, covariance = _early_moments(model, x0, on_walls)
    (shape, kernel), beside, mass = _log_gaussian(model, x0, mean, covariance), x0.copy(), 1.0
    for axis, side in on_walls.items():  # half of it is cut off, and J may go as distance^m
        m, near = model.equation.poles[axis][side], 1e-7 * model.region.lengths[axis]
        beside[axis] += (1 - 2 * side) * near
        kernel -= m / 2 * log(covariance[axis][axis])
        mass *= (math.sqrt(2) / near) ** m * math.gamma((m + 1) / 2) / (2 * math.sqrt(math.pi))
    mass *= model.values(model.equation.jacobian.entries, beside[:, None], 0.0)[0, 0]
    if not 0 < mass < math.inf:
        raise ValueError(f"jacobian is not positive at {place(x0)}, where initial is a Point")
    reflected, shadows = images(model, x0, covariance)
    initial, shape = Coefficient("initial", (), (1 / mass,)), shape + reflected
    model = replace(model, initial=initial, release=Release(tuple(x0), shape + kernel, {}))
    outset = time_to_walls(model, x0)
    life = _life(model, x0, mean, covariance, outset)
    fading = 1.0 + TIME * TIME * life**-2 if life < math.inf else 1
    release = Release(tuple(x0), shape / fading + kernel, shadows)
    return replace(model, release=release, outset=min(outset, life))


def _life(
    model: Model,
    x0: np.ndarray,
    mean: list[Formula],
    covariance: list[list[Formula]],
    outset: float,
) -> float:
    """After how long the kernel no longer solves the equation, and had better fade away."""
    d, times = model.dimensions, model.region.time(np.geomspace(1e-8, 1, 64))
    if 0 < outset < 100 * times[0]:
        times = np.geomspace(outset / 100, times[-1], 128)
    if not math.isfinite(model.end):
        times = np.geomspace(1e-20, 1e20, 320)
    wanted = [*mean, *(covariance[a][a] for a in range(d))]
    middle, variance = np.split(model.values(wanted, np.tile(x0, (len(times), 1)).T, times), 2)
    ways = np.random.default_rng(0).standard_normal((d, 1, 32))
    points = (middle[..., None] + np.sqrt(variance)[..., None] * ways).reshape(d, -1)
    low, high = np.array(model.equation.box).T[..., None]
    points = np.where(points < low, 2 * low - points, np.minimum(points, 2 * high - points))
    try:
        rates = model.values(
            [model.dynamics.terms.rate], model.dynamics.off_walls(points), times.repeat(32)
        )
    except ValueError:  # a coefficient is not valid so far out
        return math.inf
    with np.errstate(all="ignore"):
        uneven = ~(rates.reshape(-1, 32).std(axis=1) * times < _UNEVEN)
    return float(times[uneven].min(initial=math.inf))


def _early_moments(
    model: Model, x0: np.ndarray, on_walls: dict[int, int]
) -> tuple[list[Formula], list[list[Formula]]]:
    """The particles' mean and covariance, to the least order in t at which they fill all axes."""
    equation, d = replace(model.equation, particles=True), len(x0)
    drifts, pairs = expanded(equation, HTransform(0, {}, {}, ())).drift, list(np.ndindex(d, d))

    def at_x0(formulas: list[Formula]) -> np.ndarray:
        return model.values(formulas, model.dynamics.off_walls(x0[:, None]), 0.0)[:, 0]

    entries, own_drifts = [equation.entry(j, k) for j, k in pairs], list(drifts)
    for axis, (side, gap) in singular_beside(model, x0).items():  # the kernel has that wall's push
        push = equation.poles[axis][side] + equation.fades[axis][side]
        own_drifts[axis] -= (1 - 2 * side) * push / gap * equation.entry(axis, axis)
    own_drifts = [0 if axis in on_walls else own for axis, own in enumerate(own_drifts)]
    diffusion, drift = at_x0(entries).reshape(d, d), at_x0(own_drifts)
    for axis, side in on_walls.items():
        diffusion[axis, axis] *= not equation.fades[axis][side]
    carried, series = [np.eye(d)], {}  # the terms of exp(A t), and those of the covariance
    for order in range(min(d - 1, _LONGEST_CHAIN) + 1):
        if order:
            turning = at_x0([derivative(drifts[j], coordinate(k)) for j, k in pairs]).reshape(d, d)
            carried.append(turning @ carried[-1] / order)
        series = {n + 1: np.zeros((d, d)) for n in range(2 * order + 1)}
        for j, k in np.ndindex(order + 1, order + 1):
            series[j + k + 1] += 2 * carried[j] @ diffusion @ carried[k].T / (j + k + 1)
        on_pole = any(equation.poles[axis][side] for axis, side in on_walls.items())
        if _fills_space(sum(term * model.region.time(0.01) ** n for n, term in series.items())):
            if on_pole and np.ptp(np.log(np.diag(diffusion))) > 30:
                break  # the other coordinates are angles, which have no meaning there
            if not order and TIME in in_order(entries + own_drifts) and 0 < model.end < math.inf:
                sums = _integrals(model, x0, own_drifts + entries)
                spread = [[2 * sums[d + j * d + k] for k in range(d)] for j in range(d)]
                return [float(x0[j]) + sums[j] for j in range(d)], spread
            moves = {n + 1: term @ drift / (n + 1) for n, term in enumerate(carried)}
            mean = [float(x0[j]) + _in_time(moves, j) for j in range(d)]
            return mean, [[_in_time(series, (j, k)) for k in range(d)] for j in range(d)]
    raise ValueError(
        f"initial is a Point at {place(x0)}, from which mass does not at once spread along every "
        "axis at a finite rate; move it, or give initial as a narrow bump"
    )


def _integrals(model: Model, x0: np.ndarray, formulas: list[Formula]) -> list[Formula]:
    """Of each formula at x0, from 0 to the time, by the trapezoid rule."""
    nodes = np.unique(np.r_[model.end * _SHARES, np.minimum(model.breaks, model.end)])
    widths, cell = np.diff(nodes), find_cell(nodes, TIME)
    points, elapsed = (
        model.dynamics.off_walls(x0[:, None]).repeat(len(widths), 1),
        TIME - take(nodes, cell),
    )
    lefts, rights = (
        model.values(formulas, points, nodes[:-1] + share * widths) for share in (1e-6, 1 - 1e-6)
    )

    def integral(left: np.ndarray, right: np.ndarray) -> Formula:
        before = np.r_[0, np.cumsum((left + right) / 2 * widths)]
        hessian = take((right - left) / (2 * widths), cell)
        return take(before, cell) + elapsed * (take(left, cell) + elapsed * hessian)

    return [integral(*ends) if np.any(ends) else 0 for ends in zip(lefts, rights)]


def _fills_space(covariance: Any) -> bool:
    if not (np.isfinite(covariance).all() and np.diag(covariance).min() > 0):
        return False
    size = np.sqrt(np.diag(covariance))
    return bool(np.linalg.eigvalsh(covariance / size / size[:, None])[0] > 1e-9)


def _in_time(series: dict[int, np.ndarray], index: int | tuple[int, int]) -> Formula:
    return sum(float(term[index]) * power(TIME, n) for n, term in series.items() if term[index])


def _log_gaussian(
    model: Model, x0: np.ndarray, mean: list[Formula], covariance: list[list[Formula]]
) -> tuple[Formula, Formula]:
    """The part that depends on the place, and the rest."""
    factor: list[list[Formula]] = []  # Cholesky's, row by row
    standard: list[Formula] = []
    total: Formula = 0
    height: Formula = -len(mean) / 2 * math.log(2 * math.pi)
    for j, (low, high) in enumerate(model.equation.box):
        own: list[Formula] = []
        for k in range(j):
            own.append((covariance[j][k] - dot(own, factor[k])) / factor[k][k])
        offset, width = coordinate(j) - mean[j], sqrt(covariance[j][j] - dot(own, own))
        if model.walls[j][0].rule == rows.WRAP:  # the same near the point, and smooth all around
            radius = (high - low) / (2 * math.pi)
            if any(covariance[j][k] for k in range(len(mean)) if k != j):  # no images of its own
                chord = 2 * radius * node("sin", offset * (0.5 / radius))
                total -= chord * chord * (0.5 / covariance[j][j])
            else:
                total += log_wrapped(offset, high - low, covariance[j][j])
            offset = radius * node("sin", offset * (1 / radius))
            total += offset * offset * (0.5 / covariance[j][j])
        elif j in (beside := singular_beside(model, x0)):
            moved = mean[j] - float(x0[j])
            total += log_beside_singular(model, j, *beside[j], moved, covariance[j][j])
            total += offset * offset * (0.5 / covariance[j][j])
        standard.append((offset - dot(own, standard)) * (1.0 / width))
        factor.append([*own, width])
        total -= 0.5 * standard[j] * standard[j]
        height -= log(width)
    return total, height
