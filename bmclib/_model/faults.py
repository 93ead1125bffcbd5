"""Finding out, after the engine has stopped, which coefficient was at fault and where."""

import numpy as np

from .._kernel import block as rows
from ..problem.checks import place
from ..problem.errors import BadCoefficient, NumericalFailure, UnstableStep
from .boundaries import OUTFLOW
from .dynamics import Program
from .model import Model
from .schemes import ROUNDING, couplings

_FAR_AWAY, _ENORMOUS = 1e30, 1e100  # a place and a coefficient that no choice of units gives


def coefficient_fault(model: Model, points: np.ndarray, time: float, dt: float) -> NumericalFailure:
    """The error for the first of the points, shape (axes, n), that has a bad coefficient."""
    real = model.real_time(time)
    for point in points.T:
        complaint = _complaint(model, point[:, None], time, dt)
        if complaint and not _ran_away(model, point, time):
            return BadCoefficient(complaint.format(place(point, real))).located(point, real)
    return UnstableStep(f"a path overflowed at t = {real:.6g}; use a smaller dt")


def _ran_away(model: Model, point: np.ndarray, time: float) -> bool:
    """Whether only unstable steps could get there: on the way a coefficient outgrows all use."""
    home = model.region.point()[:, None]
    shares = np.r_[np.geomspace(1e-30, 1, 2048), np.linspace(0, 1, 2048)]
    if not abs(point).max() < _FAR_AWAY:
        return True
    entries = [*model.equation.diffusion.entries, *model.equation.velocity.entries]
    if any(function.calls for function in model.evaluator.functions):  # they might raise on the way
        return False
    values = abs(model.values(entries, home + (point[:, None] - home) * shares, time))
    return bool(np.any((values > _ENORMOUS) & np.isfinite(values)))


def raise_from_python(program: Program) -> None:
    """Raise what a user's function raised in this thread's last walk."""
    try:
        for loop in program.loops:
            loop.raise_any()
    except BadCoefficient as fault:
        if isinstance(fault.__cause__, OverflowError):
            raise UnstableStep(f"{fault}; use a smaller dt") from fault.__cause__
        raise


def wall_fault(model: Model, number: int, points: np.ndarray, times: np.ndarray) -> BadCoefficient:
    wall = model.dynamics.rules[number // 2][number % 2]
    rates, values = model.values([*wall.rate.entries, *wall.value.entries], points, times)
    i = np.argmin(np.isfinite(rates + values))
    point, real = points[:, i], model.real_time(times[i])
    if np.isfinite(rates[i]):
        message = f"{wall.value.name} is {values[i]} at {place(point, real)}; make it finite"
    elif wall.rate.name != OUTFLOW:
        message = f"{wall.rate.name} is negative, NaN or infinite at {place(point, real)}"
    else:
        message = (
            f"the flow enters through ZeroGradient at {place(point, real)}, which no particle can"
        )
    return BadCoefficient(message).located(point, real)


def check_rates(model: Model) -> None:
    """A guide could steer all paths off a wall whose rate is not valid, so look there first."""
    shares = np.random.default_rng(0).random((64, model.dimensions + 1))
    for axis, side in np.ndindex(model.dimensions, 2):
        if (wall := model.walls[axis][side]).rate.varies and np.isfinite(wall.place):
            points, times = model.region.point(shares[:, 1:]).T, model.region.time(shares[:, 0])
            points[axis] = wall.place
            rates = model.values(wall.rate.entries, points, times)[0]
            if (bad := ~np.isfinite(rates) & model.geometry.inside(points, times)).any():
                raise wall_fault(model, 2 * axis + side, points[:, bad], times[bad])


def _complaint(model: Model, point: np.ndarray, time: float, dt: float) -> str | None:
    equation, d = model.equation, model.dimensions

    def read(first: int, count: int = 1) -> np.ndarray:
        return model.dynamics.read(range(first, first + count), point, time, dt)[:, 0]

    for coefficient in equation.coefficients:
        if (
            coefficient.varies
            and not np.isfinite(model.values(coefficient.entries, point, time)).all()
        ):
            return (
                coefficient.name + " is NaN or infinite at {}; it must be finite wherever paths go"
            )

    entries = [equation.entry(j, k) for j, k in np.ndindex(d, d)]
    tensor = model.values(entries, model.dynamics.off_walls(point), time).reshape(d, d)
    diagonal = np.diag(tensor)
    if diagonal.min() < 0:
        return f"diffusion is negative ({diagonal.min():.6g}) at {{}}; mend it or narrow the domain"
    if (abs(tensor - tensor.T) > ROUNDING * np.add.outer(diagonal, diagonal)).any():
        return "diffusion is not symmetric at {}; make D[i][j] equal D[j][i]"
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1e-300))
    if np.linalg.eigvalsh(tensor / scale / scale[:, None])[0] < -ROUNDING / 100:
        return "diffusion is not positive semidefinite at {}; its cross terms are too large"
    if model.values(equation.jacobian.entries, model.dynamics.off_walls(point), time)[0, 0] <= 0:
        return "jacobian is not positive at {}; it may vanish only on a whole wall"
    if not np.isfinite([*read(rows.DRIFT, d), *read(rows.RATE)]).all():
        sloped = equation.diffusion, equation.jacobian, equation.velocity
        names = " or ".join(coefficient.name for coefficient in sloped if coefficient.varies)
        return f"the slope of {names} is NaN or infinite at {{}}; it must be smooth there"
    coupled = [formula for axis in range(d) for formula in couplings(equation, axis)]
    if coupled and model.values(coupled, point, time).any():
        return (
            "scheme='milstein' is not valid for this problem: at {} the diffusion along one axis "
            "depends on another coordinate that diffuses; use 'euler'"
        )
    return None
