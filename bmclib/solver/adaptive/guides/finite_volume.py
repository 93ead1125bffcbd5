"""A finite-volume approximation of f in one dimension, which serves only to make a guide.

It has Scharfetter-Gummel fluxes and implicit Euler steps. The adjoint solution then shows which
cells ideally guided paths would visit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from bmclib.checks import all_finite
from bmclib.results import midpoints

from ...model.model import Model
from ...problem.errors import FailedGuide
from ...symbolic.expression import Formula

_STEADY = 1e8  # lifetimes of the paths, after which f is steady
_PARTS = 8  # of a cell, at which Φ and the source are read


class Rough(NamedTuple):
    """Each of shape (nodes, cells)."""

    f: np.ndarray  # with |Φ|, |S| and the walls' |values|, so that it is never negative
    visits: np.ndarray  # the share of ideally guided paths that are in each cell


def solve_roughly(
    model: Model, x: np.ndarray, times: np.ndarray, nodes: np.ndarray, edges: np.ndarray,
    substeps: int,
) -> Rough:  # fmt: skip
    """For the points x at their `times`. Implicit steps keep f positive and its tail in shape."""
    widths = np.diff(edges)
    parts = edges[None, :-1, None] + widths[:, None] * (np.arange(_PARTS) + 0.5) / _PARTS

    def in_cells(formula: Formula, time: float) -> np.ndarray:
        """Its integral over each cell, with the Jacobian."""
        values = model.values([formula, model.jacobian.formula], parts, time)
        return values.prod(axis=0).mean(axis=1) * widths

    if model.release:
        mass = _counts(model.release.origin, edges)
    else:
        mass = in_cells(abs(model.initial.formula), 0.0)
    f, timed = [mass / in_cells(1, 0.0)], model.timed_coefficients
    steps: list[tuple[Any, np.ndarray]] = []
    for time, span in zip(midpoints(nodes), np.diff(nodes) * (_STEADY if model.steady else 1)):
        if timed or not steps:
            volumes, loss = in_cells(1, time), in_cells(model.loss.formula, time).clip(0)
            matrix, inflow = _transport(
                model, edges, time, in_cells(abs(model.source.formula), time)
            )
            outflow = matrix.diagonal() + loss
        kept = volumes * substeps / span
        matrix.setdiag(outflow + kept)
        solver = splu(matrix, "NATURAL", diag_pivot_thresh=0)
        now = f[-1]
        for _ in range(substeps):
            now = solver.solve(kept * now + inflow)
        f.append(now)
        steps.append((solver, kept))
    if not all_finite(solution := np.array(f)):
        raise FailedGuide("the finite-volume solution overflowed")
    shapes = solution / np.maximum(solution.max(axis=1, keepdims=True), 1e-300)

    # The adjoint solution, from the last node down, with a unit of visits put in at each point
    first_nodes = np.searchsorted(nodes, times * (1 - 1e-9))
    reach, visits = np.zeros(len(widths)), []
    for j in reversed(range(len(nodes))):
        reach = reach + _counts(x[first_nodes == j], edges) / np.maximum(shapes[j], 1e-200)
        visits.append(_shares(shapes[j] * reach))
        if j:
            solver, kept = steps[j - 1]
            for _ in range(1 if model.steady else substeps):
                reach = kept * solver.solve(reach, "T")
            begun = np.count_nonzero(first_nodes >= j)
            reach *= begun / (shapes[j - 1] @ reach or reach.max() or 1)
    if model.steady:  # paths visit each cell as the Green's function says
        solution[0], visits = solution[1], [_shares(shapes[1] * reach)] * 2
    return Rough(solution, np.array(visits[::-1]))


def _shares(amounts: np.ndarray) -> np.ndarray:
    return amounts / max(amounts.sum(), 1e-300)


def _counts(x: ArrayLike, edges: np.ndarray) -> np.ndarray:
    """How many of the places x lie in each cell."""
    return np.bincount(np.searchsorted(edges[1:-1], x, "right"), minlength=len(edges) - 1) * 1.0


def _transport(
    model: Model, edges: np.ndarray, time: float, inflow: np.ndarray
) -> tuple[sparse.csc_array, np.ndarray]:
    """The matrix of what leaves each cell less what enters, and `inflow` with the walls' share."""
    n = len(edges) - 1
    wraps = model.periodic[0]
    # Each half cell is integrated apart, since the coefficients may jump on an edge.
    points = np.sort(np.r_[edges, midpoints(edges)])
    gaps = np.diff(points)
    wanted = [*model.diagonal_and_flow, model.jacobian.formula]
    diffusion, flow, jacobian = model.values(wanted, midpoints(points)[None], time)
    if not (diffusion.min() >= 0 and jacobian.min() > 0):
        raise FailedGuide("a coefficient is not valid this far out")
    diffusion = np.maximum(diffusion, 1e-6 * abs(flow) * gaps + 1e-200)
    rise, resistance = (  # from centre to centre, and from each wall to its cell's
        np.pad(gaps * y, 1).reshape(-1, 2).sum(axis=1)
        for y in (flow / diffusion, 1 / jacobian / diffusion)
    )
    if wraps:
        rise[[0, -1]], resistance[[0, -1]] = rise[0] + rise[-1], resistance[0] + resistance[-1]
    # Scharfetter and Gummel's fluxes, which are exact for a steady f between two points.
    rightward, leftward = (1 / (resistance * exprel(sign * rise)) for sign in (-1, 1))

    for side, wall in enumerate(() if wraps else model.walls[0]):
        end = -side
        out, back = (leftward, rightward)[:: 1 - 2 * side]
        if edges[end] != wall.place:  # what the flow carries out stays out
            out[end] = max(out[end] - back[end], 0) * (not model.particles)
            continue
        value, rate = model.values([wall.value.formula, wall.rate.formula], edges[[end]], time)
        if wall.absorbs:
            inflow[end] += (out if model.particles else back)[end] * abs(value)
        else:
            leak = rate * jacobian[end]
            inflow[end] += (
                abs(value) * jacobian[end] * (back[end] / (leak + back[end]) if leak else 1)
            )
            out[end] *= leak / (leak + back[end]) if leak else 0
    cell = np.arange(n)
    inner = slice(None) if wraps else slice(None, -1)
    left, right = cell[inner], ((cell + 1) % n)[inner]
    entries = np.r_[leftward[:-1] + rightward[1:], -rightward[1:][inner], -leftward[1:][inner]]
    places = np.r_[cell, right, left], np.r_[cell, left, right]
    places = places[::-1] if model.particles else places  # whose pay obeys the adjoint
    return sparse.csc_array((entries, places), (n, n)), inflow
