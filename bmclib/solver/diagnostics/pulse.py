"""The check that a run with a fixed `dt` does not step over a pulse in time."""

from collections.abc import Iterator

import numpy as np

from ...results import midpoints
from ..symbolic.function import Route
from .history import SAMPLES, Histories
from .probes import Probes

_ALLOWED = 0.1  # of the integral of a history's size: the error of the steps' sum


def pulse(probes: Probes) -> Iterator[str]:
    """A coefficient whose midpoint sum over the steps is far from its integral in time."""
    model, grid = probes.model, probes.grid
    if grid.endless or grid.steps >= SAMPLES or not model.timed_coefficients:
        return
    if any(f.timed and f.route == Route.POINTS for f in model.evaluator.functions):
        return  # the survey would take longer than many a run
    histories = Histories(model, probes.cloud[:, :3], grid.t)
    steps = grid.time_after(np.arange(grid.steps + 1))
    cells = np.unique(np.r_[steps, histories.times, histories.edges()])
    stepped, fine = (histories.at(midpoints(ends)) * np.diff(ends) for ends in (steps, cells))
    error = abs(stepped.sum(axis=1) - fine.sum(axis=1))
    for name in np.compress(error > _ALLOWED * abs(fine).sum(axis=1), histories.names):
        yield f"{name} changes between the steps in time; use a smaller dt, or give breaks"
