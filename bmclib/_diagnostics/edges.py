"""Looking for what steps get wrong at a `Surface`, where the paths have been."""

from collections.abc import Iterator

import numpy as np

from .._kernel import block as rows
from .._model.boundaries import OUTFLOW
from ..problem.checks import place
from .jumps import Probes

_POINTS = 128
_ROUNDS = 24  # of Newton's method, which far from a small obstacle only halves the distance
_OFTEN = 0.25  # of a surface, beyond which a fault is more than a corner's
_EVEN = 0.75  # of a straight rise; a disc's level has that where a step is a quarter of its radius


def _samples(scan: Probes) -> Iterator[tuple[int, np.ndarray, np.ndarray, float]]:
    """For each surface that paths came near: its axis, points on it and off it, and the time."""
    model, (low, high) = scan.model, scan.visited.T[..., None]
    for axis in range(model.dimensions, len(model.dynamics.rules) if scan.times else 0):
        spread = low + (high - low) * np.random.default_rng(0).random((len(low), _POINTS))
        points, found = model.geometry.project(axis, spread, scan.times[0], _ROUNDS)
        found &= (abs(points - (low + high) / 2) <= 0.6 * (high - low)).all(axis=0)
        others = np.delete(
            model.geometry.level_sets_at(points, scan.times[0]), axis - len(low), axis=0
        )
        if (found := found & (others > 0).all(axis=0)).sum() > 3:
            yield (
                axis,
                points[:, found],
                spread[:, model.geometry.inside(spread, scan.times[0])],
                scan.times[0],
            )


def find_thin_surface(scan: Probes, dt: float) -> str | None:
    """An obstacle that a step can jump, or a gap that it spans."""
    model, box = scan.model, np.array(scan.model.equation.box).T[..., None]
    for axis, points, _, time in _samples(scan):
        k, wanted = axis - model.dimensions, model.equation.conormal(axis)
        across, *conormal = model.values([model.equation.across(axis), *wanted], points, time)
        with np.errstate(all="ignore"):
            step = np.nan_to_num(np.sqrt(2 * dt / across) * conormal, posinf=0, neginf=0)
        for way, trouble in ((-2, "steps jump over it"), (2, "steps span the domain")):
            moved = points + way * step
            level = model.geometry.level_sets_at(np.clip(moved, *box), time)[k]
            seen = (moved == np.clip(moved, *box)).all(axis=0) & step.any(axis=0)
            if (wrong := seen & (way * level < 0)).mean() > _OFTEN:
                where = place(points[:, wrong.argmax()])
                return f"surfaces[{k}] is so thin near {where} that {trouble}; use a smaller dt"
        # A reflection takes the level to rise evenly. This one was read two steps inward.
        bent = seen & (level < _EVEN * np.sqrt(8 * dt * abs(across)))
        if model.dynamics.rules[axis][0].rule != rows.ABSORB and bent.mean() > _OFTEN:
            return f"surfaces[{k}] bends too much within one step; use a smaller dt"
        (rate,) = model.values(model.dynamics.rules[axis][0].rate.entries, points, time)
        if (
            model.dynamics.rules[axis][0].rate.name != OUTFLOW
            and (rate**2 * dt > across).mean() > _OFTEN
        ):
            return f"dt is too long for the Robin rate of surfaces[{k}]; use a smaller dt"
    return None


def find_still_surface(scan: Probes) -> str | None:
    """Where D vanishes, f has a power of the distance that only a face of the box takes out."""
    model = scan.model
    for axis, points, inner, time in _samples(scan):
        wall, on = model.dynamics.rules[axis][0], _diffusion_across(scan, axis, points, time)
        (flow,) = model.values([model.equation.flow(axis)], points, time)
        usual = _diffusion_across(scan, axis, inner, time).max(initial=0)
        crossed = (abs(flow) > 0) | (wall.rule == rows.ABSORB) | bool(wall.rate or wall.value)
        still = crossed & (on <= 1e-6 * usual) & (usual > 0 or wall.rule != rows.ABSORB)
        if still.mean() > _OFTEN:
            return (
                f"diffusion vanishes across surfaces[{axis - model.dimensions}] near "
                f"{place(points[:, still.argmax()])}, which paths cannot follow; choose "
                "coordinates in which that wall is a face of the box"
            )
    return None


def _diffusion_across(scan: Probes, axis: int, points: np.ndarray, time: float) -> np.ndarray:
    """D along the normal, without the level's slope, which is slight on a small obstacle."""
    equation, size = scan.model.equation, np.ptp(scan.visited, axis=1)[:, None]
    across, *normal = scan.model.values(
        [equation.across(axis), *equation.normal(axis)], points, time
    )
    with np.errstate(all="ignore"):
        return np.nan_to_num(across / ((size * normal) ** 2).sum(axis=0), posinf=0)
