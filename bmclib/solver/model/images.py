"""The method of images: how walls change the heat kernel of a `Point`.

With a constant D and one wall these are the exact mirror images. Otherwise they are merely a good
guide, which is all that they need to be. A `gap` is the Point's distance from a wall.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import with_coordinate
from ..problem.walls import Face
from ..symbolic.expression import (
    Formula,
    coordinate,
    exp,
    log,
    power,
    select,
    sqrt,
    substituted,
)
from .faces import BoxFace, WallRule
from .model import Model

_SERIES = 0.05  # the z below which derivatives would lose their digits, and a series takes over
_UNREACHABLE = 1.9  # a power of D, from about which its wall is infinitely far away


def _faces_ahead(model: Model, x0: np.ndarray) -> Iterator[tuple[BoxFace, WallRule, float]]:
    """The faces that the mass will spread to, each with its rule and its gap."""
    for face, wall in model.faces:
        gap = float(abs(x0[face.axis] - face.place))
        if not wall.wraps and 0 < gap < math.inf and face.diffusion:
            yield face, wall, gap


def singular_beside(model: Model, x0: np.ndarray) -> dict[int, tuple[BoxFace, float]]:
    """By axis, a face within a third of the width on which J or D vanishes, and its gap."""
    return {
        face.axis: (face, gap)
        for face, _, gap in _faces_ahead(model, x0)
        if (face.pole or face.fade)
        and gap < model.widths[face.axis] / 3
        and face.fade < _UNREACHABLE
    }


def time_to_walls(model: Model, x0: np.ndarray) -> float:
    """The time gap² / 2D in which mass reaches a wall or an interface, or goes round a period."""
    gaps: list[tuple[int, Formula]] = [(f.axis, gap) for f, _, gap in _faces_ahead(model, x0)]
    gaps += [*enumerate(model.widths.tolist()), *model.levels.items()]
    for axis, planes in model.interfaces.items():
        gaps += [(axis, gap) for plane in planes if (gap := plane.place - float(x0[axis]))]
    rates = [2.0 * model.across(axis) / (gap * gap) for axis, gap in gaps]
    fastest = model.dynamics.values(rates, x0).max()
    return 1 / fastest if fastest > 0 else math.inf


def images(
    model: Model, x0: np.ndarray, covariance: list[list[Formula]]
) -> tuple[Formula, dict[Face, Formula]]:
    """What all the reflecting faces add to the kernel's log, and what each absorbing face does."""
    reflected: Formula = 0
    absorbed = {}
    for face, wall, gap in _faces_ahead(model, x0):
        if face.pole or face.fade:  # see `log_beside_singular`
            continue
        variance = covariance[face.axis][face.axis]
        if wall.absorbs:
            absorbed[face.key] = _log_absorbed(face.distance, gap, variance)
        else:
            reflected += _log_reflected(face.distance, gap, variance)
    return reflected, absorbed


def refracted(
    model: Model, x0: np.ndarray, shape: Formula, covariance: list[list[Formula]]
) -> Formula:
    """The log of a Gaussian, `shape`, as the interfaces bend and partly reflect it.

    Lengths beyond an interface count in proportion to 1 / √D. With the effusivities E = J √D, the
    image has the strength (E − E′) / (E + E′). In one dimension this is exact for two layers.
    """
    for axis, planes in model.interfaces.items():
        x, start = coordinate(axis), float(x0[axis])
        plain = model.periodic[axis] or axis in singular_beside(model, x0)
        stretched: Formula = x
        reflected: Formula = 0
        for plane in planes:
            away = 1 if start < plane.place else -1
            sides = with_coordinate(x0, axis, [plane.below, plane.above][::away])
            diffusion, jacobian = model.values(model.interface_terms(axis), sides)
            own, far = (jacobian * np.sqrt(diffusion)).tolist()
            on_jump = plane.below < start < plane.above and not math.isclose(own, far, rel_tol=1e-3)
            if on_jump and (plain or len(x0) > 1):
                raise ValueError("a Point lies on an interface; move it a little to one side")
            if not plain:
                stretch = np.sqrt(model.value(model.diagonal[axis], x0) / diffusion)
                beyond = away * (x - plane.place)
                past = 0.5 * (beyond + abs(x - plane.place))  # 0 on the Point's side
                stretched += float(away * (stretch[1] - stretch[0])) * past
                z = (beyond - past) * (2 * abs(plane.place - start) / covariance[axis][axis])
                reflected += log(1.0 + (own - far) / (own + far) * exp(z))
        shape = substituted(shape, {x: stretched}) + reflected
    return shape


def _log_reflected(distance: Formula, gap: float, variance: Formula) -> Formula:
    """log(1 + e^(−z)): the factor by which a reflecting wall's image raises the Gaussian."""
    z = distance * (2 * gap / variance)
    return log(1.0 + exp(-z))


def _log_absorbed(distance: Formula, gap: float, variance: Formula) -> Formula:
    """The same for an absorbing wall: log(1 − e^(−z)), with its log(distance) kept apart."""
    steepness = 2 * gap / variance
    z = distance * steepness
    series = z * (z * (1 / 24 - z * z * (1 / 2880)) - 0.5)
    return log(distance) + log(steepness) + select(z < _SERIES, series, log((1.0 - exp(-z)) / z))


def log_beside_singular(face: BoxFace, gap: float, moved: Formula, variance: Formula) -> Formula:
    """In place of −offset² / (2 variance), where J and D go as powers of the distance from a face.

    In the length ρ that makes D constant (Lamperti's transform), f spreads as a Bessel process of
    dimension m + 1. The Bessel function in its density is replaced by cosh z / (c² + z²)^(m/4),
    which has the same limits. `moved` is how far the drift has taken the mean.
    """
    away = moved * (face.inward / gap)
    mean_gap = gap * select(away > 0, 1.0 + away, 1.0 / (1.0 - away))  # never past the wall
    q = 1 - face.fade / 2  # ρ goes as distance^q
    m = (face.pole + face.fade / 2) / q
    scale = (gap / q) ** 2
    c = (2 ** (m / 2) * math.gamma((m + 1) / 2) / math.sqrt(math.pi)) ** (2 / m)
    here, there = (scale * power(y * (1 / gap), 2 * q) for y in (face.distance, mean_gap))  # ρ²
    zz = here / variance * (there / variance)
    near = math.log(2) + zz * (0.5 - zz * (1 / 12 - zz / 45)) - 0.5 * (here + there) / variance
    far = log(1.0 + exp(-2.0 * sqrt(zz))) - 0.5 * power(sqrt(here) - sqrt(there), 2) / variance
    height = m / 2 * log(sqrt(scale * there) / variance) - m / 4 * log(c * c + zz)
    return select(zz < _SERIES**2, near, far) + height
