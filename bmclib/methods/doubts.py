"""Noticing when a result should not be trusted, and saying so."""

import sys
import warnings

import numpy as np

from ..engine import block as rows
from ..problem.checks import place
from ..problem.model import Model
from .walker import Clock

_SCAN = 1024  # points per line in the search for a jump


class AccuracyWarning(UserWarning):
    """The result may be further from the truth than its stated error."""


def warn(message: str) -> None:
    """Warn at the first caller outside the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bmclib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def warn_if_thin(thin: np.ndarray, x: np.ndarray, t: np.ndarray, advice: str) -> None:
    if thin.any():
        first = np.argmax(thin)
        others = f" and {thin.sum() - 1} more points" if thin.sum() > 1 else ""
        warn(
            f"a few paths, or none, carry the whole estimate at {place(x[first], t[first])}{others}"
            f", so stderr cannot be trusted. {advice}"
        )


def hull(*points: np.ndarray) -> np.ndarray:
    """The (axes, 2) corners of the box around sets of points, each of shape (axes, n)."""
    lows, highs = [p.min(axis=1) for p in points], [p.max(axis=1) for p in points]
    return np.stack([np.min(lows, axis=0), np.max(highs, axis=0)], axis=1)


def warn_of_steps(model: Model, visited: np.ndarray, clock: Clock) -> None:
    """Warn of what steps of this length get wrong within the `hull` that the paths visited."""
    for doubt in (find_jump(model, visited, clock), find_coarse_wall(model, visited, clock)):
        if doubt:
            warn(doubt)


def _times(clock: Clock) -> list[float]:
    return [clock.dt * (int(share * (clock.steps - 1)) + 0.5) for share in (0.5, 0, 1)]


def find_coarse_wall(model: Model, visited: np.ndarray, clock: Clock) -> str | None:
    """The wall rules expect one wall per step, and a Robin wall that takes little at a touch."""
    for axis, (low, high) in enumerate(model.walls):
        for side, wall in enumerate((low, high)):
            if wall.rule not in (rows.ABSORB, rows.CONORMAL) or not clock.steps:
                continue
            points = visited.mean(axis=1)[:, None].repeat(2, axis=1)
            points[axis, 1] = wall.place
            inside, on = model.read([rows.DIAGONAL + axis], points, _times(clock)[0], clock.dt)[0]
            if 2 * inside * clock.dt > (high.place - low.place) ** 2 / 4:
                return (
                    f"one step spans over half of axis {axis}, between its walls; use a smaller dt"
                )
            near = (visited[axis, side] - wall.place) ** 2 <= 8 * on * clock.dt
            if near and wall.rate**2 * clock.dt > on > 0:
                return (
                    f"dt is too long for Robin({wall.rate:g}); use dt < {on / wall.rate**2:.2g}, "
                    "or Absorbing(), which is the limit of a high rate"
                )
    return None


def find_jump(model: Model, visited: np.ndarray, clock: Clock) -> str | None:
    """Paths feel the slopes of D, J and v, and never land on a jump. Look along a few lines."""
    equation, d = model.equation, model.dimensions
    for axis in range(d if clock.steps else 0):
        across = rows.TENSOR + axis * d
        watched = [(equation.diffusion, rows.DIAGONAL + axis), (equation.jacobian, rows.JACOBIAN)]
        watched += [(equation.diffusion, across + k) for k in range(d * equation.tensor)]
        watched += [(equation.velocity, rows.VELOCITY + axis)] * (not equation.particles)
        for term, row in watched:
            for time in _times(clock)[: 3 if term.timed else term.varies]:
                for share in (0.45, 0.2, 0.8)[: 1 if d == 1 else 3]:
                    base = visited[:, 0] + share * np.ptp(visited, axis=1)
                    point = _jump_on_line(model, row, base, axis, visited[axis], time, clock.dt)
                    if point is not None:
                        return (
                            f"{term.name} has a jump near {place(point)}, which paths cannot "
                            "feel, so the result is wrong; smooth it over a few steps' length"
                        )
    return None


def _jump_on_line(
    model: Model, row: int, base: np.ndarray, axis: int, span: np.ndarray, time: float, dt: float
) -> np.ndarray | None:
    """A point where most of a change happens within a small part of one step's length."""
    low, high = model.equation.box[axis]
    points = base[:, None].repeat(_SCAN, axis=1)
    seam = model.walls[axis][0].rule == rows.WRAP
    begin, end = span + np.array([-0.1, 0.1]) * np.ptp(span)
    if not seam:
        begin, end = max(begin, low), min(end, high)
    for zoom in range(4):
        line = np.linspace(begin, end, _SCAN)
        points[axis] = low + (line - low) % (high - low) if seam else line
        values, diffusion = model.read([row, rows.DIAGONAL + axis], points, time, dt)
        with np.errstate(all="ignore"):
            change = abs(values[3:] - values[:-3])
            size = abs(values[3:]) + abs(values[:-3]) + 1e-6 * np.fmax.reduce(abs(values))
            excess = np.nan_to_num((change[3:-3] - 4 * (change[:-6] + change[6:])) / size[3:-3])
        i = int(np.argmax(excess)) + 3
        if excess[i - 3] < 1e-3:
            return None
        if zoom == 3 or (12 * (line[1] - line[0])) ** 2 < 2 * diffusion[i : i + 4].max() * dt:
            break
        begin, end = line[max(i - 30, 0)], line[min(i + 33, _SCAN - 1)]
    return points[:, i + np.argmax(abs(np.diff(values[i : i + 4])))]
