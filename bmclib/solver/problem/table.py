"""`Table`: a coefficient known on a grid, and the smooth curve through its values."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import all_finite, real_array

if TYPE_CHECKING:
    from scipy.interpolate import NdBSpline

_MOST_AXES = 3  # a value reads 4^axes coefficients
_MOST_COEFFICIENTS = 10**8  # of the spline, which has 2^axes for each value


def with_slack(grid: np.ndarray) -> np.ndarray:
    """A rising grid's two ends, moved out by as much as it may fall short through rounding.

    Files often hold grids in single precision. That allowance stays well within the outer cells.
    """
    outer_cells = np.diff(grid)[[0, -1]]
    single = np.minimum(1e-6 * abs(grid).max(), 0.1 * outer_cells)
    return grid[[0, -1]] + np.maximum(single, 1e-9 * np.ptp(grid)) * [-1, 1]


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
        In the order of `numpy.meshgrid(*grid, indexing="ij")`, so `values[i, j]` is at
        `(x[i], y[j])`. With a further (d,) or (d, d) for a velocity or a tensor.
    """

    def __init__(self, grid: ArrayLike | tuple[ArrayLike, ...], values: ArrayLike) -> None:
        axes = _read_axes(grid)
        data = real_array("Table's values", values)
        lengths = tuple(map(len, axes))
        if data.shape[: len(axes)] != lengths:
            raise ValueError(f"Table's values have shape {data.shape}, but its grid {lengths}")
        if data.size > (most := _MOST_COEFFICIENTS >> len(axes)):
            raise ValueError(f"Table has {data.size:,} values, over the limit of {most:,}")
        _check_finite("values", data)
        for k, axis in enumerate(axes):
            if axis[0] > axis[1]:
                axes[k] = axis[::-1].copy()
                data = np.flip(data, k)
        self._axes = tuple(axes)  # each rising
        self._values = data
        self._controls = data  # the coefficients of the tensor-product B-spline
        for k, axis in enumerate(axes):
            self._controls = _control_points(axis, self._controls, k)

    def __repr__(self) -> str:
        return f"Table({' × '.join(str(len(axis)) for axis in self._axes)} points)"

    @property
    def _knots(self) -> tuple[np.ndarray, ...]:
        """Each node twice, for a continuous slope and no more; and the ends four times."""
        return tuple(np.r_[a[0], a[0], np.repeat(a, 2), a[-1], a[-1]] for a in self._axes)

    @functools.cached_property
    def _spline(self) -> "NdBSpline":
        from scipy.interpolate import NdBSpline

        return NdBSpline(self._knots, self._controls, 3)

    @functools.cached_property
    def _powers(self) -> np.ndarray:
        """For one axis: each cell's cubic about its left edge, highest power first."""
        from scipy.interpolate import BSpline

        curve, left = BSpline(self._knots[0], self._controls, 3), self._axes[0][:-1]
        return np.array([curve(left, k) / math.factorial(k) for k in (3, 2, 1, 0)])

    def __getstate__(self) -> dict[str, object]:
        """Without SciPy's spline, whose pickle may not load in another version."""
        return {name: vars(self)[name] for name in ("_axes", "_values", "_controls")}

    def __call__(self, *coordinates: ArrayLike) -> Any:
        if len(coordinates) != len(self._axes):
            raise TypeError(f"{self} takes one argument per axis, not {len(coordinates)}")
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        ends = np.transpose([axis[[0, -1]] for axis in self._axes])
        values = self._spline(points.clip(*ends))
        low, high = np.transpose([*map(with_slack, self._axes)])
        values[~((low <= points) & (points <= high)).all(axis=-1)] = np.nan
        return values[()]


def _read_axes(grid: Any) -> list[np.ndarray]:
    """The axes of a grid that is given as one array or as several. Each is strictly monotonic."""
    several = isinstance(grid, tuple | list) and grid and np.ndim(grid[0])
    axes = [real_array("Table's grid", axis) for axis in (grid if several else [grid])]
    if len(axes) > _MOST_AXES:
        raise ValueError(f"a Table has at most {_MOST_AXES} axes, and this grid has {len(axes)}")
    for axis in axes:
        if axis.ndim != 1 or len(axis) < 2:
            raise ValueError("each axis of a Table's grid must be a list of at least 2 points")
        _check_finite("grid", axis)
        if len(np.unique(axis)) < len(axis):
            raise ValueError("Table's grid has repeated points; keep one value for each")
        steps = np.diff(axis)
        if steps.min() < 0 < steps.max():
            raise ValueError("Table's grid is out of order; sort it together with the values")
    return axes


def _check_finite(name: str, array: np.ndarray) -> None:
    if not all_finite(array):
        raise ValueError(f"NaN or infinity in Table's {name}; fill or drop those points")


def check_covers(
    name: str, table: Table, axis: int, low: float, high: float, span: str = "domain"
) -> None:
    """Raise unless the table's grid reaches from low to high along this axis."""
    grid = table._axes[axis]
    first, last = with_slack(grid)
    if low < first or high > last:
        raise ValueError(
            f"the Table for {name} covers {grid[0]:.9g} to {grid[-1]:.9g} on axis {axis}, short of "
            f"the {span}, {low:.9g} to {high:.9g}; extend the table or shorten the {span}"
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
