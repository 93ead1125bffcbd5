"""The basis of a guide in several dimensions: products of polynomials, and splines along each axis.

Their coordinates are scaled to where the pilot paths went, and level off beyond.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import hull, positive_or
from ..._model.model import Model
from ..._symbolic.derivatives import derivative
from ..._symbolic.expression import (
    TIME,
    Formula,
    clipped,
    coordinate,
    larger,
    log,
    node,
    select,
    sqrt,
    take,
)
from ..._symbolic.loop import Loop, LoopDomain
from ..._symbolic.splines import find_cell

_KNOTS = (-0.75, -0.5, -0.28, -0.1, 0.1, 0.28, 0.5, 0.75)  # of the splines, in z
_LEVEL = 0.6  # how far beyond ±1 a coordinate goes before it has levelled off
_SPLINES = 7  # the order that stands for the first of them

Orders = tuple[int, ...]  # of one product, along each axis


class Bend(NamedTuple):
    """Where D goes as width² + (z − middle)², paths spread evenly in the asinh of that ratio."""

    middle: float
    width: float

    def of(self, z: Formula) -> Formula:
        """That coordinate, scaled to be ±1 where z is."""
        low, high = np.arcsinh((np.array([-1, 1]) - self.middle) / self.width).tolist()
        y = (z - float(self.middle)) * float(1 / self.width)
        root = sqrt(y * y + 1.0)
        asinh = select(y < 0, -1.0, 1.0) * log(select(y < 0, root - y, root + y))
        return (asinh - (low + high) / 2) * (2 / (high - low))


class Arc(NamedTuple):
    """A short stretch of a periodic axis, on which waves could not be told apart."""

    angle: float  # at z = 1

    def of(self, z: Formula) -> Formula:
        """Nearly z there, and periodic."""
        return node("sin", z * self.angle) * (1 / math.sin(self.angle))


Shape = Bend | Arc | None


@dataclass(frozen=True)
class Basis:
    """Products of powers of z = (x − centre) / size, or of waves along a periodic axis.

    From degree 6, a spline along each axis follows what powers cannot, such as a layer.

    Beyond |z| = 1, which paths hardly reach, z levels off. A guide that falls
    too slowly is safe, and one that falls too fast makes the weights run wild.
    """

    centre: np.ndarray
    size: np.ndarray
    periodic: tuple[bool, ...]
    degree: int
    shapes: tuple[Shape, ...] = ()

    @property
    def orders(self) -> tuple[Orders, ...]:
        return _orders(self.periodic, self.degree)

    def _factors(self, points: np.ndarray, derivatives: int) -> list[np.ndarray]:
        """Per axis, shape (1 + derivatives, n, k)."""
        z = (points - self.centre[:, None]) / self.size[:, None]
        factors = []
        for axis, orders in enumerate(np.transpose(self.orders)):
            loop = _family_loop(self.periodic[axis], self.shapes[axis], max(orders), derivatives)
            found = loop.read(loop.filled, z[axis : axis + 1]).reshape(
                1 + derivatives, max(orders) + 1, -1
            )
            found /= self.size[axis] ** np.arange(1 + derivatives)[:, None, None]
            factors.append(found[:, orders].swapaxes(1, 2))
        return factors

    def values(self, points: np.ndarray) -> np.ndarray:
        """Shape (n, k)."""
        return functools.reduce(np.multiply, self._factors(points, 0))[0]

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values (n, k), slopes (axes, n, k) and second derivatives (axes, axes, n, k)."""
        d, n = points.shape
        factors = self._factors(points, 2)

        def product(*along: int) -> np.ndarray:
            own = (factor[along.count(axis)] for axis, factor in enumerate(factors))
            return functools.reduce(np.multiply, own)

        bends = np.empty((d, d, n, len(self.orders)))
        for j, k in itertools.combinations_with_replacement(range(d), 2):
            bends[j, k] = bends[k, j] = product(j, k)
        return product(), np.array([product(axis) for axis in range(d)]), bends

    def formula(self, weights: np.ndarray, nodes: np.ndarray) -> Formula:
        """The sum with these `weights` (nodes, k), which go linearly from node to node."""
        table = np.hstack(
            [weights[:-1], np.diff(weights, axis=0) / np.diff(nodes)[:, None]]
        ).ravel()
        interval = find_cell(nodes, TIME)
        count = weights.shape[1]
        start = interval * (2.0 * count)
        elapsed = TIME - take(nodes, interval)
        sums: dict[Orders, Formula] = {
            orders: take(table, start, k) + take(table, start, count + k) * elapsed
            for k, orders in enumerate(self.orders)
        }
        beyond: Formula = 0
        for axis in reversed(range(len(self.size))):  # nested, which saves most of the products
            z = (coordinate(axis) - self.centre[axis]) * (1 / self.size[axis])
            if not self.periodic[axis]:
                z = node("link", shape.of(z) if (shape := self.shapes[axis]) else z)
                excess = larger(abs(z) - 1.0, 0.0)
                beyond += excess * excess / (1.0 + excess)
            w = z if self.periodic[axis] else node("link", _squashed(*z.operands))
            outer: dict[Orders, Formula] = {}
            for (*others, order), inner in sums.items():
                term = inner * _factor(w, order, self.periodic[axis])
                outer[tuple(others)] = outer.get(tuple(others), 0) + term
            sums = outer
        return sums[()] - 2.0 * beyond if beyond else sums[()]  # gently turn strays back


