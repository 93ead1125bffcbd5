"""The limit of f as t → ∞.

Where paths end, at a wall, by a loss or far away, they are simply walked until they have. Where
mass is kept, or the coefficients change with the time, the limit is f at two times well beyond the
mixing time, which must agree.
"""

import contextlib
import math
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ..model.linearity import above_background
from ..model.model import Model
from ..problem.errors import NumericalFailure
from .answer import Answer, note_pending
from .constants import (
    AGREEMENT,
    CHECKING_TOLERANCE,
    FINAL_TOLERANCE,
    MAX_DOUBLINGS,
    MIXING_TIMES_APART,
    REMEMBERED,
)
from .existence import without_what_fades
from .head_start import keeps_only_its_mass, started_near_limit
from .mixing import mixing_time
from .planning import refine
from .tasks import Rounds, Task, perform


def refine_limit(answers: list[Answer], model: Model) -> Rounds:
    """Raises if f is seen to have no limit."""
    starts = np.column_stack([answer.x for answer in answers])
    model = model.for_point(starts[:, 0], math.inf)
    model, since, mixing = yield from without_what_fades(answers, model, starts)
    if_rare = partial(_at_finite_times, model, since)
    forgets = model.conserves and math.isfinite(mixing)
    if not (forgets or model.timed_coefficients or model.release):
        model = replace(above_background(model), steady=True)
    if not (model.initial or model.has_data):
        for answer in answers:
            answer.settle(model.background)
    elif model.steady:
        yield from refine(answers, model, if_rare)
    elif math.isinf(mixing):
        for answer in answers:
            answer.doubt_message = "f spreads without end, or leaks too slowly to reach its limit"
    else:
        yield from _beyond_mixing(answers, model, starts, since, mixing)


def _at_finite_times(model: Model, since: float, answers: list[Answer]) -> Rounds:
    """For a rare score with no guide: only over a finite time can shifts of the noise find it.

    Returns False if there is no mixing time to go by.
    """
    starts = np.column_stack([answer.x for answer in answers])
    (mixing,) = yield from perform(Task(mixing_time, model, (starts, since)))
    if math.isfinite(mixing.time):
        model = replace(model, rare_limit=True)
        yield from _beyond_mixing(answers, model, starts, since, mixing.time)
    return math.isfinite(mixing.time)


def _beyond_mixing(
    answers: list[Answer], model: Model, starts: np.ndarray, since: float, mixing: float
) -> Rounds:
    # Each mixing time leaves the share REMEMBERED of the start, until a third of rtol is left.
    rtol, mass_error = answers[0].rtol, 0.0
    t = since + mixing * math.log(min(rtol or 1e-3, 0.03) / 3) / math.log(REMEMBERED)
    if keeps_only_its_mass(model) and rtol:
        note_pending(
            answers, "the mass of the initial value, which may be infinite, was being found"
        )
        with contextlib.suppress(NumericalFailure, np.linalg.LinAlgError):
            model = model.for_point(starts[:, 0], mixing)
            model, mass_error, exact = yield from started_near_limit(model, starts, rtol)
            t = 0 if exact else mixing  # there is little to forget
    yield from _until_unchanged(answers, model, t, mixing, mass_error)


def _until_unchanged(
    limits: list[Answer], model: Model, t: float, mixing: float, mass_error: float
) -> Rounds:
    """Solve at `t`, and then at ever later times until two in a row agree."""
    earlier: list[Answer | None] = [None] * len(limits)
    for doubling in range(1 + MAX_DOUBLINGS):
        loosening = FINAL_TOLERANCE if doubling else CHECKING_TOLERANCE
        runs = [
            Answer(each.x, t, loosening * (each.rtol - mass_error), loosening * each.atol)
            for each in limits
        ]
        try:
            if t:
                yield from refine(runs, model)
            else:
                for run in runs:
                    run.settle(model.value(model.initial.formula, run.x).item())
        finally:  # also if time runs out
            for limit, run, before in zip(limits, runs, earlier):
                _report(limit, run, before, mass_error)
        going_on = [run.converged and not limit.converged for limit, run in zip(limits, runs)]
        limits, earlier = list(compress(limits, going_on)), list(compress(runs, going_on))
        t += MIXING_TIMES_APART * mixing * 2**doubling
    for limit in limits:
        limit.error = math.inf
        limit.doubt_message = f"f still changes at t = {runs[0].t:.3g}, and may have no limit"


def _report(limit: Answer, run: Answer, earlier: Answer | None, mass_error: float) -> None:
    """Leave in `limit` the best guess from a `run` at a finite time.

    The guess has an error only once it agrees with an `earlier` time. If the run is cut short, that
    counts all that the two could differ by, since the mixing time is itself only an estimate.
    """
    if run.error < math.inf or math.isnan(limit.value):
        limit.value, limit.stderr = run.value, run.stderr
    limit.model, limit.visited = run.model, run.visited
    limit.doubt_message, limit.pending_message = run.doubt_message, run.pending_message
    limit.error = math.inf
    if run.error < math.inf:
        limit.pending_message = f"f had not been seen to stop changing by t = {run.t:.3g}"
    if not earlier:
        return
    change, errors = abs(run.value - earlier.value), earlier.error + run.error
    error = run.error + REMEMBERED**MIXING_TIMES_APART * (change + earlier.error)
    error += mass_error * abs(run.value)
    if run.converged and change <= AGREEMENT * errors and error <= limit.tolerance:
        limit.error, limit.converged = error, True
    elif change <= errors:
        limit.error = errors + change + mass_error * abs(run.value)
