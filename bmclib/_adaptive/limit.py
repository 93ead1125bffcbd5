"""The limit of f at long times, as f at a time by which nothing of the start can be left."""

import math
from dataclasses import replace

import numpy as np

from .._model.coefficients import Coefficient
from .._model.model import Model
from . import constants as c
from .mixing import conserves, mixing_time
from .refinement import Refinement
from .tasks import Rounds, Task

_TIMES = np.geomspace(1e-15, 1e18, 331)  # at which coefficients are read to see if they settle


def limit_rounds(state: Refinement, model: Model) -> Rounds:
    """Solve at two late times. They must agree, and particles from anywhere must have mixed."""
    model = model.for_point(state.x, math.inf)
    # A particle that leaves does not care what the coefficients do afterwards.
    since = (
        0
        if model.turned and not conserves(model)
        else _settling_time(model.in_real_time(), state.x)
    )
    if conserves(model) and model.fed:
        _check_balance(model, state.x, since)
    state.pending = (
        "particles had still not forgotten where they started, so f spreads without end, or "
        "leaks too slowly to reach its limit"
    )
    (forgetting,) = yield [Task(mixing_time, model, x=state.x, since=since)]
    if forgetting.multiply:
        raise ValueError("f has no limit: loss is negative, and f grows without end")
    if math.isinf(forgetting.time):
        state.doubt = state.pending
        return
    start_is_lost = forgetting.all_taken and _start_fades(model, state.x, since, forgetting.time)
    if start_is_lost and not model.fed:
        return state.settle(0.0)

    wanted = min(state.rtol or 1e-3, 0.03)
    t = since + forgetting.time * math.log(wanted / 3) / math.log(c.REMEMBERED)
    if start_is_lost and not any(each.timed for each in model.coefficients):
        model = replace(model.without_point(), initial=Coefficient("initial"), steady=True)
    early = Refinement(state.x, t, *(c.CHECKING_TOLERANCE * np.r_[state.rtol, state.atol]))
    yield from _reporting(early, model, state)
    slower = early.t / t
    for doubling in range(c.MAX_DOUBLINGS):
        t = early.t + c.MORE_FORGETTING * forgetting.time * slower * 2**doubling
        late = Refinement(state.x, t, *(c.FINAL_TOLERANCE * np.r_[state.rtol, state.atol]))
        late.plans = [plan.until(t) for plan in early.plans if plan.timeless]
        if early.converged:
            yield from _reporting(late, model, state, early)
        if not late.converged:
            state.doubt, state.error = late.doubt or early.doubt, math.inf
            return
        change = abs(late.value - early.value)
        error = late.error + c.REMEMBERED**c.MORE_FORGETTING * (change + early.error)
        if change <= c.AGREEMENT * (
            early.error + late.error
        ) and error <= state.atol + state.rtol * abs(late.value):
            state.error, state.converged = error, True
            return
        state.error, early = math.inf, late
    state.doubt = f"f still changes at t = {t:.3g}, and may have no limit"


def _reporting(
    run: Refinement, model: Model, state: Refinement, earlier: Refinement | None = None
) -> Rounds:
    """Carry out `run`, and leave its best guess in `state`, also if time runs out.

    The guess has an error only once it agrees with an `earlier` time. It then counts all that the
    two could differ by, since the forgetting time is itself only an estimate.
    """
    try:
        yield from run.rounds(model)
    finally:
        if run.error < math.inf or math.isnan(state.value):
            state.value, state.stderr = run.value, run.stderr
        state.model, state.visited, state.pending = run.model, run.visited, run.pending
        if earlier and abs(run.value - earlier.value) <= earlier.error + run.error:
            state.error = run.error + abs(run.value - earlier.value) + earlier.error
        elif run.error < math.inf:
            state.pending = f"f had not been seen to stop changing by t = {run.t:.3g}"


