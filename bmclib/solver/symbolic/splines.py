"""Piecewise polynomials as formulas: `Table`, `numpy.interp` and SciPy's interpolators.

Each finds the cell that holds x, and reads that cell's coefficients from one flat array. So the
code depends on the degree and hardly on the number of cells. `stand_in_for` picks the reader for
an interpolator. A reader gives one formula, or an array of them if the values are arrays.
"""

import itertools
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..problem.table import Table, with_slack
from .expression import Condition, Formula, clipped, floor, node, select, take
from .tracer import Tracer, Untraceable, as_array, each, formula_of

_BUCKETS = 2048  # enough that a bucket rarely holds two edges, and few enough to stay in the cache
_ZERO, _RAISES, _CLAMPED = 1, 2, 3  # what a FITPACK spline does outside its knots: its `ext`


def find_cell(edges: np.ndarray, x: Formula) -> Formula:
    """The interval of the rising `edges` that holds x, or else the nearest one.

    A guide table of even buckets gives the first cell that x may be in. The binary search from
    there is so short that it is unrolled.
    """
    density = _BUCKETS / (edges[-1] - edges[0])
    bucket_of_edge = np.minimum((edges[1:-1] - edges[0]) * density, _BUCKETS).astype(int)
    first_cell = np.searchsorted(bucket_of_edge, np.arange(_BUCKETS + 1))
    most_edges = int(np.bincount(bucket_of_edge).max(initial=1))
    jump = 2 ** (most_edges.bit_length() - 1)
    padded = np.concatenate([edges[:-1], np.full(2 * jump, np.nan)])  # no x is beyond NaN
    # Each bucket holds its first cell and, beside it, the edge with which the search begins.
    buckets = np.column_stack([first_cell, padded[first_cell + jump]]).ravel()
    start = 2.0 * floor((x - edges[0]) * density)
    cell = take(buckets, start) + select(x >= take(buckets, start, 1), jump, 0)
    while jump := jump // 2:
        cell += select(x >= take(padded, cell, jump), jump, 0)
    return cell


def _cell_reader(
    edges: np.ndarray, columns: Sequence[np.ndarray], x: Formula
) -> Callable[[int], Formula]:
    """A function from k to the k-th column's entry for the cell of x.

    The entries of one cell are stored together, so that they share a cache line.
    """
    cells = np.column_stack(columns).astype(float)
    return partial(take, cells.ravel(), find_cell(edges, x) * float(cells.shape[1]))


def _pieces(edges: np.ndarray, powers: np.ndarray, x: Formula) -> Any:
    """As SciPy's `PPoly`, by Horner's rule.

    `powers[k, cell, ...]` are the coefficients about each cell's left edge, highest first.
    """
    if edges[0] > edges[-1] or np.iscomplexobj(powers):
        raise Untraceable
    by_cell = np.moveaxis(powers, 0, -1)
    read = _cell_reader(edges, [edges[:-1], by_cell.reshape(len(by_cell), -1)], x)
    distance = x - read(0)
    results: Any = np.zeros(powers.shape[2:], object)
    for column, (*entry, _) in enumerate(np.ndindex(by_cell.shape[1:]), start=1):
        results[*entry] = results[*entry] * distance + read(column)
    return results[()]


def _b_splines(knots: np.ndarray, degree: int, x: Formula) -> tuple[Formula, list[Formula]]:
    """The index of the first B-spline that is not zero at x, and the values of all that are not.

    They come from the Cox–de Boor recurrence, on the 2 × degree knots around the cell.
    """
    edges = np.unique(_inner_knots(knots, degree))
    firsts = np.searchsorted(knots, edges[:-1], "right") - 1 - degree
    read = _cell_reader(edges, [firsts, *(knots[firsts + k] for k in range(1, 2 * degree + 1))], x)
    values: list[Formula] = [1]
    for order in range(1, degree + 1):
        raised: list[Formula] = [0]
        for k, value in enumerate(values, start=degree + 1):
            left, right = read(k - order), read(k)
            share = value * (1.0 / (right - left))
            raised[-1] += (right - x) * share
            raised.append((x - left) * share)
        values = raised
    return read(0), values


