"""A cubic spline through the log of a finite-volume solution, as a guide that steps can follow.

At each node in time it is a weighted least-squares fit to three `_Condition`s. It is near log f
where the paths go, it does not bend within one step, and it has the right slope on a singular wall.
Between the nodes it is linear in time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import convolve1d

from ....results import midpoints
from ...arrays import finite_or, sum_of_squares
from ...model.faces import BoxFace
from ...model.model import Model
from ...model.pace import CROSSING
from ...symbolic.expression import TIME, Formula, coordinate, substituted, take
from ...symbolic.splines import find_cell
from ..time_nodes import between_nodes
from .cells import through_interfaces
from .finite_volume import Rough
from .fitting import fixes_slope

_CELLS_PER_KNOT = 4  # at an effort of 1
_RESOLVED = 16  # cells, over which a bump must spread to have its true shape
_ROUGHER = 0.25  # a variance of log Φ − log f at the first node, beyond which Φ is no guide
_LEAST_WEIGHT = 1e-9  # of a cell that no path visits, so that the fit stays determined there
_STEPS = 8  # that paths take at the least between two nodes,
_STIFF_STEPS = 32  # and in the time in which the drift changes or the cells are crossed
_WIDEST_LAYER = 120  # cells: a stiffer spline would lose its shape to rounding
_RULE = 1e6  # the weight of a condition that must hold, and not just nearly
_NEAR = 1e-4  # of a cell: where a term that is infinite on a wall is read
_BEND = 10  # by so much the guide bends down within one more span, to turn strays back


class _Condition(NamedTuple):
    """That `design` @ the spline's coefficients is near `target`, at each node in time."""

    design: np.ndarray  # (rows, coefficients)
    weights: np.ndarray  # (nodes, rows)
    target: np.ndarray | float  # (nodes, rows)


def fit_spline(
    model: Model, nodes: np.ndarray, edges: np.ndarray, rough: Rough, effort: int
) -> Formula:
    """What to add to the model's own guide, from the solution on the cells with these `edges`."""
    centres, widths = midpoints(edges), np.diff(edges)
    pieces = len(centres) // (_CELLS_PER_KNOT + effort - 1)
    breaks = np.interp(np.linspace(0, len(centres), pieces + 1), range(len(edges)), edges)
    breaks, kinks = through_interfaces(model, breaks)
    basis = _b_splines(breaks, kinks, model.periodic[0])

    target, visits = _target(model, nodes, centres, rough)
    density = convolve1d(visits, [1, 1, 1], axis=0) / widths  # a node's fit serves both its sides
    weights = (np.sqrt(density / density.max(axis=1, keepdims=True)) + _LEAST_WEIGHT) * widths

    # Steps cannot follow a guide that bends within their length, and their bias would not show it.
    # log f bends so in the layer beside a wall or an interface. A pole has no such layer.
    step = _step_lengths(model, nodes, edges, rough)
    walls = [face.place for face, _ in model.faces if not face.pole]
    to_wall = abs(centres[:, None] - [*walls, *kinks]).min(axis=1, initial=np.inf)
    stiff_length = np.minimum(step, _WIDEST_LAYER * widths) * (to_wall < 2 * step)

    conditions = [
        _Condition(basis(centres), weights, target),
        _Condition(basis(centres, 3), weights * stiff_length**6, 0),  # (length³ g‴)²
    ]
    for end, face in zip((0, -1), model.face_pairs[0]):
        if edges[end] == face.place and fixes_slope(model, face):
            slopes = _regular_slope(model, face, _NEAR * widths[end], nodes)[:, None]
            weight = _RULE * weights[:, [end]] * np.diff(breaks)[end] ** 2 * np.isfinite(slopes)
            conditions.append(_Condition(basis(edges[[end]], 1), weight, finite_or(slopes, 0)))
    controls = basis.c @ _least_squares(conditions)[..., 0].T
    guide = _as_formula(BSpline(basis.t, controls, 3), breaks, nodes)
    return substituted(guide, {TIME: 0.0}) if model.steady else guide


def _b_splines(breaks: np.ndarray, kinks: list[float], periodic: bool) -> BSpline:
    """All the cubic B-splines on these breaks, as one spline with a column for each."""
    knots = np.pad(breaks, 3, "edge")
    if periodic:
        knots = np.r_[breaks[-4:-1] - np.ptp(breaks), breaks, breaks[1:4] + np.ptp(breaks)]
    knots = np.sort(np.r_[knots, kinks, kinks])  # a triple knot allows a kink
    count = len(knots) - 4
    distinct = count - 3 if periodic else count  # the last three repeat the first
    return BSpline(knots, np.eye(distinct)[np.arange(count) % distinct], 3)


