"""Degenerate boundaries, on which D or J vanishes: finding them, and the form that f has there.

With D ≈ c y at the distance y and an inward flow v, as in Feller's square-root diffusion, f goes as
y^(v/c). No weight for a mirrored step can give that, so the h-transform takes the power out of the
unknown. A coefficient may be any function, so all these forms are measured, not derived.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import finite_or, with_coordinate
from ..problem.errors import BadCoefficient
from ..problem.walls import Face
from ..symbolic.derivatives import derivative
from ..symbolic.expression import (
    Expression,
    Formula,
    coordinate,
    log,
    power,
    select,
    substituted,
    varies,
)
from ..symbolic.function import Function, SamplingRegion
from .algebra import operations
from .coefficients import Coefficient
from .equation import Equation, Powers
from .evaluator import Evaluator
from .faces import BoxFace

_BESIDE = 1e-7  # of the axis's width: the distance from a face at which a power is measured
_NEARLY = 0.02  # D's zero lies within this share of the paths' reach beyond the wall
_STEEPEST = 50  # a higher power of y than this is D vanishing faster than y does
_SUPERLINEAR = 1.05  # a measured power of y above which D is not c y
_APPROACH = np.geomspace(1e-30, 1e12, 131)  # distances from a face, in units of any size
_SETTLED, _IN_A_ROW = 1e-5, 3  # a slope so near to a whole number, so many times, is no accident
_SHARES = np.array([0.618, 0.236, 0.854, 0.472, 0.09])  # of the way along a wall and through time


class Degeneracy(NamedTuple):
    """A face on which D vanishes, or nearly, while a flow or a leak crosses it."""

    log_factor: Formula  # of the factor that f has beside the wall
    powers: tuple[float, float]  # the least and the greatest v/c along the wall; 0 for a cusp
    beyond: float  # how far beyond the wall D would vanish
    reach: float  # about how far paths get from the wall, by which smaller lengths are judged
    known: bool = True  # False if the power varies along the wall in a way that cannot be followed


def least_gap(place: float) -> float:
    """A distance from a wall that just survives rounding: a few units in the last place."""
    return max(1e-100, abs(place) * 2.0**-50)


def wall_powers(equation: Equation, evaluator: Evaluator, formulas: Sequence[Formula]) -> Powers:
    """For each face, m where that axis's formula goes as distance^m; or 0."""
    region = equation.region

    def measured(axis: int, wall: float, other_end: float, at_zero: float = 1e-30) -> float:
        if math.isinf(wall) or not varies(formulas[axis]):
            return 0.0
        # Right beside a wall at 0 there is no rounding, so any length does for a half line.
        width = float(finite_or(abs(other_end - wall), abs(wall) or at_zero))
        offsets = math.copysign(_BESIDE * width, other_end - wall) * np.r_[1, 2, 1 / 64]
        points = with_coordinate(region.point(), axis, wall + offsets)
        try:
            ((near, far, nearest),) = evaluator.values([formulas[axis]], points, region.time())
        except (TypeError, BadCoefficient):  # reported if a path goes there
            return 0.0
        if nearest < 1e-300 and width == at_zero < 1:  # a high power has underflowed
            return measured(axis, wall, other_end, 1.0)
        if not 0 < nearest < near < far < math.inf:
            return 0.0
        # A true power law is as steep over the six octaves further in. One that levels off is not.
        outer = math.log2(far / near)
        inner = math.log2(near / nearest) / 6
        return round(outer, 5) if 0.01 < outer < 1.1 * inner else 0.0

    return tuple(
        (measured(axis, low, high), measured(axis, high, low))
        for axis, (low, high) in enumerate(equation.box)
    )


def with_limits_on_faces(coefficient: Coefficient, region: SamplingRegion) -> Coefficient:
    """Where a formula is 0/0 on a face, as sin(x) / x is, put in the power law that it nears."""
    for function, axis, side in product(coefficient.functions, range(len(region.box)), (0, 1)):
        with contextlib.suppress(BadCoefficient):  # reported if a path goes there
            if limits := dict(_limits(function, region, axis, side)):
                coefficient = coefficient.substituted(limits)
    return coefficient


def _limits(
    function: Function, region: SamplingRegion, axis: int, side: int
) -> Iterator[tuple[Expression, Formula]]:
    """Each such formula of a function, and what replaces it.

    Close to the face rounding rules it. So it is continued from the least distance at which its
    slope on logarithmic axes stays put.
    """
    wall, inward, x = region.box[axis][side], 1 - 2 * side, coordinate(axis)
    point, time = with_coordinate(region.point(), axis, wall), region.time()
    if math.isinf(wall) or function.calls or not np.isnan(function.at(point, time)).any():
        return
    gaps = _APPROACH[np.ptp(region.box[axis]) > _APPROACH]
    values = function.on(with_coordinate(point, axis, wall + inward * gaps), time + 0 * gaps)
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(abs(values))) / np.diff(np.log(gaps))
        whole = (abs(slopes - slopes.round()) < _SETTLED) & (slopes > -0.5)
    for formula, on_wall, slope, fits in zip(
        function.formulas, function.at(point, time).flat, slopes, whole
    ):
        settled = np.convolve(fits, np.ones(_IN_A_ROW), "valid") == _IN_A_ROW
        if math.isnan(on_wall) and varies(formula) and settled.any():
            gap, exponent = float(gaps[settled.argmax()]), round(slope[settled.argmax()])
            distance = inward * (x - wall)
            near = substituted(formula, {x: wall + inward * gap}) * power(distance / gap, exponent)
            yield formula, select(distance < gap, near, formula)


