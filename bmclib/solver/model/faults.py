"""Finding out, after the kernel has stopped, which coefficient was at fault and where.

The kernel only notices that a number is not finite. Here the coefficients are read again, one by
one, at the places where that happened.
"""

import numpy as np

from bmclib.checks import all_finite

from ..kernel import block as rows
from ..problem.errors import BadCoefficient, NumericalFailure, UnstableStep, place
from ..symbolic.function import calls_python
from .algebra import ROUNDING, least_eigenvalue
from .dynamics import Program
from .faces import OUTFLOW
from .model import Model
from .step import couplings

_FAR_AWAY = 1e30  # a place that no choice of units gives
_ENORMOUS = 1e100  # and such a coefficient
_RATE_SAMPLES = 64  # places on a wall at which its rate is checked beforehand


Complaint = tuple[str, str]  # what is at fault, and how, with {} for the place


def coefficient_fault(model: Model, points: np.ndarray, time: float, dt: float) -> NumericalFailure:
    """The error for the first of the points, shape (axes, n), that has a bad coefficient."""
    real = model.real_time(time)
    for point in points.T:
        complaint = _bad_value(model, point, time) or _bad_derivative(model, point, time, dt)
        if complaint and not _ran_away(model, point[:, None], time):
            name, text = complaint
            message = f"{name} {text.format(place(point, real))}"
            return BadCoefficient(message).located(name, point, real)
    return UnstableStep(f"a path overflowed at t = {real:.6g}; use a smaller dt")


def wall_fault(model: Model, number: int, points: np.ndarray, times: np.ndarray) -> BadCoefficient:
    """The error for a wall, number 2 × axis + side, whose rate or value is bad at some point."""
    wall = model.dynamics.rules[number // 2][number % 2]
    rates, values = model.values([wall.rate.formula, wall.value.formula], points, times)
    i = np.argmin(np.isfinite(rates + values))
    point = points[:, i]
    real = model.real_time(times[i])
    where = place(point, real)
    name = wall.value.name if np.isfinite(rates[i]) else wall.rate.name
    if np.isfinite(rates[i]):
        message = f"{name} is {values[i]} at {where}; make it finite"
    elif name != OUTFLOW:
        message = f"{name} is negative, NaN or infinite at {where}"
    else:
        message = f"the flow enters through ZeroGradient at {where}, which no particle can"
    return BadCoefficient(message).located(name, point, real)


def raise_from_python(program: Program) -> None:
    """Raise what a user's function raised in this thread's last walk."""
    try:
        for loop in program.loops:
            loop.raise_any()
    except BadCoefficient as fault:
        if isinstance(fault.__cause__, OverflowError):
            raise UnstableStep(f"{fault}; use a smaller dt") from fault.__cause__
        raise


def check_rates(model: Model) -> None:
    """A guide could steer all paths off a wall whose rate is not valid, so look there first."""
    times = model.region.time(np.linspace(1, 0, _RATE_SAMPLES, endpoint=False))
    for number, (face, wall) in enumerate(model.faces):
        if wall.rate.varies and np.isfinite(face.place):
            points = model.region.scatter(_RATE_SAMPLES)
            points[face.axis] = face.place
            rates = model.value(wall.rate.formula, points, times)
            if (bad := ~np.isfinite(rates) & model.geometry.inside(points, times)).any():
                raise wall_fault(model, number, points[:, bad], times[bad])


def _ran_away(model: Model, point: np.ndarray, time: float) -> bool:
    """Whether only unstable steps could get to the point: on the way D or v becomes enormous."""
    if not abs(point).max() < _FAR_AWAY:
        return True
    if calls_python(model.evaluator.functions):  # they might raise on the way
        return False
    home = model.region.point()[:, None]
    shares = np.r_[np.geomspace(1e-30, 1, 2048), np.linspace(0, 1, 2048)]
    entries = model.diffusion.entries + model.velocity.entries
    values = abs(model.values(entries, home + (point - home) * shares, time))
    return bool(np.any((values > _ENORMOUS) & np.isfinite(values)))


def _bad_value(model: Model, point: np.ndarray, time: float) -> Complaint | None:
    """What is wrong with a coefficient at the point, of shape (axes,)."""
    for each in model.interior:
        if each.varies and not np.isfinite(model.values(each.entries, point, time)).all():
            return each.name, "is NaN or infinite at {}; it must be finite wherever paths go"

    tensor = model.dynamics.values(model.matrix, point, time).reshape(len(point), -1)
    diagonal = np.diag(tensor)
    if diagonal.min() < 0:
        least = f"{diagonal.min():.6g}"
        return "diffusion", f"is negative ({least}) at {{}}; mend it or narrow the domain"
    if (abs(tensor - tensor.T) > ROUNDING * np.add.outer(diagonal, diagonal)).any():
        return "diffusion", "is not symmetric at {}; make D[i][j] equal D[j][i]"
    if least_eigenvalue(tensor) < -ROUNDING / 100:
        return "diffusion", "is not positive semidefinite at {}; its cross terms are too large"
    if model.dynamics.values(model.jacobian.entries, point, time).item() <= 0:
        return "jacobian", "is not positive at {}; it may vanish only on a whole wall"
    return None


def _bad_derivative(model: Model, point: np.ndarray, time: float, dt: float) -> Complaint | None:
    """The same for the derivatives that a step needs."""
    terms = model.dynamics.read([*np.add(rows.DRIFT, model.axes), rows.RATE], point, time, dt)
    if not all_finite(terms):
        names = " or ".join(
            coefficient.name for coefficient in model.transport if coefficient.varies
        )
        return f"the slope of {names}", "is NaN or infinite at {}; it must be smooth there"
    coupled = [formula for axis in model.axes for formula in couplings(model, axis)]
    if coupled and model.values(coupled, point, time).any():
        return f"scheme={model.scheme.name!r}", (
            "is not valid for this problem: at {} the diffusion along one axis "
            "depends on another coordinate that diffuses; use 'euler'"
        )
    return None
