"""`Table`: a coefficient known on a grid, and the smooth curve through its values."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import ArrayLike

from ..engine.native import inlined
from .checks import real_array

_SLACK = 1e-9  # share of its span by which a grid may fall short through rounding
_BUCKETS = 2048


class Table:
    """Values on a rectangular grid of one to three axes, which may be uneven or descending.

    The interpolant is a cubic spline with a continuous slope that never leaves the range of the
    neighbouring values, so a table of D ≥ 0 stays non-negative. Along one axis it is PCHIP.
    Call a table to evaluate it, also inside a coefficient; outside its grid it gives NaN.

    Parameters
    ----------
    grid : array, or tuple of arrays
        One axis per coordinate, and optionally a last one for time.
    values : array, shape (len(axis) for each axis)
        With a further (d,) or (d, d) for a velocity or a tensor.
    """

    def __init__(self, grid: ArrayLike | tuple[ArrayLike, ...], values: ArrayLike) -> None:
        several = isinstance(grid, tuple | list) and len(grid) > 0 and np.ndim(grid[0]) > 0
        axes = [real_array("Table's grid", axis) for axis in (grid if several else [grid])]  # type: ignore[union-attr]
        data = real_array("Table's values", values)
        if len(axes) > 3:
            raise ValueError(f"a Table has at most 3 axes, and this grid has {len(axes)}")
        if any(axis.ndim != 1 or len(axis) < 2 for axis in axes):
            raise ValueError("each axis of a Table's grid must be a list of at least 2 points")
        lengths = tuple(len(axis) for axis in axes)
        if data.shape[: len(axes)] != lengths:
            raise ValueError(f"Table's values have shape {data.shape}, but its grid {lengths}")
        for name, arrays in (("grid", axes), ("values", [data])):
            if not all(np.isfinite(array).all() for array in arrays):
                raise ValueError(f"NaN or infinity in Table's {name}; fill or drop those points")
        for k, axis in enumerate(axes):
            steps = np.diff(axis)
            if len(np.unique(axis)) < len(axis):
                raise ValueError("Table's grid has repeated points; keep one value for each")
            if not (all(steps > 0) or all(steps < 0)):
                raise ValueError("Table's grid is out of order; sort it together with the values")
            if steps[0] < 0:
                axes[k], data = axis[::-1].copy(), np.flip(data, k)
        self._axes, self._values = tuple(axes), data
        self._controls = data
        for k, axis in enumerate(axes):
            self._controls = _control_points(axis, self._controls, k)

    def __repr__(self) -> str:
        return f"Table({' × '.join(str(len(axis)) for axis in self._axes)} points)"

    def __call__(self, *coordinates: ArrayLike) -> Any:
        from scipy.interpolate import NdBSpline

        if len(coordinates) != len(self._axes):
            raise TypeError(f"{self} takes one argument per axis, not {len(coordinates)}")
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        inside = np.clip(points, [a[0] for a in self._axes], [a[-1] for a in self._axes])
        knots = tuple(np.r_[a[0], a[0], np.repeat(a, 2), a[-1], a[-1]] for a in self._axes)
        values = NdBSpline(knots, self._controls, 3)(inside.reshape(-1, len(knots)))
        covered = abs(points - inside) <= [_SLACK * np.ptp(axis) for axis in self._axes]
        values[~covered.all(axis=-1).ravel()] = np.nan
        return values.reshape(points.shape[:-1] + values.shape[1:])[()]


def check_covers(
    name: str, table: Table, axis: int, low: float, high: float, span: str = "domain"
) -> None:
    grid = table._axes[axis]
    slack = _SLACK * np.ptp(grid)
    if low < grid[0] - slack or high > grid[-1] + slack:
        raise ValueError(
            f"the Table for {name} covers {grid[0]:g} to {grid[-1]:g} on axis {axis}, short of "
            f"the {span}, {low:g} to {high:g}; extend the table or shorten the {span}"
        )


def _control_points(grid: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """B-spline coefficients along one axis: two per node, on the node's PCHIP tangent.

    They lie between the neighbouring values, and so does the spline, in any number of axes.
    """
    from scipy.interpolate import PchipInterpolator

    values = np.moveaxis(values, axis, -1)
    with np.errstate(over="ignore"):
        slopes = PchipInterpolator(grid, values, axis=-1)(grid, 1)
    reach = np.diff(grid) / 3
    pairs = np.stack([values - slopes * np.r_[0, reach], values + slopes * np.r_[reach, 0]], -1)
    controls = np.clip(pairs, values.min(), values.max()).reshape(*values.shape[:-1], -1)
    return np.ascontiguousarray(np.moveaxis(controls, -1, axis))


@inlined
def _from_bernstein(b0: float, b1: float, b2: float, b3: float, start: float, end: float) -> Any:
    """A node's value is a mean of its two control points; `start` and `end` are the left shares."""
    return b0 * start, b0 - b0 * start + b1, b2 + b3 * end, b3 - b3 * end


