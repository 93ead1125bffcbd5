"""A guide by least-squares Monte Carlo: regression on what short pilot walks score, node by node.

It is noisier than collocation, but it needs no exact fit to stay on the right solution, and the
kernel takes care of every wall.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...model.model import Model
from ...sampling.streams import Pilot
from ...sampling.time_grid import TimeGrid
from .fitting import Places, fit_values, fitted, least_squares
from .search import Fit, Search

_PRIOR = 2.0  # the size that a coefficient's change from node to node is expected to have
_ITERATIONS = 4
_PLACES, _DEGREES = 1024, [4] * 5  # with fewer places, or a higher degree, it often runs wild


def fits(search: Search) -> Iterator[Fit]:
    """Each round goes on from the last. It needs equal steps."""
    if not search.model.local_steps:
        yield from fitted(search, partial(_regress, search), *_DEGREES, count=_PLACES)


def _regress(search: Search, _: Model, nodes: np.ndarray, places: Places) -> np.ndarray:
    """Weights (nodes, k) of the basis, from walks under the leading guide."""
    leader = search.leader
    guide, steps = (
        (leader.plan.guide, 2 * leader.pilot.steps) if leader and leader.pilot else (0, 4)
    )
    model = search.model.with_guide(guide)
    walker, basis, rows = search.walker.of(model), places.basis, list[np.ndarray]()

    def present(points: np.ndarray, j: int) -> np.ndarray:
        return model.value(model.fitted_guide or 0, points, nodes[j])

    for j in range(1, len(nodes)):
        points, weights = places.around(j)
        n = points.shape[1]
        grid = TimeGrid.with_steps(nodes[j - 1 : j + 1], steps)
        ends = walker.walk(grid, points, Pilot.REGRESSION.numbers(n, j))
        values = basis.values(points)
        now = present(points, j)
        if rows:
            gain = basis.values(ends.position) @ rows[-1] - present(ends.position, j - 1)
            scores = ends.weight * np.exp(gain.clip(-600, 600)) + abs(ends.gathered)
            scores += abs(ends.exited).sum(axis=(0, 1))
            before = values @ rows[-1] + now - present(points, j - 1)
        else:
            scores = abs(walker.parts(ends._replace(scale=np.ones(n)))).sum(axis=0)
            before = now
        start = fit_values(basis, points, weights, before)
        rows.append(
            _log_of_mean(values, weights, np.log(scores) + now, start, places.pole_rows(nodes[j]))
        )
    return np.array([rows[0], *rows])


def _log_of_mean(
    values: np.ndarray, weights: np.ndarray, logs: np.ndarray, start: np.ndarray,
    rules: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:  # fmt: skip
    """Fit the log of the scores' mean. Their `logs` are −∞ where they are 0."""
    some = np.isfinite(logs)
    if some.sum() < len(logs) / 50:
        return start
    fit = start.copy()
    matrix = np.vstack([values * weights[:, None], rules[0]])
    fit[0] += np.median((logs - values @ fit)[some])
    for iteration in range(_ITERATIONS):
        gaps = logs - values @ fit
        # First the mean of the logs, which is quick to come near, and then the mean itself.
        misses = np.where(some, gaps, -1.0) if not iteration else np.expm1(gaps.clip(max=2))
        ridge = (np.std(misses * weights) + 0.01) / _PRIOR / np.sqrt(len(logs))
        held = np.r_[fit[0], start[1:]]
        target = np.r_[(misses + values @ (fit - held)) * weights, rules[1] - rules[0] @ held]
        fit = held + least_squares(matrix, target, ridge)
    return fit
