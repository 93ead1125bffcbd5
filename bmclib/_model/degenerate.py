"""Walls on which D vanishes, or nearly, while a flow or a leak crosses them.

With D ≈ c y at the distance y and an inward flow v, f goes as y^(v/c). No weight for a mirrored
step can give that, so the power is taken out of the unknown.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._symbolic.derivatives import derivative
from .._symbolic.expression import Formula, coordinate, in_order, log, power, substituted
from .._symbolic.function import SamplingRegion
from .equation import Equation

_NEARLY = 0.02  # D's zero lies within this share of the paths' reach beyond the wall
_STEEPEST = 50  # a higher power of y than this is D vanishing faster than y does
_SHARES = np.array([0.618, 0.236, 0.854, 0.472, 0.09])  # of the way along a wall and through time


class Degeneracy(NamedTuple):
    axis: int
    side: int
    log_factor: Formula  # of the factor that f has beside the wall
    powers: tuple[float, float]  # the least and the greatest along the wall; 0 for a cusp
    beyond: float  # how far beyond the wall D would vanish
    reach: float  # a length beside which smaller ones can be judged
    known: bool = True  # False if the power varies along the wall in a way that cannot be followed


def find_degeneracy(
    equation: Equation, axis: int, side: int, leak: Formula, region: SamplingRegion,
    values: Callable[..., Any],
) -> Degeneracy | None:  # fmt: skip
    """`leak` is the wall's Robin rate, and `values` evaluates formulas as `Model.values` does."""
    wall, inward, x = equation.box[axis][side], 1.0 - 2 * side, coordinate(axis)
    own, distance = equation.entry(axis, axis), inward * (x - wall)
    flow = (-inward if equation.particles else inward) * equation.flow(axis)
    points = np.column_stack([region.point(share) for share in _SHARES])
    times, width = region.time(_SHARES), np.ptp(equation.box[axis])
    on_wall = wall + inward * max(1e-100, abs(wall) * 2.0**-50)

    def at(place: float, *formulas: Formula) -> np.ndarray:
        points[axis] = place
        return values(formulas, points, times)

    def uniform(samples: np.ndarray) -> bool:
        return bool(np.ptp(samples) <= 1e-9 * abs(samples).max())

    rise = inward * derivative(own, x)
    diffusion, c, v = at(on_wall, own, rise, flow + leak)
    if not v.any() or (equation.particles and equation.cusp(axis, side)):
        return None
    if equation.cusp(axis, side):  # D ≈ c y^a, and log f goes as v y^(1 − a) / c (1 − a)
        y = max(1e-12 * region.lengths[axis], abs(wall) * 2.0**-24)
        near, far = at(wall + inward * y, own)[0], at(wall + 2 * inward * y, own)[0]
        rest = 1 - np.log2(far / near)
        size = v * y ** (1 - rest) / near / rest
        factor = size[0] * power(distance, rest[0])
        return Degeneracy(axis, side, factor, (0, 0), 0, 0, uniform(size) and uniform(rest))
    if not (c > 0).all() or equation.fades[axis][side] > 1.05:
        return None
    beyond, reach, powers = np.maximum(diffusion, 0) / c, min(width, c.min() * region.end), v / c
    if not (beyond.max() < _NEARLY * reach and abs(powers).max() < _STEEPEST):
        return None

    gap, exponent = (0.0 if beyond.max() < 1e-12 * reach else beyond[0]), powers[0]
    spread = float(powers.min()), float(powers.max())
    if equation.particles:  # a factor is of use only where the wall absorbs, and pays nothing
        factor = exponent * log(distance / reach) if uniform(powers) else 0
        return None if gap else Degeneracy(axis, side, factor, spread, 0.0, reach)
    known = uniform(powers) and (not gap or uniform(beyond))
    if not known and all(part.operation != "python" for part in in_order([own, flow])):
        exponent, known = substituted((flow + leak) / rise, {x: on_wall}), True
        gap = gap and substituted(own / rise, {x: on_wall})
    if equation.poles[axis][side] and not gap:  # with J ≈ y^m, a strong inflow leaves f ≈ y^(−m)
        (jacobian,), y = equation.jacobian.entries, 1e-6 * reach
        m = np.log2(np.divide(*(at(wall + k * inward * y, jacobian)[0, 0] for k in (2, 1))))
        exponent = -round(m, 4) if powers.max() <= -1 - round(m, 4) else exponent
    factor = exponent * log((distance + gap) / reach)
    return Degeneracy(axis, side, factor, spread, 0.0 if gap == 0 else beyond.max(), reach, known)
