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
from scipy.stats import qmc

from bmclib.checks import all_finite

from ..arrays import covariance, finite_or, fixed_random
from ..diagnostics.suspects import peaks_of_initial
from ..model.algebra import dot
from ..model.coefficients import Coefficient
from ..model.linearity import above_background, without_initial
from ..model.model import Model
from ..problem.errors import BadCoefficient, FailedGuide, NumericalFailure
from ..symbolic.expression import Formula, coordinate, exp, smaller, varies
from ..symbolic.intervals import bounds
from .answer import Answer
from .constants import (
    AGREEMENT,
    CHECKING_TOLERANCE,
    FAINT,
    FINAL_TOLERANCE,
    MAX_DOUBLINGS,
    MIXING_TIMES_APART,
    REMEMBERED,
)
from .guides.score_matching import stationary
from .mixing import mixing_time
from .planning import refine
from .quadrature import mass_of
from .tasks import Rounds, Task, perform

_TIMES = np.geomspace(1e-15, 1e18, 331)  # at which coefficients are read to see if they settle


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


def without_what_fades(answers: list[Answer], model: Model, starts: np.ndarray) -> Rounds:
    """Returns the model without a Φ that leaves no trace, and two times.

    They are that from which the coefficients stay as they are, and the mixing time. Particles are
    followed to find it only if it may matter, and else it is infinite.
    """
    x = starts[:, 0]
    # A particle that leaves does not care whether the coefficients settle afterwards.
    leaves = model.time_reversed and not model.conserves
    since = _settling_time(model.in_real_time(), x, must_settle=not leaves)
    gains_mass = model.conserves and model.has_data
    if gains_mass and _is_recurrent(model, x, since):
        _check_balance(model, x, since)
    if _spreads(model):
        return (
            without_initial(model) if _initial_fades(model, x, since, 0) else model,
            since,
            math.inf,
        )
    may_grow = bounds(model.equation.loss.formula, model.box)[0] < 0
    if not any([model.conserves, model.initial, model.timed_coefficients, may_grow]):
        return model, since, math.inf

    _pending(answers, "particles had still not forgotten where they started, as if f leaks slowly")
    starts = np.hstack([starts, peaks_of_initial(model, x)])  # its mass must have arrived too
    (mixing,) = yield from perform(Task(mixing_time, model, (starts, 0 if leaves else since)))
    if mixing.multiply:
        raise ValueError("f has no limit: loss is negative, and f grows without end")
    if gains_mass and math.isfinite(mixing.time):
        _check_balance(model, x, since)
    gone = not model.conserves and math.isfinite(mixing.time)
    if gone and _initial_fades(model, x, since, mixing.time):
        model = without_initial(model)
    return model, since, mixing.time


def _spreads(model: Model) -> bool:
    """Whether nothing takes particles and nothing holds them together."""
    equation = model.equation
    held = equation.velocity or equation.jacobian.varies or model.surfaces
    endless = compress(equation.diagonal, np.isinf(equation.widths))
    return model.conserves and not held and any(d and not varies(d) for d in endless)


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
    if _keeps_only_its_mass(model) and rtol:
        _pending(answers, "the mass of the initial value, which may be infinite, was being found")
        with contextlib.suppress(NumericalFailure, np.linalg.LinAlgError):
            model = model.for_point(starts[:, 0], mixing)
            model, mass_error, exact = yield from _started_near_limit(model, starts, rtol)
            t = 0 if exact else mixing  # there is little to forget
    yield from _until_unchanged(answers, model, t, mixing, mass_error)


def _pending(answers: list[Answer], message: str) -> None:
    for answer in answers:
        answer.pending_message = message


def _keeps_only_its_mass(model: Model) -> bool:
    """Whether the limit depends on Φ by nothing else, and a flow gives it a shape.

    Surfaces may cut the box into rooms, each of which keeps a mass of its own.
    """
    closed = model.conserves and not (model.has_data or model.timed_coefficients or model.surfaces)
    return bool(closed and model.equation.velocity and not model.time_reversed)


def _started_near_limit(model: Model, starts: np.ndarray, rtol: float) -> Rounds:
    """The limit depends on Φ only by its mass. So put that mass in the shape of a fitted limit.

    One guide then serves at all times. Returns that model, the relative error of its mass, and
    whether the fit is as good as exact.
    """
    unreleased = replace(model, release=None, kernel_valid_until=math.inf)
    ((guide, cloud, exact),) = yield from perform(Task(stationary, unreleased, (starts,)))
    if model.dimensions == 1 and not exact:
        raise FailedGuide("a spline does better")
    model.evaluator.finite_values(model.initial, cloud)  # the quadrature would take NaN for 0
    mass, mass_error = (1.0, 0.0) if model.release else (yield from mass_of(model, cloud, rtol / 4))
    fitted = unreleased.with_guide(guide).dynamics.transform.guide
    shape = exp(smaller(fitted, _envelope(unreleased, fitted, cloud)))
    shaped = replace(unreleased, initial=Coefficient("initial", (), (shape,)), steady_guide=guide)
    norm, norm_error = yield from mass_of(shaped, cloud, rtol / 3)
    initial = replace(model.initial, entries=(shape * (mass / norm),))
    return replace(shaped, initial=initial), mass_error + norm_error, exact