def _compile_axis(grid: np.ndarray) -> Callable[[float], tuple[Any, ...]]:
    """x -> the first of the four B-splines that are not zero there, their values and slopes."""
    low, high, widths = grid[0], grid[-1], np.diff(grid)
    slack, density = _SLACK * (high - low), _BUCKETS / (high - low)
    # An even grid of buckets leaves a search so short that it needs no loop.
    bucket_of_node = ((grid[1:-1] - low) * density).astype(int)
    first_cell = np.searchsorted(bucket_of_node, np.arange(_BUCKETS + 1)).astype(np.uint32)
    depth = int(np.bincount(bucket_of_node, minlength=1).max()).bit_length()
    edges = np.r_[grid[:-1], np.full(2**depth, np.inf)]
    left_share = np.r_[widths, 0] / (np.r_[widths, 0] + np.r_[0, widths])
    cells = np.stack([grid[:-1], 1 / widths, left_share[:-1], left_share[1:]], axis=1)

    @inlined
    def locate(x: float) -> tuple[Any, ...]:
        inside = min(x, high) if x > low else low
        cell = uint64(first_cell[np.uint32((inside - low) * density)])
        for level in range(depth):
            jump = uint64(1 << (depth - 1 - level))
            cell += jump * uint64(inside >= edges[cell + jump])
        u = min((inside - cells[cell, 0]) * cells[cell, 1], 1.0)
        u = u if abs(x - inside) <= slack else math.nan
        v = 1.0 - u
        shares, per = (cells[cell, 2], cells[cell, 3]), 3.0 * cells[cell, 1]
        values = _from_bernstein(v * v * v, 3.0 * u * v * v, 3.0 * u * u * v, u * u * u, *shares)
        p, q, r = per * v * v, 2.0 * per * u * v, per * u * u
        return cell + cell, values, _from_bernstein(-p, p - q, q - r, r, *shares)

    return locate


def compile_table(table: Table) -> Callable[[int | None], Callable[..., float]]:
    """Axis -> the spline's slope along it, or None -> its value, for compiled code to call.

    They share their pieces, so that LLVM looks each number up once when a loop uses several.
    """
    controls, locate = table._controls, [_compile_axis(axis) for axis in table._axes]
    if controls.ndim > len(locate):
        raise TypeError("inside a function, use one Table per component")
    flat, strides = controls.ravel(), [uint64(step // 8) for step in controls.strides]
    control = inlined(lambda index, splines: flat[index])
    a, b, c = (locate * 3)[:3]

    @functools.cache
    def spline(along: int | None) -> Callable[..., float]:
        combine: Callable[..., float] = control
        for axis in reversed(range(len(locate))):
            combine = _sum_along(axis, 2 if axis == along else 1, strides[axis], combine)
        by_axes: list[Callable[..., float]] = [
            lambda x: combine(uint64(0), (a(x),)),
            lambda x, y: combine(uint64(0), (a(x), b(y))),
            lambda x, y, z: combine(uint64(0), (a(x), b(y), c(z))),
        ]
        return inlined(by_axes[len(locate) - 1])

    return spline


def _sum_along(axis: int, which: int, stride: uint64, inner: Any) -> Callable[..., float]:
    @inlined
    def combine(index: uint64, splines: Any) -> float:
        at, (w0, w1, w2, w3) = index + splines[axis][0] * stride, splines[axis][which]
        left = w0 * inner(at, splines) + w1 * inner(at + stride, splines)
        at += stride + stride
        return left + (w2 * inner(at, splines) + w3 * inner(at + stride, splines))

    return combine
