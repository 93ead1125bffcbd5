"""How walls change the Gaussian that f is just after a `Point`'s release.

With a constant D and one wall these are the exact mirror images. Otherwise they are merely a good
guide, which is all that they need to be.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._kernel import block as rows
from .._symbolic.expression import Formula, exp, floor, in_order, log, power, select, sqrt
from ..problem.walls import Face
from .equation import dot
from .model import Model

_SERIES = 0.05  # the z below which slopes would lose their digits
_FLAT = 0.05  # of a level, that may be left where its slope puts the surface
_UNREACHABLE = 1.9  # a power of D, from about which its wall is infinitely far away
_KINKED = {"select", "absolute", "python"}  # or not known to be smooth


def _faces(model: Model, x0: np.ndarray) -> Iterator[tuple[int, int, float, bool]]:
    """Those that the mass will spread to: axis, side, distance, and whether J or D vanishes."""
    equation = model.equation
    for axis, side in np.ndindex(len(x0), 2):
        wall = model.walls[axis][side]
        gap = float(abs(x0[axis] - wall.place))
        if wall.rule != rows.WRAP and 0 < gap < math.inf and equation.entry(axis, axis):
            yield axis, side, gap, bool(equation.poles[axis][side] or equation.fades[axis][side])


def singular_beside(model: Model, x0: np.ndarray) -> dict[int, tuple[int, float]]:
    """For each axis that has a wall nearby on which J or D vanishes, its side and distance."""
    return {
        axis: (side, gap)
        for axis, side, gap, singular in _faces(model, x0)
        if singular
        and gap < np.ptp(model.equation.box[axis]) / 3
        and model.equation.fades[axis][side] < _UNREACHABLE
    }


def images(
    model: Model, x0: np.ndarray, covariance: list[list[Formula]]
) -> tuple[Formula, dict[Face, Formula]]:
    """What the reflecting walls add to the kernel, and what each absorbing face does."""
    equation, reflected, shadows = model.equation, 0, {}
    for axis, side, gap, singular in _faces(model, x0):
        sizes = equation.distance(axis, side), gap, covariance[axis][axis]
        if not singular and model.walls[axis][side].rule == rows.ABSORB:
            shadows[axis, side] = _log_absorbed(*sizes)
        elif not singular:
            reflected += _log_reflected(*sizes)
    for k, wall in enumerate(model.surfaces):
        if wall.rule != rows.ABSORB:
            reflected += _log_reflected_in_surface(model, k, x0, covariance)
    return reflected, shadows


def _log_reflected_in_surface(
    model: Model, k: int, x0: np.ndarray, covariance: list[list[Formula]]
) -> Formula:
    """0 unless the surface's level is smooth, and serves as a distance from here to there."""
    equation, axis = model.equation, len(x0) + k
    (level,), box = equation.level_sets[k].entries, np.transpose(equation.box)
    wanted = [level, equation.across(axis), *equation.normal(axis), *equation.conormal(axis)]
    gap, across, *slopes = model.values(wanted, x0[:, None])[:, 0].tolist()
    normal, conormal = slopes[: len(x0)], np.array(slopes[len(x0) :])
    if not across > 0 or _KINKED.intersection(part.operation for part in in_order([level])):
        return 0
    foot = np.clip(x0 - gap / across * conormal, *box)
    if not abs(model.geometry.level_sets_at(foot[:, None], 0.0)[k, 0]) < _FLAT * gap:
        return 0
    return _log_reflected(level, gap, dot(normal, [dot(normal, row) for row in covariance]))


def time_to_walls(model: Model, x0: np.ndarray) -> float:
    """In which mass spreads to the nearest wall, or around a ring."""
    equation, d = model.equation, len(x0)
    gaps = [(axis, gap) for axis, _, gap, _ in _faces(model, x0)]
    gaps += [(axis, high - low) for axis, (low, high) in enumerate(equation.box)]
    gaps += [(axis, level.entries[0]) for axis, level in enumerate(equation.level_sets, start=d)]
    rates = [2.0 * equation.across(axis) / (gap * gap) for axis, gap in gaps]
    fastest = model.values(rates, model.dynamics.off_walls(x0[:, None])).max() if rates else 0
    return 1 / fastest if fastest > 0 else math.inf


def _log_reflected(distance: Formula, of_point: float, variance: Formula) -> Formula:
    """The log of the factor by which a reflecting wall, so far from each, raises the Gaussian."""
    z = distance * (2 * of_point / variance)  # negative just beyond a surface
    return log(1.0 + exp(-abs(z))) - select(z < 0, z, 0)


def _log_absorbed(distance: Formula, of_point: float, variance: Formula) -> Formula:
    """The same for an absorbing wall: log(1 − e^(−z)), with its log(distance) kept apart."""
    z = distance * (steepness := 2 * of_point / variance)
    series = z * (z * (1 / 24 - z * z * (1 / 2880)) - 0.5)
    return log(distance) + log(steepness) + select(z < _SERIES, series, log((1.0 - exp(-z)) / z))


def log_beside_singular(
    model: Model, axis: int, side: int, of_point: float, moved: Formula, variance: Formula
) -> Formula:
    """In place of −offset² / (2 variance), where J and D go as powers of the distance from a wall.

    In the length ρ that makes D constant, f spreads as along the radius of a ball. The Bessel
    function of that solution is replaced by cosh z / (c² + z²)^(m/4), which has the same limits.
    """
    pole, fade = model.equation.poles[axis][side], model.equation.fades[axis][side]
    distance, away = model.equation.distance(axis, side), moved * ((1 - 2 * side) / of_point)
    of_mean = of_point * select(away > 0, 1.0 + away, 1.0 / (1.0 - away))  # never past the wall
    q = 1 - fade / 2
    m, scale = (pole + fade / 2) / q, (of_point / q) ** 2
    c = (2 ** (m / 2) * math.gamma((m + 1) / 2) / math.sqrt(math.pi)) ** (2 / m)
    here, there = (scale * power(y * (1 / of_point), 2 * q) for y in (distance, of_mean))  # ρ²
    zz = here / variance * (there / variance)
    near = math.log(2) + zz * (0.5 - zz * (1 / 12 - zz / 45)) - 0.5 * (here + there) / variance
    far = log(1.0 + exp(-2.0 * sqrt(zz))) - 0.5 * power(sqrt(here) - sqrt(there), 2) / variance
    height = m / 2 * log(sqrt(scale * there) / variance) - m / 4 * log(c * c + zz)
    return select(zz < _SERIES**2, near, far) + height


def log_wrapped(offset: Formula, period: float, variance: Formula) -> Formula:
    """In place of −offset² / (2 variance) on a ring: the two ways around, added."""
    near = abs(offset - period * floor(offset * (1 / period) + 0.5))
    far, rate = period - near, 0.5 / variance
    both = log(1.0 + exp((near - far) * (period * rate))) - near * near * rate
    # The longer way has a kink at the point, and a guide must have none.
    share = exp(-(period**2) * rate)
    return both - near * far * (2.0 * rate * share / (1.0 + share))
