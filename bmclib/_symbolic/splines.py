"""Piecewise polynomials as formulas: `Table`, `numpy.interp` and SciPy's interpolators."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..problem.table import Table, with_slack
from .expression import Formula, clipped, floor, node, select, take
from .tracer import Tracer, Untraceable, as_array, each, formula_of

_BUCKETS = 2048


def find_cell(edges: np.ndarray, x: Formula) -> Formula:
    """The interval of the rising `edges` that holds x, or else the nearest one."""
    # An even grid of buckets leaves a search so short that it needs no loop.
    density = _BUCKETS / (edges[-1] - edges[0])
    bucket_of_edge = np.minimum((edges[1:-1] - edges[0]) * density, _BUCKETS).astype(int)
    first_cell = np.searchsorted(bucket_of_edge, np.arange(_BUCKETS + 1))
    depth = max(int(np.bincount(bucket_of_edge, minlength=1).max()).bit_length(), 1)
    padded = np.concatenate([edges[:-1], np.full(2**depth, np.nan)])
    # Each bucket holds its first cell and, beside it, the edge with which the search begins.
    buckets = np.column_stack([first_cell, padded[first_cell + 2 ** (depth - 1)]]).ravel()
    start = 2.0 * floor((x - edges[0]) * density)
    cell = take(buckets, start) + select(x >= take(buckets, start, 1), 2 ** (depth - 1), 0)
    for jump in 2 ** np.arange(depth - 1)[::-1]:
        cell = cell + select(x >= take(padded, cell, int(jump)), jump, 0)
    return cell


def _pieces(edges: np.ndarray, powers: np.ndarray, x: Formula) -> np.ndarray:
    """As SciPy's `PPoly`: `powers[k, cell, ...]`, highest first, about each cell's left edge."""
    if edges[0] > edges[-1] or np.iscomplexobj(powers):
        raise Untraceable
    columns = np.moveaxis(powers.reshape(*powers.shape[:2], -1), 0, -1)
    cells = np.column_stack([edges[:-1], columns.reshape(len(columns), -1)])  # stored together
    flat, start = cells.ravel(), find_cell(edges, x) * float(cells.shape[1])
    results, distance = np.zeros(columns.shape[1], object), x - take(flat, start)
    for k, (entry, _) in enumerate(np.ndindex(columns.shape[1:]), start=1):
        results[entry] = results[entry] * distance + take(flat, start, k)
    return results.reshape(powers.shape[2:])


def b_splines(knots: np.ndarray, degree: int, x: Formula) -> tuple[Formula, list[Formula]]:
    """The first of the B-splines that are not zero at x, and their values, by de Boor's rule."""
    edges = np.unique(knots[degree : len(knots) - degree])
    firsts = np.searchsorted(knots, edges[:-1], "right") - 1 - degree
    cells = np.column_stack([firsts, *(knots[firsts + k] for k in range(1, 2 * degree + 1))])
    flat, start = cells.astype(float).ravel(), find_cell(edges, x) * float(cells.shape[1])
    values: list[Formula] = [1]
    for order in range(1, degree + 1):
        raised: list[Formula] = [0]
        for k, value in enumerate(values, start=degree + 1):
            left, right = take(flat, start, k - order), take(flat, start, k)
            share = value * (1.0 / (right - left))
            raised[-1:] = raised[-1] + (right - x) * share, (x - left) * share
        values = raised
    return take(flat, start), values


def tensor_spline(
    knots: Sequence[np.ndarray], controls: np.ndarray, degrees: Sequence[int], point: Sequence[Any]
) -> np.ndarray:
    """As SciPy's `NdBSpline`: an array of formulas, shaped like one value."""
    if len(point) != len(knots) or np.iscomplexobj(controls):
        raise Untraceable
    flat, d = np.ascontiguousarray(controls, float).ravel(), len(knots)
    strides = [math.prod(controls.shape[axis + 1 :]) for axis in range(d)]
    firsts, values = zip(*map(b_splines, knots, degrees, point))
    start = sum(first * float(stride) for first, stride in zip(firsts, strides))

    def along(axis: int, offset: int) -> Formula:
        if axis == d:
            return take(flat, start, offset)
        offsets = itertools.count(offset, strides[axis])
        return sum(value * along(axis + 1, at) for value, at in zip(values[axis], offsets))

    return np.reshape([along(0, entry) for entry in range(strides[-1])], controls.shape[d:])


def _within(formulas: np.ndarray, axes: Any, point: Any, outside: Any = math.nan) -> np.ndarray:
    inside: Formula = True
    for axis, x in zip(axes, point):
        inside &= (axis[0] <= x) & (x <= axis[-1])
    return _mapped(lambda formula: select(inside, formula, outside), formulas)


def _mapped(function: Callable[[Formula], Any], formulas: np.ndarray) -> np.ndarray:
    return np.array([*map(function, formulas.flat)], object).reshape(formulas.shape)


def _table(table: Table, *point: Formula) -> np.ndarray:
    axes, values = table._axes, table._values
    if len(axes) == len(point) == 1:
        least, most = values.min(), values.max()  # which rounding might overstep
        found = _pieces(axes[0], table._powers, *point)
        found = _mapped(lambda f: node("with slope of", clipped(f, least, most), f), found)
    else:
        held = [clipped(x, axis[0], axis[-1]) for x, axis in zip(point, axes, strict=True)]
        found = tensor_spline(table._knots, table._controls, [3] * len(axes), held)
    return _within(found, map(with_slack, axes), point)