def _start_fades(model: Model, x: np.ndarray, since: float, forgetting: float) -> bool:
    """Whether Φ leaves nothing in the limit, given that walls or losses take nearly all particles.

    It may, if it reaches to infinity: a flow can bring it in for ever. For `expectation`, the few
    particles that get far away, or that outlive a passing loss, may be paid at any time.
    """
    if not model.initial or model.release:
        return True
    if model.turned and any(each.timed for each in model.coefficients):
        return False
    model, near = model.in_real_time(), _places(model, x, 256)
    outward = near + np.sign(near - x[:, None]) * 1e12 * (abs(x) + (x == 0))[:, None]
    box = np.array(model.equation.box).T[..., None]
    far = np.where(outward == outward.clip(*box), outward, near)
    far = far[:, (far != near).any(axis=0) & model.geometry.inside(far, since)]
    try:
        size, rate = model.values(
            [abs(model.initial.entries[0]), model.dynamics.terms.rate], far, since
        )
        largest = np.fmax.reduce(model.values([abs(model.initial.entries[0])], near, since)[0])
    except ValueError:  # a function fails so far out
        return False
    with np.errstate(all="ignore"):
        left = np.where(size == 0, 0, size * np.exp(-100 * forgetting * rate))
    return bool((left <= c.FAINT * largest).all())


def _places(model: Model, x: np.ndarray, n: int) -> np.ndarray:
    """Spread evenly over a finite axis, and over many scales about x along another."""
    from scipy.stats import qmc

    shares = qmc.Sobol(len(x), rng=np.random.default_rng(0)).random(n)
    low, high = np.array(model.equation.box).T
    outward = x + (abs(x) + (x == 0)) * np.sinh(14 * (2 * shares - 1)) / 1e3
    even = model.region.point(shares)
    return np.where(np.isfinite(high - low), even, outward.clip(low, high)).T


def _settling_time(model: Model, x: np.ndarray) -> float:
    """After when no coefficient changes."""
    places, settled = _places(model, x, 16), 0.0
    for coefficient in (each for each in model.coefficients if each.timed):
        found = model.values(
            coefficient.entries, places.repeat(len(_TIMES), axis=1), np.tile(_TIMES, 16)
        )
        found = found.reshape(-1, len(_TIMES))
        found = found[np.isfinite(found[:, 0])]
        with np.errstate(invalid="ignore"):
            final = abs(found - found[:, -1:]) <= 1e-7 * abs(found).max(axis=1, keepdims=True)
        last = np.flatnonzero(~final.all(axis=0)).max(initial=-1) + 1
        if last > len(_TIMES) - 30:
            raise ValueError(f"f has no limit to find: {coefficient.name} keeps changing with t")
        settled = max(settled, _TIMES[last] * (last > 0))
    return settled


def _check_balance(model: Model, x: np.ndarray, since: float) -> None:
    """With no way out, any net input adds mass for ever, however slowly."""
    equation, places, added = model.equation, _places(model, x, 2**14), []
    inputs = [(equation.source, places, 1.0)]
    for axis, side in np.ndindex(model.dimensions, 2):
        if (wall := model.walls[axis][side]).value:
            on = np.where(np.arange(len(x))[:, None] == axis, wall.place, places)
            inputs.append((wall.value, on, np.ptp(equation.box[axis])))
    for axis, wall in enumerate(model.surfaces, start=len(x)):
        inputs += [(wall.value, model.geometry.project(axis, places, since)[0], math.inf)] * bool(
            wall.value
        )
    for coefficient, points, length in inputs:
        values = model.values([*coefficient.entries, *equation.jacobian.entries], points, since)
        values = np.nan_to_num(values.prod(axis=0))
        values *= coefficient is not equation.source or model.geometry.inside(points, since)
        added.append(values / (length if math.isfinite(length) else 1))
    net, gross = abs(np.sum(added)), np.abs(added).sum()
    measured = np.isfinite(equation.box).all() and not model.surfaces  # else only signs are known
    if net > (1e-4 if measured else 1 - 1e-9) * gross:
        raise ValueError(
            "f has no limit: with no loss and no wall to leave by, the source or the inflow makes "
            "it grow without end"
        )