def _inner_knots(knots: np.ndarray, degree: int) -> np.ndarray:
    """Those of the interval on which a B-spline basis is complete."""
    return knots[degree : len(knots) - degree]


def _tensor_spline(
    knots: Sequence[np.ndarray],
    controls: np.ndarray,
    degrees: Sequence[int],
    point: Sequence[Formula],
) -> np.ndarray:
    """A tensor-product B-spline, as SciPy's `NdBSpline`. `controls` is (*bases, *one value)."""
    if len(point) != len(knots) or np.iscomplexobj(controls):
        raise Untraceable
    flat = np.ascontiguousarray(controls, float).ravel()
    d = len(knots)
    strides = [math.prod(controls.shape[axis + 1 :]) for axis in range(d)]
    firsts, values = zip(*map(_b_splines, knots, degrees, point))
    start = sum(first * float(stride) for first, stride in zip(firsts, strides))

    def along(axis: int, offset: int) -> Formula:
        if axis == d:
            return take(flat, start, offset)
        offsets = itertools.count(offset, strides[axis])
        return sum(value * along(axis + 1, at) for value, at in zip(values[axis], offsets))

    return np.reshape([along(0, entry) for entry in range(strides[-1])], controls.shape[d:])


def _within(
    formulas: Any, axes: Iterable[np.ndarray], point: Iterable[Formula], outside: float = math.nan
) -> Any:
    """The formulas where the point is between the ends of each axis, and elsewhere `outside`."""
    inside: Condition = True
    for axis, x in zip(axes, point):
        inside &= (axis[0] <= x) & (x <= axis[-1])
    return each(lambda formula: select(inside, formula, outside), formulas)


def _clamped(x: Formula, axis: np.ndarray) -> Formula:
    return clipped(x, axis[0], axis[-1])


def _filled(formula: Formula, edges: np.ndarray, x: Formula, below: float, above: float) -> Formula:
    """The formula between the ends of the edges, and a constant on each side."""
    return select(x < edges[0], below, select(x > edges[-1], above, formula))


def _table(table: Table, *point: Formula) -> Any:
    """A `Table`. Along one axis, its cubics in power form are cheaper than its B-splines."""
    axes, values = table._axes, table._values
    if len(axes) == len(point) == 1:
        least, most = values.min(), values.max()  # which rounding might overstep
        found = _pieces(axes[0], table._powers, *point)
        found = each(lambda f: node("with slope of", clipped(f, least, most), f), found)
    else:
        held = [*map(_clamped, point, axes)]
        found = _tensor_spline(table._knots, table._controls, [3] * len(axes), held)
    return _within(found, map(with_slack, axes), point)


def _curve(curve: Any, x: Formula, nu: float = 0) -> Any:
    """A `PPoly`, a `BPoly` or a `BSpline`, or its derivative of order `nu`."""
    from scipy.interpolate import BSpline, PPoly

    curve = curve.derivative(int(nu)) if nu else curve
    if isinstance(curve, BSpline):
        edges = np.unique(_inner_knots(curve.t, curve.k))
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


def _fitpack(spline: Any, x: Formula, nu: float = 0) -> Any:
    """A `UnivariateSpline`."""
    from scipy.interpolate import BSpline

    knots = spline.get_knots()
    held = _clamped(x, knots) if spline.ext == _CLAMPED else x
    found = _curve(BSpline(*spline._eval_args), held, nu)
    outside = {_ZERO: 0, _RAISES: math.nan}.get(spline.ext)
    return found if outside is None else _within(found, [knots], [x], outside)


def _lines(edges: np.ndarray, values: np.ndarray, x: Formula) -> Formula:
    """Linear interpolation. A repeated edge makes a jump."""
    widths = np.diff(edges)
    slopes = np.diff(values) / np.where(widths, widths, np.inf)
    return _pieces(edges, np.stack([slopes, values[:-1]]), x)


