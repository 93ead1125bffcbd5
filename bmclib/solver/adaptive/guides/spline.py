"""The way to a guide in one dimension: solve roughly on a grid, and lay a spline through log f.

Only the variance depends on how good the grid is. Unlike pilot paths, it sees every mode of the
score. `cells` makes the grid, `finite_volume` solves on it, and `spline_fit` lays the spline.
"""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...model.model import Model
from ...problem.errors import NumericalFailure
from ...symbolic.expression import Formula
from ...symbolic.function import Mismatch
from .cells import adapted_cells, first_cells
from .finite_volume import solve_roughly
from .search import Fit, Search
from .spline_fit import fit_spline

_EFFORTS = 1, 2, 4  # each has so many times the cells and the nodes in time of the first
_SUBSTEPS = 6  # of the grid between two nodes, at an effort of 1
_DEAREST = 600  # nodes times effort: beyond this a fit takes seconds


def fits(search: Search) -> Iterator[Fit]:
    """With ever more effort."""
    model = search.model
    if model.dimensions > 1 or model.surfaces:
        return
    for effort in _EFFORTS:
        nodes = search.nodes_for(effort)
        if search.best and len(nodes) * effort > _DEAREST:
            return
        if guide := spline_guide(model, search.starts[0], search.times, nodes, effort):
            yield Fit(guide, nodes)


def spline_guide(
    model: Model, x: np.ndarray, times: np.ndarray, nodes: np.ndarray, effort: int
) -> Formula | None:
    """What to add to the model's own guide, for the points x at their `times`. None if it fails."""
    if model.steady:
        nodes = nodes[[0, -1]]
    solve = partial(solve_roughly, model, x, times, nodes)
    for edges in first_cells(model, x, nodes):
        # A singular matrix, or a function that fails far out, may not trouble a shorter range.
        # Whether a function's route holds where paths go is checked after the run.
        with contextlib.suppress(NumericalFailure, RuntimeError, np.linalg.LinAlgError, Mismatch):
            rough = solve(edges, _SUBSTEPS // 2)
            if not rough.visits[1:].sum() > 0.5:  # each point adds 1, unless f underflows there
                return None
            edges = adapted_cells(model, edges, rough, effort, np.diff(nodes).min())
            rough = solve(edges, _SUBSTEPS * effort**2)
            return fit_spline(model, nodes, edges, rough, effort) if rough.visits.any() else None
    return None