def _target(
    model: Model, nodes: np.ndarray, centres: np.ndarray, rough: Rough
) -> tuple[np.ndarray, np.ndarray]:
    """log f less the model's own guide, and the paths' visits. Each has the shape (nodes, cells).

    Where f is no guide at the first nodes, they take after a later one.
    """
    known = [model.dynamics.guide_at(centres[None], time) for time in nodes]
    target, visits = np.log(np.maximum(rough.f, 1e-300)) - known, rough.visits.copy()
    change = target[0] - target[1]
    variance = visits[1] @ (change - visits[1] @ change) ** 2
    if model.release:  # while f is narrower than a few cells, the Point's own kernel knows better
        # Visits that are spread over n cells have squares that add up to 1 / n.
        first = int(np.argmax(sum_of_squares(visits, axis=1) < 1 / _RESOLVED)) or 1
        target[:first], visits[:first] = visits[first] @ target[first], visits[first]
    elif variance > _ROUGHER:
        visits[0] = 0
    for j in reversed(range(len(nodes) - 1)):
        if not (visits[j].any() and rough.f[j].any()):  # as before anything has been fed in
            target[j], visits[j] = target[j + 1], visits[j + 1]
    return target, visits


def _step_lengths(model: Model, nodes: np.ndarray, edges: np.ndarray, rough: Rough) -> np.ndarray:
    """About how far the paths' longest step will go, shape (nodes, cells)."""
    wanted = [*model.diagonal_and_flow, model.pace or 0]
    diffusion, flow, pace = model.values(wanted, edges[None], nodes[-1] / 2)
    diffusion_slope, flow_slope = abs(np.diff([diffusion, flow]) / np.diff(edges))
    rates = flow_slope + CROSSING * diffusion[1:] / np.ptp(edges) ** 2
    usual_rate = np.average(rates, weights=rough.visits.sum(axis=0))
    dt = np.minimum(np.gradient(nodes)[:, None] / _STEPS, 1 / (_STIFF_STEPS * usual_rate))
    dt = np.fmin(dt, 1 / (2 * _STEPS * pace[1:]))  # local steps start with twice as many
    return np.sqrt(diffusion[1:] * dt) + diffusion_slope * dt


def _regular_slope(model: Model, face: BoxFace, near: float, times: np.ndarray) -> np.ndarray:
    """The guide's slope on a face that `fixes_slope`, at each of the times.

    With any other the weights' rate would be infinite too, and the bias of that falls too slowly to
    be seen. Where D has a cusp, what is left of log f after the wall's own factor is level.
    """
    terms, point = model.dynamics.terms, np.array([face.place + face.inward * near])
    return model.dynamics.values([0 if face.cusp else terms.rate / terms.drift[0]], point, times)[0]


def _least_squares(conditions: list[_Condition]) -> np.ndarray:
    """The coefficients, shape (nodes, coefficients, 1), by the normal equations at each node."""
    normal: Any = 0
    right: Any = 0
    for design, weights, target in conditions:
        normal = normal + design.T * weights[:, None] @ design
        right = right + (weights * target) @ design
    return np.linalg.solve(normal, right[..., None])


def _as_formula(spline: BSpline, breaks: np.ndarray, nodes: np.ndarray) -> Formula:
    """From a spline with one column for each node. Beyond each end it goes on as a parabola."""
    span, x = np.ptp(breaks), coordinate(0)
    origins = np.r_[breaks[0], breaks]  # of the pieces, with one more at each end
    powers = np.array([spline(origins, k) / math.factorial(k) for k in range(4)])
    powers[2, [0, -1]], powers[3, [0, -1]] = -_BEND / span**2, 0
    # The two outer pieces go on for ever. Their edges here only have to lie beyond the breaks.
    piece = find_cell(np.r_[breaks[0] - span / 64, breaks, breaks[-1] + span / 64], x)
    distance = x - take(origins, piece)
    guide: Formula = 0
    for coefficient in reversed(between_nodes(nodes, powers.T, piece)):  # Horner's rule
        guide = guide * distance + coefficient
    return guide