def interp(x: Any, xp: Any, fp: Any, left: float | None = None, right: float | None = None) -> Any:
    """`numpy.interp`"""
    edges, values = np.array(xp, float), np.array(fp, float)
    below = values[0] if left is None else left
    above = values[-1] if right is None else right

    def at(given: object) -> Tracer:
        x = formula_of(given)
        return Tracer(_filled(_lines(edges, values, x), edges, x, below, above))

    return each(at, x)


def _interp1d(line: Any, x: Formula) -> Formula:
    """An `interp1d` of single numbers, unless it is piecewise constant."""
    if line.y.ndim > 1 or line._kind not in ("linear", "spline", "cubic"):
        raise Untraceable
    found = _lines(line.x, line.y, x) if line._kind == "linear" else _curve(line._spline, x).item()
    if line._kind == "spline" and line._spline.k == 0:  # its last piece has no length
        found = select(x < line.x[-1], found, float(line.y[-1]))
    if line._extrapolate:
        return found
    return _filled(
        found, line.x, x, *np.resize(math.nan if line.bounds_error else line.fill_value, 2)
    )


def _gridded(grid: Any, *point: Formula) -> Any:
    """A `RegularGridInterpolator`. Multilinear interpolation is a B-spline of degree 1."""
    if grid.method == "linear":
        knots = [np.pad(axis, 1, "edge") for axis in grid.grid]
        found = _tensor_spline(knots, np.asarray(grid.values), [1] * len(knots), point)
    elif hasattr(grid, "_spline"):
        found = _nd_spline(grid._spline, *point)
    else:
        raise Untraceable
    fill = math.nan if grid.bounds_error else grid.fill_value
    return found if fill is None else _within(found, grid.grid, point, fill)


def _nd_spline(spline: Any, *point: Formula) -> Any:
    """An `NdBSpline`."""
    found = _tensor_spline(spline.t, spline.c, spline.k, point)
    spans = map(_inner_knots, spline.t, spline.k)
    return found if spline.extrapolate else _within(found, spans, point)


def _surface(spline: Any, *point: Formula) -> np.ndarray:
    """A `BivariateSpline`, which is constant beyond its knots."""
    *knots, controls = spline.tck
    shape = [len(t) - k - 1 for t, k in zip(knots, spline.degrees)]
    held = [*map(_clamped, point, knots)]
    return _tensor_spline(knots, controls.reshape(shape), spline.degrees, held)


def stand_in_for(curve: object) -> Callable[..., Any] | None:
    """A function of tracers that does what this interpolator does, if it is of a known kind."""

    def at(read: Callable[..., Any], *point: object) -> Any:
        return each(Tracer, read(curve, *map(formula_of, point)))

    def at_each(read: Callable[..., Any], x: object, nu: int = 0) -> Any:
        return each(lambda x: at(read, x, nu) if nu else at(read, x), x)

    def at_rows(points: object) -> Any:
        rows = as_array(points)
        if rows.ndim <= 1 and isinstance(points, tuple):
            return at(_gridded, *rows)
        return as_array([at(_gridded, *row) for row in np.atleast_2d(rows)])

    def on_surface(x: object, y: object, grid: bool = True) -> Any:
        value = at(_surface, x, y)
        return as_array([[value]]) if grid else value

    if isinstance(curve, Table):
        return partial(at, _table)
    # SciPy's module is slow to import, and needless if the user has not imported it.
    if scipy := sys.modules.get("scipy.interpolate"):
        stand_ins: dict[Any, Callable[..., Any]] = {
            (scipy.PPoly, scipy.BPoly, scipy.BSpline): partial(at_each, _curve),
            scipy.UnivariateSpline: partial(at_each, _fitpack),
            scipy.interp1d: partial(at_each, _interp1d),
            scipy.RegularGridInterpolator: at_rows,
            scipy.NdBSpline: lambda point: at(_nd_spline, *point),
            scipy.BivariateSpline: on_surface,
        }
        for kinds, stand_in in stand_ins.items():
            if isinstance(curve, kinds):
                return stand_in
    return None
