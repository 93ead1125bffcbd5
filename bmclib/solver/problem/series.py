"""Spotting a measured series in time that was passed as a function of x.

A `Table` or a SciPy interpolator that is given by itself is a function of x, whatever its grid. The
mistake is easy to make, and would go unseen.
"""

import numpy as np

from .table import Table

_LEAST_POINTS = 4  # of a series: fewer make a ramp, which is as likely in space as in time


def grid_of(given: object) -> np.ndarray | None:
    """The rising nodes of an interpolator along one axis. None for anything else."""
    if isinstance(given, Table):
        return given._axes[0] if len(given._axes) == 1 else None
    if not type(given).__module__.startswith("scipy.interpolate"):
        return None
    if hasattr(given, "get_knots"):  # a smoothing spline, which keeps its data first
        return np.unique(getattr(given, "_data", [given.get_knots()])[0])
    nodes = getattr(given, "x", getattr(given, "t", None))
    return np.unique(nodes) if isinstance(nodes, np.ndarray) else None


def how_to_give_a_series(dimensions: int) -> str:
    """A sentence for an error or a warning."""
    coordinates = ", ".join("xyz"[:dimensions]) if dimensions <= 3 else "*x"
    return f"If it is a series in time, give it as lambda {coordinates}, t: series(t)."


def looks_like_a_series(
    grid: np.ndarray, domain: tuple[float, float], t: float, only_on_walls: bool
) -> bool:
    """Whether a grid plainly fits the times 0 to t, and not a domain of one dimension.

    `only_on_walls` says that nothing but boundary conditions read it.
    """
    low, high = domain
    cell = float(np.median(np.diff(grid)))
    span = float(np.ptp(grid))
    fits_the_run = len(grid) >= _LEAST_POINTS and grid[0] <= cell < t <= grid[-1] + span
    if not fits_the_run:
        return False
    if high - low <= cell:  # as a function of x, all but one or two of its values are idle
        return True
    # A wall is one point. There the grid gives itself away by missing the domain, or by
    # starting and ending much as the run does.
    misses_the_domain = low < grid[0] - cell or high > grid[-1] + cell
    spans_the_run = abs(grid[0]) <= cell and span / 4 <= t and span > 2 * (high - low)
    return only_on_walls and (misses_the_domain or spans_the_run)