@functools.cache
def _orders(periodic: tuple[bool, ...], degree: int) -> tuple[Orders, ...]:
    """Products up to the degree. The more axes there are, the fewer that mix them."""
    d = len(periodic)
    found = set()
    for count in range(degree + 1):
        for axes in (
            itertools.combinations_with_replacement(range(d), count)
            if count <= 4 or d < 3
            else [(a,) * count for a in range(d)]
        ):
            powers = [axes.count(axis) for axis in range(d)]
            mixed = len(set(axes))
            paired = len(set(axes)) == 2 and max(powers) <= 2 and d <= 6
            if mixed > 1 and count > {2: 6, 3: 4}.get(d, 2) and not paired:
                continue
            choices = (
                {p} if not (p and wraps) else {2 * p - 1, 2 * p}
                for p, wraps in zip(powers, periodic)
            )
            if sum(p for p, wraps in zip(powers, periodic) if wraps) <= max(degree // 2, 1):
                found |= set(itertools.product(*choices))
    for axis in np.flatnonzero(np.logical_not(periodic)) if degree >= 6 else ():
        pure = [
            tuple(order * (a == axis) for a in range(d)) for order in range(_SPLINES + len(_KNOTS))
        ]
        found = found.difference(pure[5:]).union(pure[_SPLINES:])
    return tuple(sorted(found, key=lambda orders: (sum(orders), orders)))


def _factor(w: Formula, order: int, periodic: bool) -> Formula:
    if periodic and order:
        return node("sin" if order % 2 else "cos", w * (math.pi * ((order + 1) // 2)))
    if order >= _SPLINES:  # a cubic that rises from its knot toward the nearer end
        knot = _KNOTS[order - _SPLINES]
        past = larger((w - knot) * math.copysign(1 / (1 - abs(knot)), knot), 0.0)
        return past * past * past
    return math.prod([w] * order)


def _squashed(z: Formula) -> Formula:
    """z, levelling off beyond ±1."""
    excess = z - clipped(z, -1.0, 1.0)
    return z - excess + excess / sqrt(1.0 + excess * excess * _LEVEL**-2)


@functools.lru_cache(maxsize=64)
def _family_loop(periodic: bool, shape: Shape, highest: int, derivatives: int) -> Loop:
    """The factors of one axis, then their slopes, and so on."""
    z = coordinate(0)
    line = ((-math.inf, math.inf),)
    w = z if periodic else _squashed(shape.of(z) if shape else z)
    formulas = [_factor(w, order, periodic) for order in range(highest + 1)]
    for _ in range(derivatives):
        formulas += [derivative(formula, z, careful=False) for formula in formulas[-highest - 1 :]]
    return Loop.of_values(formulas, (), LoopDomain(line, line))


_MARGIN = 0.2  # of the pilots' range, on either side
_LONGEST_ARC = 0.9  # radians to either side


def frame_for(
    model: Model, clouds: np.ndarray, degree: int, time: float
) -> tuple[np.ndarray, Basis]:
    """The (axes, 2) box in which to fit, and a basis that spans the `clouds` (nodes, axes, n)."""
    box = np.array(model.box)
    points = np.hstack(list(clouds[..., ::8]))
    frame = model.widened(hull(*clouds), _MARGIN)
    centre = frame.mean(axis=1)
    size = np.ptp(frame, axis=1) / 2
    size, waves, shapes = positive_or(size, 1), [False] * len(box), list[Shape]()
    for axis, diffusion in enumerate(model.values(model.equation.diagonal, points, time)):
        if model.periodic[axis]:
            frame[axis] = box[axis]
            radius = np.ptp(box[axis]) / (2 * math.pi)
            turns = np.exp(1j * clouds[:, axis] / radius)
            angle = (1 + 2 * _MARGIN) * abs(np.angle(turns / turns.mean())).max()
            waves[axis] = not 0 < angle < _LONGEST_ARC
            centre[axis] = radius * np.angle(turns.mean())
            size[axis] = radius * (math.pi if waves[axis] else angle)
            shapes.append(None if waves[axis] else Arc(float(angle)))
        else:
            z = (points[axis] - centre[axis]) / size[axis]
            shapes.append(
                _evening(z, diffusion) or (_crowding(z) if model.steady and degree > 4 else None)
            )
    return frame, Basis(centre, size, tuple(waves), degree, tuple(shapes))


def _evening(z: np.ndarray, diffusion: np.ndarray) -> Bend | None:
    """If D grows along the axis as a square does."""
    if not 0 < 1.3 * diffusion.min() < diffusion.max() < np.inf:
        return None
    unit = diffusion + 1e-4 * diffusion.max()
    powers = np.vander(z, 3) / unit[:, None]
    wanted = diffusion / unit
    a, b, c = fit = np.linalg.lstsq(powers, wanted)[0]
    if (
        a > 0
        and (least := c / a - (b / a / 2) ** 2) > -1e-4
        and np.std(powers @ fit - wanted) < 0.2
    ):
        return Bend(-b / a / 2, max(least, 1e-6) ** 0.5)
    return None


def _crowding(z: np.ndarray) -> Bend | None:
    """If a third of the points lie within a twentieth of the frame."""
    ordered = np.sort(z)
    third = len(z) // 3
    k = np.argmin(widths := ordered[third:] - ordered[:-third])
    return Bend(ordered[k] + widths[k] / 2, max(widths[k], 2e-3)) if 0 < widths[k] < 0.1 else None
