"""Whether f has a limit as t → ∞, and whether Φ has any part in it.

There is none if a coefficient keeps changing, if a negative loss outgrows all that leaves, or if
mass is fed in while every particle is sure to come back. Each of these raises `ValueError`.
"""

import math
from itertools import compress

import numpy as np
from scipy.stats import qmc

from ...checks import all_finite
from ..arrays import finite_or, fixed_random
from ..diagnostics.suspects import peaks_of_initial
from ..model.coefficients import Coefficient
from ..model.linearity import without_initial
from ..model.model import Model
from ..problem.errors import BadCoefficient
from ..symbolic.expression import varies
from .answer import Answer, note_pending
from .constants import FAINT, FLOOR
from .mixing import mixing_time
from .tasks import Rounds, Task, perform

_PER_DECADE = 10
_TIMES = np.geomspace(1e-15, 1e18, 33 * _PER_DECADE + 1)  # at which coefficients are read
_LAST = 3 * _PER_DECADE  # of those: a coefficient that changes among these never settles
_FAR, _FARTHEST = 1e9, 1e12  # in scales: distances that stand for infinity, three decades apart
_FADED = 100  # mixing times, after which what a far Φ has lost on the way is counted
_BALANCED = 1e-4  # of all that is fed in and taken out: a net input within the quadrature's error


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
        fades = _initial_fades(model, x, since, 0)
        return without_initial(model) if fades else model, since, math.inf
    loss = model.loss.formula
    may_grow = varies(loss) or loss < 0
    if not any([model.conserves, model.initial, model.timed_coefficients, may_grow]):
        return model, since, math.inf

    note_pending(
        answers, "particles had still not forgotten where they started, as if f leaks slowly"
    )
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
    held = model.velocity or model.jacobian.varies or model.surfaces
    endless = compress(model.diagonal, np.isinf(model.widths))
    return model.conserves and not held and any(d and not varies(d) for d in endless)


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
    far = _far_places(model, x, _FARTHEST)
    far = far[:, model.geometry.inside(far, since)]
    initial = abs(model.initial.formula)
    try:
        size, rate = model.values([initial, model.dynamics.terms.rate], far, since)
        largest = np.fmax.reduce(model.value(initial, near, since))
    except BadCoefficient:  # a function fails so far out
        return False
    with np.errstate(all="ignore"):
        left = np.where(size == 0, 0, size * np.exp(-_FADED * mixing * rate))
    return (left <= FAINT * largest).all()


def _settling_time(model: Model, x: np.ndarray, must_settle: bool) -> float:
    """The time after which no coefficient changes, of those that ever settle."""
    places = _places(model, x, 16)[..., None]
    settled = 0.0
    for coefficient in model.timed_coefficients:
        series = model.values(coefficient.entries, places, _TIMES).reshape(-1, len(_TIMES))
        series = series[np.isfinite(series[:, 0])]
        with np.errstate(invalid="ignore"):
            final = abs(series - series[:, -1:]) <= FLOOR * abs(series).max(axis=1, keepdims=True)
        first_final = np.flatnonzero(~final.all(axis=0)).max(initial=-1) + 1
        if first_final > len(_TIMES) - _LAST:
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
    unbounded = np.isinf(model.widths).sum()
    if not unbounded or model.velocity:
        return not unbounded
    conductance = model.jacobian.formula * sum(model.diagonal)
    try:
        near, far = (
            model.value(conductance, _far_places(model, x, r), since) for r in (_FAR, _FARTHEST)
        )
    except BadCoefficient:  # a function fails so far out
        return False
    with np.errstate(all="ignore"):
        power = unbounded - 1 + np.log10(far.max() / near.max()) / 3  # of the radius
    return power < 1.001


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
    places = _places(model, x, 2**14)

    def density(datum: Coefficient, points: np.ndarray) -> np.ndarray:
        values = model.values([datum.formula, model.jacobian.formula], points, since)
        return np.nan_to_num(values.prod(axis=0))

    added = [density(model.source, places) * model.geometry.inside(places, since)]
    widths = np.r_[finite_or(model.widths, 1), np.ones(len(model.surfaces))]
    for (axis, _), wall in model.boundaries.items():
        if wall.value:
            on_wall, _ = model.onto_wall(axis, wall, places, since)
            added.append(density(wall.value, on_wall) / widths[axis])
    net = abs(np.sum(added))
    gross = np.abs(added).sum()
    measured = all_finite(model.box) and not model.surfaces  # else only signs are known
    if net > (_BALANCED if measured else 1 - 1e-9) * gross:
        raise ValueError(
            "f has no limit: with no loss, no wall to leave by and too little room to escape, the "
            "source or the inflow makes it grow without end"
        )


def _places(model: Model, x: np.ndarray, n: int) -> np.ndarray:
    """Sobol points (axes, n): even over a finite axis, and over many scales about x on another."""
    shares = qmc.Sobol(len(x), rng=fixed_random()).random(n)
    outward = x + _scale(x) * np.sinh(14 * (2 * shares - 1)) / 1e3  # from 1e-3 to 600 scales
    finite = np.isfinite(model.box).all(axis=1, keepdims=True)
    return np.where(finite, model.region.point(shares).T, model.into_box(outward.T))


def _scale(x: np.ndarray) -> np.ndarray:
    """A length for each axis, where nothing else gives one."""
    return np.where(x == 0, 1, abs(x))
