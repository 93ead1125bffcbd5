"""The cells of the finite-volume approximation in one dimension, given by their rising edges.

The first cells merely widen away from the points. The solution on those shows where guided paths
would go, and the second cells crowd there.
"""

import math
from collections.abc import Iterator

import numpy as np

from ....checks import all_finite
from ....results import midpoints
from ....statistics import positive_or
from ...arrays import running_total
from ...diagnostics.probes import OFFSETS
from ...model.model import Model
from .finite_volume import Rough

_CELLS = 128  # at an effort of 1
_CELLS_PER_E_FOLD = 12  # more, among the first cells, as the distance from x grows
_CORE = 0.3  # of the paths' spread: within this of x the first cells are even
# In spreads. Friction drives paths far out, but a coefficient may be valid only nearer by.
_REACHES = np.r_[np.inf, 1e4 / 3.0 ** np.arange(12)]
_UNVISITED = 1e-11  # the share of the guided paths that may lie beyond the second cells,
_MARGIN = 0.1  # and of their range, what is added on either side
_EVEN_SHARE = 0.25  # of the second cells, which are spread evenly so that no place is left bare
_PER_SCALE = 4  # cells across the shortest length over which f changes
_GRADING = 0.2  # by how much a cell may be wider than its neighbour
_SAMPLES = 1024  # places at which the wanted width of a cell is worked out
_STEADY_INSTANT = 1e-5  # of the paths' lifetime: in a steady f, it sets the cells at a wall


def first_cells(model: Model, starts: np.ndarray, nodes: np.ndarray) -> Iterator[np.ndarray]:
    """Cells that widen away from the points `starts` (n,), over ever shorter ranges."""
    (low, high), t = model.box[0], nodes[-1]
    x = (starts.min() + starts.max()) / 2
    terms = model.values(model.diagonal_and_flow, np.array([x]), nodes)
    diffusion, flow = abs(terms).max(axis=1)
    spread = math.sqrt(diffusion * t) or flow * t or max(abs(x), 1)
    spread = max(min(spread, high - low), np.ptp(starts))
    for reach in _REACHES[:1] if model.periodic[0] else _REACHES:
        ends = np.clip([x - spread * reach, x + spread * reach], low, high)
        if all_finite(ends):
            core = _CORE * spread * min(reach, 1)
            first, last = np.arcsinh((ends - x) / core)
            count = int(_CELLS + _CELLS_PER_E_FOLD * (last - first))
            edges = x + core * np.sinh(np.linspace(first, last, count))
            edges[[0, -1]] = ends
            yield edges


def adapted_cells(
    model: Model, edges: np.ndarray, rough: Rough, effort: int, instant: float
) -> np.ndarray:
    """New cells: over the places that guided paths visit, and closest where they stay.

    `rough` is the solution on the old `edges`, and `instant` the shortest interval in time.
    """
    visits = rough.visits[:-1].mean(axis=0)
    seen = np.flatnonzero((visits > _UNVISITED) | (rough.visits[-1] > _UNVISITED))
    span = model.widened(edges[None, [seen[0], seen[-1] + 1]], _MARGIN).clip(edges[0], edges[-1])
    low, high = edges[[0, -1]] if model.periodic[0] else span[0]

    crowded = np.ravel([low, high] + (high - low) * OFFSETS)  # toward the walls
    x = np.unique(np.r_[np.linspace(low, high, _SAMPLES), edges, crowded].clip(low, high))

    # The cube root evens out the error of a second-order scheme.
    wanted = np.interp(x, midpoints(edges), np.cbrt(visits / np.diff(edges)))
    shares = _EVEN_SHARE / (high - low) + (1 - _EVEN_SHARE) * wanted / np.trapezoid(wanted, x)
    widths = np.minimum(1 / (_CELLS * shares), _shortest_scale(model, x, instant) / _PER_SCALE)
    return through_interfaces(model, _graded(x, widths / effort, _GRADING / effort))[0]


def _shortest_scale(model: Model, x: np.ndarray, instant: float) -> np.ndarray:
    """How far f diffuses in the time in which things change, or beside a wall in an `instant`."""
    diffusion, pace = model.values([*model.diagonal, model.pace or 0], x[None], model.end / 2)
    instant *= _STEADY_INSTANT if model.steady else 1
    layer, to_wall = np.sqrt(diffusion * instant), abs(x[:, None] - model.box[0]).min(axis=1)
    in_layer = (to_wall < layer) & (to_wall > layer / 2)  # D may vanish on the wall itself
    return positive_or(np.sqrt(diffusion / (pace + in_layer / instant)), np.inf)


def _graded(x: np.ndarray, widths: np.ndarray, growth: float) -> np.ndarray:
    """Cells of at most these `widths` at x, each at most `growth` wider than the next."""
    ramp = growth * x
    widths = np.minimum.accumulate(widths - ramp) + ramp  # limits the growth to the right,
    widths = np.minimum.accumulate((widths + ramp)[::-1])[::-1] - ramp  # and to the left
    cells_below = running_total(np.diff(x) / midpoints(widths))
    return np.interp(np.linspace(0, cells_below[-1], int(cells_below[-1]) + 2), cells_below, x)


def through_interfaces(model: Model, edges: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The edges with the nearest one moved onto each interface, and those interfaces."""
    planes = model.interfaces.get(0, ())
    places = [plane.place for plane in planes if edges[1] < plane.place < edges[-2]]
    nearest = [1 + abs(edges[1:-1] - place).argmin() for place in places]
    return np.union1d(np.delete(edges, nearest), places), places