def find_degeneracies(equation: Equation, evaluator: Evaluator) -> dict[Face, Degeneracy]:
    """The faces where D vanishes and paths need help to follow f."""
    found = {}
    for face, wall in equation.faces:
        crossed = (equation.flow(face.axis) or wall.rate) and not wall.wraps
        if not (equation.end and crossed and math.isfinite(face.place) and varies(face.diffusion)):
            continue
        if equation.particles and (wall.rate or face.singular):
            continue
        zero = _Probe(equation, face, wall.rate.formula, evaluator).degeneracy()
        if zero and not (equation.particles and wall.absorbs and zero.powers[0] < 0):
            found[face.key] = zero
    return found


def _uniform(samples: np.ndarray) -> bool:
    """Whether they are the same but for rounding."""
    return bool(np.ptp(samples) <= 1e-9 * abs(samples).max())


class _Probe:
    """Measures one face at a few places and times. `leak` is its Robin rate."""

    def __init__(
        self, equation: Equation, face: BoxFace, leak: Formula, evaluator: Evaluator
    ) -> None:
        self.equation, self.face, self.evaluator, self.region = (
            equation,
            face,
            evaluator,
            equation.region,
        )
        x = coordinate(face.axis)
        self.distance = face.inward * (x - face.place)
        self.slope = face.inward * derivative(face.diffusion, x)  # c
        direction = -face.inward if equation.particles else face.inward
        self.inflow = direction * equation.flow(face.axis) + leak  # v

    def at(self, distance: float, *formulas: Formula) -> np.ndarray:
        """Shape (formulas, places), at this distance from the face."""
        points = self.region.point(_SHARES[:, None]).T
        points[self.face.axis] = self.face.place + self.face.inward * distance
        return self.evaluator.values(formulas, points, self.region.time(_SHARES))

    def degeneracy(self) -> Degeneracy | None:
        face = self.face
        diffusion, c, v = self.at(least_gap(face.place), face.diffusion, self.slope, self.inflow)
        if not v.any():
            return None
        if face.cusp:
            return self._cusp(v)
        if not (c > 0).all() or face.fade > _SUPERLINEAR:
            return None
        beyond = np.maximum(diffusion, 0) / c
        powers = v / c
        reach = min(self.equation.widths[face.axis], c.min() * self.region.end)
        reach = float(finite_or(reach, self.region.lengths[face.axis]))  # if the run has no end
        if not (beyond.max() < _NEARLY * reach and abs(powers).max() < _STEEPEST):
            return None
        if beyond.max() < 1e-12 * reach:  # D vanishes on the wall itself, but for rounding
            beyond[:] = 0
        if not self.equation.particles:
            factor, known = self._power_law(powers, beyond, reach)
        elif beyond[0]:
            return None
        else:  # a factor is of use only where the wall absorbs, and pays nothing
            factor = powers[0] * log(self.distance / reach) if _uniform(powers) else 0
            known = True
        extremes = float(powers.min()), float(powers.max())
        return Degeneracy(factor, extremes, beyond[0] and beyond.max(), reach, known)

    def _cusp(self, v: np.ndarray) -> Degeneracy:
        """Where D ≈ c y^a with a < 1, log f goes as v y^(1 − a) / (c (1 − a))."""
        face = self.face
        y = max(1e-12 * self.region.lengths[face.axis], abs(face.place) * 2.0**-24)
        (near,), (far,) = self.at(y, face.diffusion), self.at(2 * y, face.diffusion)
        exponent = 1 - np.log2(far / near)
        size = v * y ** (1 - exponent) / near / exponent
        factor = size[0] * power(self.distance, exponent[0])
        return Degeneracy(factor, (0, 0), 0, 0, _uniform(size) and _uniform(exponent))

    def _power_law(
        self, powers: np.ndarray, beyond: np.ndarray, reach: float
    ) -> tuple[Formula, bool]:
        """The log of (y + beyond)^(v/c), and whether that holds all along the face."""
        if abs(powers).max() < 1e-12:  # the flow vanishes with D, and f is finite on the wall
            return 0, True
        face = self.face
        exponent, gap = powers[0], beyond[0]
        known = _uniform(powers) and (not gap or _uniform(beyond))
        compiled = "python" not in operations(face.diffusion, self.equation.flow(face.axis))
        if compiled and not known:  # let both follow the other coordinates and the time
            place = face.place + face.inward * least_gap(face.place)
            on_wall: dict[Expression, Formula] = {coordinate(face.axis): place}
            exponent = substituted(self.inflow / self.slope, on_wall)
            gap = gap and substituted(face.diffusion / self.slope, on_wall)
            known = True
        if face.pole and not gap:  # with J ≈ y^m, a strong flow into the wall leaves f ≈ y^(−m)
            y = 1e-6 * reach
            jacobian = self.equation.jacobian.formula
            m = round(np.log2(self.at(2 * y, jacobian) / self.at(y, jacobian))[0, 0], 4)
            if powers.max() <= -1 - m:
                exponent = -m
        return exponent * log((self.distance + gap) / reach), known