def _envelope(model: Model, guide: Formula, cloud: np.ndarray) -> Formula:
    """The log of a wide Gaussian above the guide, which may have false peaks far from the cloud."""
    offsets = [coordinate(axis) - mean for axis, mean in enumerate(cloud.mean(axis=1).tolist())]
    whitening = np.linalg.inv(np.linalg.cholesky(covariance(cloud))).tolist()
    whitened = [dot(offsets, row) for row in whitening]
    bowl = 0.25 * dot(whitened, whitened)
    return float(np.nanmax(model.value(guide + bowl, cloud))) - bowl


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


def _initial_fades(model: Model, x: np.ndarray, since: float, mixing: float) -> bool:
    """Whether Φ leaves nothing in the limit, given that particles are taken or go away.

    It may, if it reaches to infinity: a flow can bring it in for ever. For `expectation`, the few
    particles that get far away, or that outlive a passing loss, may be paid at any time.
    """
    if not model.initial or model.release:
        return True
    if model.time_reversed and model.timed_coefficients:
        return False
    model, near = model.in_real_time(), _places(model, x, 256)
    far = _far_places(model, x, 1e12)
    far = far[:, model.geometry.inside(far, since)]
    initial = abs(model.initial.formula)
    try:
        size, rate = model.values([initial, model.dynamics.terms.rate], far, since)
        largest = np.fmax.reduce(model.value(initial, near, since))
    except BadCoefficient:  # a function fails so far out
        return False
    with np.errstate(all="ignore"):  # what is left of it there after a hundred mixing times
        left = np.where(size == 0, 0, size * np.exp(-100 * mixing * rate))
    return (left <= FAINT * largest).all()


def _settling_time(model: Model, x: np.ndarray, must_settle: bool) -> float:
    """The time after which no coefficient changes, of those that ever settle."""
    places = _places(model, x, 16)[..., None]
    settled = 0.0
    for coefficient in model.timed_coefficients:
        series = model.values(coefficient.entries, places, _TIMES).reshape(-1, len(_TIMES))
        series = series[np.isfinite(series[:, 0])]
        with np.errstate(invalid="ignore"):
            final = abs(series - series[:, -1:]) <= 1e-7 * abs(series).max(axis=1, keepdims=True)
        first_final = np.flatnonzero(~final.all(axis=0)).max(initial=-1) + 1
        if first_final > len(_TIMES) - 30:  # within the last three decades
            if must_settle:
                raise ValueError(
                    f"f has no limit to find: {coefficient.name} keeps changing with t"
                )
        elif first_final:
            settled = max(settled, _TIMES[first_final])
    return settled


def _is_recurrent(model: Model, x: np.ndarray, since: float) -> bool:
    """Whether particles are sure to come back, as on a line or a plane and not in space.

    By Nash-Williams's criterion they do if the conductance of a shell, J D r^(axes − 1), grows no
    faster than its radius r. A flow is left to the particles themselves to judge.
    """
    equation, unbounded = model.equation, np.isinf(model.equation.widths).sum()
    if not unbounded or equation.velocity:
        return not unbounded
    conductance = equation.jacobian.formula * sum(equation.diagonal)
    try:
        near, far = (model.value(conductance, _far_places(model, x, r), since) for r in (1e9, 1e12))
    except BadCoefficient:  # a function fails so far out
        return False
    with np.errstate(all="ignore"):
        return unbounded - 1 + np.log10(far.max() / near.max()) / 3 < 1.001


def _far_places(model: Model, x: np.ndarray, distance: float) -> np.ndarray:
    """Some `_places`, moved so many scales out along each axis that has no end that way."""
    near = _places(model, x, 256)
    outward = near + np.sign(near - x[:, None]) * distance * _scale(x)[:, None]
    far = np.where(outward == model.into_box(outward), outward, near)
    return far[:, (far != near).any(axis=0)]


def _check_balance(model: Model, x: np.ndarray, since: float) -> None:
    """Raise unless the source and the inflows add up to nothing, by quasi-Monte-Carlo quadrature.

    With no way out, any net input adds mass for ever, however slowly.
    """
    equation = model.equation
    places = _places(model, x, 2**14)

    def density(datum: Coefficient, points: np.ndarray) -> np.ndarray:
        values = model.values([datum.formula, equation.jacobian.formula], points, since)
        return np.nan_to_num(values.prod(axis=0))

    added = [density(equation.source, places) * model.geometry.inside(places, since)]
    widths = np.r_[finite_or(equation.widths, 1), np.ones(len(model.surfaces))]
    for (axis, _), wall in model.boundaries.items():
        if wall.value:
            on_wall, _ = model.onto_wall(axis, wall, places, since)
            added.append(density(wall.value, on_wall) / widths[axis])
    net = abs(np.sum(added))
    gross = np.abs(added).sum()
    measured = all_finite(equation.box) and not model.surfaces  # else only signs are known
    if net > (1e-4 if measured else 1 - 1e-9) * gross:
        raise ValueError(
            "f has no limit: with no loss, no wall to leave by and too little room to escape, the "
            "source or the inflow makes it grow without end"
        )


def _places(model: Model, x: np.ndarray, n: int) -> np.ndarray:
    """Sobol points (axes, n): even over a finite axis, and over many scales about x on another."""
    shares = qmc.Sobol(len(x), rng=fixed_random()).random(n)
    outward = x + _scale(x) * np.sinh(14 * (2 * shares - 1)) / 1e3
    finite = np.isfinite(model.box).all(axis=1, keepdims=True)
    return np.where(finite, model.region.point(shares).T, model.into_box(outward.T))


def _scale(x: np.ndarray) -> np.ndarray:
    """A length for each axis, where nothing else gives one."""
    return np.where(x == 0, 1, abs(x))