def _curve(curve: Any, x: Formula, nu: float = 0) -> np.ndarray:
    """A `PPoly`, a `BPoly` or a `BSpline`."""
    from scipy.interpolate import BSpline, PPoly

    curve = curve.derivative(int(nu)) if nu else curve
    if isinstance(curve, BSpline):
        edges = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
        orders = range(curve.k, -1, -1)
        at_edges = BSpline.construct_fast(curve.t, curve.c, curve.k)
        powers = np.array([at_edges(edges[:-1], k) / math.factorial(k) for k in orders])
    else:
        edges = curve.x
        powers = (curve if isinstance(curve, PPoly) else PPoly.from_bernstein_basis(curve)).c
    if curve.extrapolate == "periodic":
        x = x - floor((x - edges[0]) / np.ptp(edges)) * np.ptp(edges)
    found = _pieces(edges, powers, x)
    return found if curve.extrapolate else _within(found, [edges], [x])


def _fitpack(spline: Any, x: Formula, nu: float = 0) -> np.ndarray:
    from scipy.interpolate import BSpline

    ends = spline.get_knots()[[0, -1]]
    found = _curve(BSpline(*spline._eval_args), clipped(x, *ends) if spline.ext == 3 else x, nu)
    return (
        _within(found, [ends], [x], 0 if spline.ext == 1 else math.nan)
        if 0 < spline.ext < 3
        else found
    )


def _lines(edges: np.ndarray, values: np.ndarray, x: Formula) -> Formula:
    slopes = np.diff(values) / np.where(np.diff(edges), np.diff(edges), np.inf)
    return _pieces(edges, np.stack([slopes, values[:-1]]), x).item()


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """`numpy.interp`"""
    edges, values = np.array(xp, float), np.array(fp, float)
    low, high = values[0] if left is None else left, values[-1] if right is None else right

    def at(x: Formula) -> Formula:
        return select(x < edges[0], low, select(x > edges[-1], high, _lines(edges, values, x)))

    return each(lambda x: Tracer(at(formula_of(x))), x)


def _interp1d(line: Any, x: Formula) -> np.ndarray:
    if line.y.ndim > 1 or line._kind not in ("linear", "spline", "cubic"):
        raise Untraceable
    found = _lines(line.x, line.y, x) if line._kind == "linear" else _curve(line._spline, x).item()
    if not line._extrapolate:
        fills = [math.nan] * 2 if line.bounds_error else np.resize(line.fill_value, 2)
        found = select(x < line.x[0], fills[0], select(x > line.x[-1], fills[1], found))
    return np.array(found)


def _gridded(grid: Any, *point: Formula) -> np.ndarray:
    if grid.method == "linear":
        knots = [np.pad(axis, 1, "edge") for axis in grid.grid]
        found = tensor_spline(knots, np.asarray(grid.values), [1] * len(knots), point)
    elif hasattr(grid, "_spline"):
        found = _nd_spline(grid._spline, *point)
    else:
        raise Untraceable
    fill = math.nan if grid.bounds_error else grid.fill_value
    return found if fill is None else _within(found, grid.grid, point, fill)


def _nd_spline(spline: Any, *point: Formula) -> np.ndarray:
    found = tensor_spline(spline.t, spline.c, spline.k, point)
    spans = [t[k : len(t) - k] for t, k in zip(spline.t, spline.k)]
    return found if spline.extrapolate else _within(found, spans, point)


def _surface(spline: Any, *point: Formula) -> np.ndarray:
    *knots, controls = spline.tck
    shape = [len(t) - k - 1 for t, k in zip(knots, spline.degrees)]
    held = [clipped(x, t[0], t[-1]) for x, t in zip(point, knots)]
    return tensor_spline(knots, controls.reshape(shape), spline.degrees, held)


def stand_in_for(curve: Any) -> Callable[..., Any] | None:
    """A function of tracers that does what this interpolator does, if it is a known kind."""

    def at(read: Any, *point: Any) -> Any:
        return as_array(_mapped(Tracer, read(curve, *map(formula_of, point))))[()]

    def at_each(read: Any, x: Any, nu: int = 0) -> Any:
        return each(functools.partial(at, read), x, *[nu] * (nu > 0))

    def at_rows(read: Any, points: Any) -> Any:
        rows = as_array(points)
        if rows.ndim <= 1 and isinstance(points, tuple):
            return at(read, *rows)
        return as_array([at(read, *row) for row in np.atleast_2d(rows)])

    if isinstance(curve, Table):
        return lambda *point: at(_table, *point)
    scipy = sys.modules.get("scipy.interpolate")  # slow to import, and needless if the user has not
    if scipy is None:
        return None
    for kinds, read in (
        ((scipy.PPoly, scipy.BPoly, scipy.BSpline), _curve),
        (scipy.UnivariateSpline, _fitpack),
        (scipy.interp1d, _interp1d),
    ):
        if isinstance(curve, kinds):
            return functools.partial(at_each, read)
    if isinstance(curve, scipy.RegularGridInterpolator):
        return lambda points: at_rows(_gridded, points)
    if isinstance(curve, scipy.NdBSpline):
        return lambda point: at(_nd_spline, *point)
    if isinstance(curve, scipy.BivariateSpline):
        return lambda x, y, grid=True: (
            as_array([[at(_surface, x, y)]]) if grid else at(_surface, x, y)
        )
    return None
