"""Finding the walls on which J or D vanishes. There the drift may be infinite.

The equation as the paths see it, from a problem's coefficients.

Expanded, the equation is ∂f/∂t = D:∇∇f + (a − v)·∇f − (k + div v) f + S, where a = div D and
div is (1/J) ∇·J. So a backward path drifts with a − v and its weight decays at k + div v, while
a particle drifts with a + v and decays at k.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._symbolic.derivatives import derivative
from .._symbolic.expression import Formula, coordinate
from ..problem.walls import Box
from .coefficients import Coefficient
from .h_transform import HTransform

Powers = tuple[tuple[float, ...], ...]  # per axis, for the low and the high wall


def wall_powers(coefficient: Coefficient, box: Box, inside: np.ndarray, time: float) -> Powers:
    """For each wall, m where the coefficient, or its diagonal entry, goes as distance^m; or 0."""

    def power(axis: int, side: int) -> float:
        wall, (low, high) = box[axis][side], box[axis]
        if math.isinf(wall) or not coefficient.varies:
            return 0.0
        # Right beside a wall at 0 there is no rounding, so no length need be known.
        near = 1e-7 * (high - low if math.isfinite(high - low) else abs(wall) or 1e-30)
        values = []
        for distance in (near, 2 * near, near / 64):
            point = inside.copy()
            point[axis] = wall + (1 - 2 * side) * distance
            try:
                values.append(coefficient.diagonal_at(axis, point, time))
            except (TypeError, ValueError):  # reported if a path goes there
                return 0.0
        if not 0 < values[2] < values[0] < values[1] < math.inf:
            return 0.0
        outer, inner = math.log2(values[1] / values[0]), math.log2(values[0] / values[2]) / 6
        return round(outer, 5) if 0.01 < outer < 1.1 * inner else 0.0

    return tuple((power(axis, 0), power(axis, 1)) for axis in range(len(box)))


@dataclass(frozen=True)
class Equation:
    box: Box
    poles: Powers  # of the distance, as which J vanishes on each wall; 0 if it does not
    fades: Powers  # the same for D
    diffusion: Coefficient
    velocity: Coefficient
    loss: Coefficient
    source: Coefficient
    jacobian: Coefficient
    particles: bool  # the velocity carries paths along, as in `forward`, rather than back
    level_sets: tuple[Coefficient, ...]  # each surface's `inside`, which counts as one more axis
    separable: bool  # refuse to step unless each axis's D depends on its own coordinate alone
    gathers: bool  # the paths add up the source

    @property
    def coefficients(self) -> list[Coefficient]:
        terms = self.diffusion, self.velocity, self.loss, self.source, self.jacobian
        return [*terms, *self.level_sets]

    def cusp(self, axis: int, side: int) -> float:
        """The power with which D fades, if that gives it an infinite slope as √x has; else 0."""
        return self.fades[axis][side] * (self.fades[axis][side] < 0.95)

    def singular(self, axis: int) -> tuple[bool, ...]:
        """Whether the drift is infinite on the low and on the high wall."""
        return tuple(bool(self.poles[axis][side] or self.cusp(axis, side)) for side in (0, 1))

    @property
    def tensor(self) -> bool:
        return len(self.diffusion.shape) == 2 and len(self.box) > 1

    @property
    def decays(self) -> bool:
        compresses = self.velocity.varies or (bool(self.velocity) and self.jacobian.varies)
        return bool(self.loss) or (compresses and not self.particles)

    def entry(self, j: int, k: int) -> Formula:
        """D[j][k]"""
        return self.diffusion.entry(j, k)

    def distance(self, axis: int, side: int) -> Formula:
        wall = self.box[axis][side]
        return wall - coordinate(axis) if side else coordinate(axis) - wall

    def normal(self, axis: int) -> list[Formula]:
        """The gradient of a coordinate, or of the level that comes at this place after them."""
        axes = range(d := len(self.box))
        if axis < d:
            return [int(k == axis) for k in axes]
        return [derivative(self.level_sets[axis - d].entries[0], coordinate(k)) for k in axes]

    def conormal(self, axis: int) -> list[Formula]:
        """D times the `normal`."""
        axes, normal = range(len(self.box)), self.normal(axis)
        return [dot([self.entry(j, k) for k in axes], normal) for j in axes]

    def across(self, axis: int) -> Formula:
        """How fast a coordinate or a level diffuses."""
        return dot(self.conormal(axis), self.normal(axis))

    def flow(self, axis: int) -> Formula:
        """How fast the velocity changes a coordinate or a level."""
        return dot(self.velocity.entries, self.normal(axis)) if self.velocity else 0


def dot(a: Sequence[Formula], b: Sequence[Formula]) -> Formula:
    return sum(x * y for x, y in zip(a, b) if x and y)


class Terms(NamedTuple):
    """∂u/∂t = D:∇∇u + drift·∇u − rate u + source, with the flux D ∇u − flow u through walls."""

    drift: list[Formula]
    flow: list[Formula]
    rate: Formula
    source: Formula


def expanded(equation: Equation, transform: HTransform) -> Terms:
    axes, entry = range(len(equation.box)), equation.entry
    (jacobian,), (rate,) = equation.jacobian.entries, equation.loss.entries
    x, gradient = [*map(coordinate, axes)], [*map(transform.gradient, axes)]
    log_j_slope = [derivative(jacobian, x[a]) * (1.0 / jacobian) for a in axes]

    drifts, flows = [], []
    for a in axes:
        flow, steering = equation.flow(a), sum(entry(a, k) * gradient[k] for k in axes)
        drift = sum(derivative(entry(a, k), x[k]) + entry(a, k) * log_j_slope[k] for k in axes)
        drift = drift + flow if equation.particles else drift - flow
        if not equation.particles:
            rate += derivative(flow, x[a]) + flow * log_j_slope[a]
        rate -= (drift + steering) * gradient[a] + sum(
            entry(a, k) * transform.hessian(a, k) for k in axes
        )
        drifts.append(drift + 2.0 * steering if steering else drift)
        flows.append((0 if equation.particles else flow) - steering)  # a particle just turns back
    source = transform.of(equation.source.entries[0]) if equation.gathers else 0
    return Terms(drifts, flows, rate + transform.growth, source)
