"""A guide in one dimension: a cubic spline through the log of a finite-volume approximation.

The cells adapt to where guided paths go. Only the variance depends on the result. It sees every
mode of the score, which pilot paths may not.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from bmclib.results import midpoints
from bmclib.statistics import positive_or

from ...arrays import finite_or, running_total, sum_of_squares
from ...diagnostics.probes import OFFSETS
from ...diagnostics.suspects import find_suspects
from ...model.equation import BoxFace
from ...model.model import Model
from ...problem.errors import NumericalFailure
from ...symbolic.expression import TIME, Formula, coordinate, substituted, take
from ...symbolic.function import Mismatch
from ...symbolic.splines import find_cell
from .finite_volume import Rough, solve_roughly
from .search import Fit, Search

_CELLS, _SUBSTEPS, _CELLS_PER_KNOT = 128, 6, 4  # at an effort of 1
_FIRST_REACH = 1e4  # in units of the paths' first spread, since friction drives them far out
_UNVISITED = 1e-11  # the share of the guided paths that may lie beyond the cells
_GRADING = 0.2  # by how much a cell may be wider than its neighbour
_RESOLVED = 16  # cells, over which a bump must spread to have its true shape
_PLUNGE = 1e9  # of the guide, in one interval: more than any weight can grow in it
_ATTEMPTS, _MOST_EFFORT = 4, 4
_SPLITS = np.array([0, 0.01, 0.04, 0.12, 0.3, 0.6])  # of an interval: f changes fastest at first
_DEAREST = 600  # nodes times effort: a sketch beyond this takes seconds
_STEADY_INSTANT = 1e-5  # of the paths' lifetime: in a steady f, it sets the cells at a wall
_STEPS = 8  # between two nodes, at the least


def fits(search: Search) -> Iterator[Fit]:
    """With finer nodes where a few intervals do the harm, and else with more effort."""
    model, effort, splits = search.model, 1, np.empty(0)
    for _ in range(_ATTEMPTS if model.dimensions == 1 and not model.surfaces else 0):
        nodes = search.nodes_for(effort, splits)
        if effort > _MOST_EFFORT or (search.best and len(nodes) * effort > _DEAREST):
            return
        worst = np.empty(0, int)
        if guide := sketch(model, search.starts[0], search.times, nodes, effort):
            yield Fit(guide, nodes)
            if search.last and (pilot := search.last.pilot):
                worst = np.flatnonzero(pilot.gains[1:] > pilot.variance / 4) + 1
        splits = np.append(splits, nodes[worst, None] + np.diff(nodes)[worst, None] * _SPLITS)
        effort *= 1 if worst.size else 2


def sketch(
    model: Model, x: np.ndarray, times: np.ndarray, nodes: np.ndarray, effort: int
) -> Formula | None:
    """What to add to the model's own guide. None if the problem cannot be sketched."""
    if model.steady:
        nodes = nodes[[0, -1]]
    for edges in _first_cells(model, x, nodes):
        try:
            rough = solve_roughly(model, x, times, nodes, edges, _SUBSTEPS // 2)
            if not rough.visits[1:].sum() > 0.5:  # f underflows at all the points
                return None
            edges = _adapted(model, edges, rough, effort, np.diff(nodes).min())
            rough = solve_roughly(model, x, times, nodes, edges, _SUBSTEPS * effort**2)
            return _spline(model, nodes, edges, rough, effort) if rough.visits.any() else None
        except (NumericalFailure, RuntimeError, Mismatch):  # SciPy raises the second
            continue  # a coefficient may be valid only nearer by
    return None


def _first_cells(model: Model, starts: np.ndarray, nodes: np.ndarray) -> Iterator[np.ndarray]:
    """Edges of cells that widen away from the points, over ever shorter ranges."""
    (low, high), t, equation = model.box[0], nodes[-1], model.equation
    x = (starts.min() + starts.max()) / 2
    terms = model.values(equation.diagonal_and_flow, np.array([x]), nodes)
    diffusion, flow = abs(terms).max(axis=1)
    spread = min(math.sqrt(diffusion * t) or flow * t or max(abs(x), 1), high - low)
    spread = max(spread, np.ptp(starts))
    wraps = model.periodic[0]
    for reach in np.r_[np.inf, _FIRST_REACH / 3.0 ** np.arange(12)][int(math.isinf(high - low)) :]:
        ends = (low, high) if wraps else np.clip(x + spread * reach * np.r_[-1, 1], low, high)
        inner = 0.3 * spread * min(reach, 1)
        span = np.arcsinh((np.array(ends) - x) / inner)
        edges = x + inner * np.sinh(np.linspace(span[0], span[1], int(_CELLS + 12 * np.ptp(span))))
        edges[[0, -1]] = ends
        yield edges


def _adapted(
    model: Model, edges: np.ndarray, rough: Rough, effort: int, first: float
) -> np.ndarray:
    """New edges: over the places that guided paths visit, and closest where they stay.

    `first` is the shortest interval in time.
    """
    visits = rough.visits[:-1].mean(axis=0)
    widths = np.diff(edges)
    seen = np.flatnonzero((visits > _UNVISITED) | (rough.visits[-1] > _UNVISITED))
    low, high = edges[seen[0]], edges[seen[-1] + 1]
    low, high = np.clip([low, high] + 0.1 * (high - low) * np.r_[-1, 1], edges[0], edges[-1])
    if model.periodic[0]:
        low, high = edges[[0, -1]]
    span, time = np.array([[low, high]]), model.end / 2
    small_places = np.r_[low, high, find_suspects(model, span, time)[0] if model.pace else []]
    crowded = np.ravel(small_places + (high - low) * OFFSETS)
    y = np.unique(np.r_[np.linspace(low, high, 1024), edges, crowded].clip(low, high))
    # A cell resolves what diffuses in the time in which things change, or at a wall in the first.
    diffusion, pace = model.values([*model.equation.diagonal, model.pace or 0], y[None], time)
    to_wall = abs(y[:, None] - model.box[0]).min(axis=1)
    first *= _STEADY_INSTANT if model.steady else 1
    layer = np.sqrt(diffusion * first)
    in_layer = (to_wall < layer) & (to_wall > layer / 2)  # D may vanish on the wall itself
    smallest = positive_or(np.sqrt(diffusion / (pace + in_layer / first)) / (4 * effort), np.inf)
    wanted = np.interp(y, midpoints(edges), np.cbrt(visits / widths))
    density = _CELLS * effort * (0.25 / (high - low) + 0.75 * wanted / np.trapezoid(wanted, y))
    edges = _graded(y, np.minimum(1 / density, smallest), _GRADING / effort)
    return _through_interfaces(model, edges)[0]


def _graded(y: np.ndarray, sizes: np.ndarray, growth: float) -> np.ndarray:
    """Edges for cells of at most these `sizes` at y, each at most `growth` wider than the next."""
    ramp = growth * y
    sizes = np.minimum.accumulate(sizes - ramp) + ramp
    sizes = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    count = running_total(np.diff(y) * 2 / (sizes[1:] + sizes[:-1]))
    return np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, y)


def _through_interfaces(model: Model, edges: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The edges with the nearest one moved onto each interface, and those interfaces."""
    places = [plane.place for plane in model.equation.interfaces.get(0, ())]
    places = [place for place in places if edges[1] < place < edges[-2]]
    nearest = [1 + abs(edges[1:-1] - place).argmin() for place in places]
    return np.union1d(np.delete(edges, nearest), places), places


def _spline(
    model: Model, nodes: np.ndarray, edges: np.ndarray, rough: Rough, effort: int
) -> Formula:
    """Cubic in x, fitted where the paths go, and linear in time between the nodes."""
    centres = midpoints(edges)
    wraps = model.periodic[0]
    spans = len(centres) // (_CELLS_PER_KNOT + effort - 1)
    breaks = np.interp(np.linspace(0, len(centres), spans + 1), range(len(edges)), edges)
    breaks, kinks = _through_interfaces(model, breaks)
    period = np.ptp(edges)
    knots = (
        np.r_[breaks[-4:-1] - period, breaks, breaks[1:4] + period]
        if wraps
        else np.pad(breaks, 3, "edge")
    )
    knots = np.sort(np.r_[knots, kinks, kinks])  # f has a kink there, which a triple knot allows
    spans = len(knots) - 7
    tied = np.eye(spans)[np.arange(spans + 3) % spans] if wraps else np.eye(spans + 3)
    basis = BSpline(knots, tied, 3)

    own, flow = model.values(model.equation.diagonal_and_flow, edges[None], nodes[-1] / 2)
    widths = np.diff(edges)
    step_rate = np.average(
        abs(np.diff(flow) / widths) + 8 * own[1:] / period**2,
        weights=rough.visits.sum(axis=0),
    )
    dt = np.minimum(np.gradient(nodes)[:, None], 0.25 / step_rate) / _STEPS
    if model.pace is not None:
        dt = np.fmin(dt, 1 / (2 * _STEPS * model.value(model.pace, edges[None, 1:], nodes[-1] / 2)))
    lengths = np.sqrt(own[1:] * dt) + abs(np.diff(own) / widths) * dt

    known = np.array([model.dynamics.guide_at(centres[None], time) for time in nodes])
    f = _softened(model, centres, rough.f, lengths)
    target = np.log(np.maximum(f, 1e-300)) - known
    visits = rough.visits.copy()
    gap = target[0] - target[1]
    gap -= np.sum(visits[1] * gap)
    if model.release:  # while f is narrower than a few cells, the Point's own kernel knows better
        first = int(np.argmax(sum_of_squares(visits, axis=1) < 1 / _RESOLVED)) or 1
        target[:first] = np.sum(visits[first] * target[first])
        visits[:first] = visits[first]
    elif not rough.f[0].any() or np.sum(visits[1] * gap**2) > 0.25:  # Φ is far rougher than f
        target[0], visits[0] = target[1], visits[1]
    for j in range(len(nodes) - 2, -1, -1):  # before anything has been fed in
        if not visits[j].any():
            target[j], visits[j] = target[j + 1], visits[j + 1]
    padded = np.pad(visits, [(1, 1), (0, 0)], "edge")
    density = (padded[:-2] + visits + padded[2:]) / widths
    density /= density.max(axis=1, keepdims=True)
    weights = (np.sqrt(density) + 1e-9) * widths
    # Steps cannot follow a guide that bends within their length, and their bias would not show it.
    # It bends so in the layer beside a wall or an interface. A pole has none.
    walls = [face.place for face, _ in model.faces if not face.pole]
    to_wall = abs(centres[:, None] - [*walls, *kinks]).min(axis=1, initial=np.inf)
    lengths = np.minimum(lengths, 30 * _CELLS_PER_KNOT * widths) * (to_wall < 2 * lengths)
    fits = [(basis(centres), weights, target), (basis(centres, 3), weights * lengths**6, 0)]
    for end, face in zip((0, -1), model.equation.faces[0]):
        if edges[end] == face.place and (own[end] > 0 or face.cusp) and _repels(model, face):
            slopes = _regular_slope(model, face, 1e-4 * widths[end], nodes)[:, None]
            weight = 1e6 * weights[:, [end]] * np.diff(breaks)[end] ** 2 * np.isfinite(slopes)
            fits.append((basis(edges[[end]], 1), weight, finite_or(slopes, 0)))
    controls = _least_squares(fits)
    # While f is still 0 paths have nothing to gain. A guide that plunges ends them there, before
    # their weights overflow under the steep shape of a later time.
    empty = np.cumsum(rough.f.any(axis=1)) == 0
    plunge = _PLUNGE * np.r_[np.cumsum(empty[:0:-1])[::-1], 0] * (not model.initial)
    guide = _as_formula(BSpline(knots, tied @ controls.T, 3), breaks, nodes, -plunge)
    return substituted(guide, {TIME: 0.0}) if model.steady else guide


def _repels(model: Model, face: BoxFace) -> bool:
    """Whether paths keep off it, and no source there makes up for an infinite rate."""
    transform = model.dynamics.transform
    fed = model.equation.source and face.key in transform.zero_dirichlet and not face.cusp
    return face.key in transform.repelling and face.key not in transform.reached and not fed


def _regular_slope(model: Model, face: BoxFace, near: float, times: np.ndarray) -> np.ndarray:
    """The guide's slope on a face where the drift is infinite, at each of the times.

    With any other the weights' rate would be infinite too, and the bias of that falls too slowly to
    be seen. Where D has a cusp, what is left of log f after the wall's own factor is level.
    """
    terms, point = model.dynamics.terms, np.array([face.place + face.inward * near])
    return model.dynamics.values([0 if face.cusp else terms.rate / terms.drift[0]], point, times)[0]


def _least_squares(fits: list[tuple[np.ndarray, np.ndarray, Any]]) -> np.ndarray:
    """For each node, the c with which `design` @ c comes nearest to `target`, by its `weights`."""
    designs, weights, targets = zip(*fits)
    wanted = np.hstack([own * target for own, target in zip(weights, targets)])
    design = sparse.kron(sparse.eye_array(len(wanted)), sparse.csr_array(np.vstack(designs)), "csr")
    normal = design.T @ sparse.diags_array(np.hstack(weights).ravel()) @ design
    return splu(normal.tocsc(), "NATURAL").solve(design.T @ wanted.ravel()).reshape(len(wanted), -1)


def _softened(model: Model, centres: np.ndarray, f: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """While a wall's value is next to 0, log f plunges there faster than any step could follow."""
    f = f.copy()
    for side, wall in enumerate(model.dynamics.rules[0]):
        if wall.absorbs and wall.value:
            inward = slice(None, None, 1 - 2 * side)
            distance = abs(centres - wall.place)
            for row, length in zip(f, lengths[:, -side]):
                lack = np.interp(length, distance[inward], row[inward]) - 2 * row[-side]
                row += max(lack, 0) * np.exp(-distance / (4 * length))
    return f


def _as_formula(
    spline: BSpline, breaks: np.ndarray, nodes: np.ndarray, offsets: np.ndarray
) -> Formula:
    lefts = np.r_[breaks[0], breaks]
    span = np.ptp(breaks)
    powers = np.array([spline(lefts, k) / math.factorial(k) for k in range(4)])  # (4, cells, nodes)
    powers[0] += offsets
    powers[2:, [0, -1]] = np.array([-10 / span**2, 0])[:, None, None]  # beyond: gently turn back
    rates = np.diff(powers) / np.diff(nodes)
    origins = np.broadcast_to(lefts[None, :, None], rates[:1].shape)
    table = np.concatenate([powers[..., :-1], rates, origins]).T.ravel()

    x = coordinate(0)
    interval = find_cell(nodes, TIME)
    cell = find_cell(np.r_[breaks[0] - span / 64, breaks, breaks[-1] + span / 64], x)
    start = (interval * float(len(lefts)) + cell) * 9.0
    elapsed = TIME - take(nodes, interval)
    distance = x - take(table, start, 8)
    guide: Formula = 0
    for k in (3, 2, 1, 0):
        guide = guide * distance + (take(table, start, k) + take(table, start, 4 + k) * elapsed)
    return guide
