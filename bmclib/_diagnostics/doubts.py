"""Noticing when a result should not be trusted, and saying so."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernel import block as rows
from .._model.boundaries import OUTFLOW
from .._model.model import Model
from .._sampling.time_grid import TimeGrid
from ..problem.checks import place
from ..problem.errors import warn
from .edges import find_still_surface, find_thin_surface
from .history import find_pulse
from .jumps import Probes


def warn_if_thin(thin: np.ndarray, x: np.ndarray, t: np.ndarray, advice: str) -> None:
    if thin.any():
        first = np.argmax(thin)
        others = f" and {thin.sum() - 1} more points" if thin.sum() > 1 else ""
        warn(
            f"a few paths, or none, carry the whole estimate at {place(x[first], t[first])}{others}"
            f", so stderr cannot be trusted. {advice}"
        )


def warn_of_steps(model: Model, visited: np.ndarray, grid: TimeGrid, starts: np.ndarray) -> None:
    """Warn of what these steps get wrong within the `hull` that paths from `starts` visited."""
    scan = Probes(model, visited, grid)
    doubt = find_flaw(scan, grid) or find_long_step(scan, grid) or _find_pile_up(scan, grid)
    doubt = doubt or _find_slow_wall(scan) or _find_corner(scan, grid, starts)
    if doubt := doubt or find_pulse(model, visited, grid):
        warn(doubt)


def _reaches(scan: Probes, axis: int, side: int) -> bool:
    distance = abs(scan.visited[axis, side] - scan.model.equation.box[axis][side])
    return bool(distance <= 0.25 * np.ptp(scan.visited[axis]))


def find_flaw(scan: Probes, grid: TimeGrid) -> str | None:
    """What no shorter step would cure."""
    model = scan.model
    for axis, side, line in _lines(scan, grid):
        wall, zero = model.walls[axis][side], model.dynamics.degenerate.get((axis, side))
        where = f"at {wall.place:g} on axis {axis}"
        mixed = zero and zero.powers[0] <= -1 < zero.powers[1] and not model.equation.particles
        if zero and (mixed or not zero.known) and _reaches(scan, axis, side):
            return (
                f"diffusion vanishes on the wall {where}, where the flow varies too much to follow"
            )
        if (
            wall.rule == rows.ABSORB
            and not zero
            and line.diffusion[0] <= 1e-12 * line.diffusion[2] > 0
        ):
            # Feller's test: with D = s y at a distance y, a drift of s or more keeps paths off.
            slope = line.diffusion[1] / (line.x[1] - line.x[0])
            if slope and line.drift[1] / slope > 0.99 and not model.equation.cusp(axis, side):
                return (
                    f"diffusion vanishes on the Absorbing wall {where}, which only the steps' "
                    "errors can reach; make that wall Reflecting()"
                )
        closed = wall.rule in (rows.MIRROR, rows.CONORMAL) and _reaches(scan, axis, side)
        if closed and not line.diffusion.any() and _flows_both_ways(scan, axis, side, grid):
            return (
                f"the flow runs into the wall {where} and out of it again, and nothing diffuses "
                "across it, so the equation does not say what comes back. Make it Absorbing, or "
                "for an elastic bounce solve on the mirrored domain"
            )
    return scan.find_jump(grid.dt) or find_still_surface(scan)


def _flows_both_ways(scan: Probes, axis: int, side: int, grid: TimeGrid) -> bool:
    shares, equation = (
        np.random.default_rng(0).random((len(scan.visited) + 1, 256)),
        scan.model.equation,
    )
    points = scan.visited[:, :1] + np.ptp(scan.visited, axis=1)[:, None] * shares[1:]
    inside = abs(scan.model.values([equation.flow(axis)], points, grid.t * shares[0])).max()
    points[axis] = equation.box[axis][side]
    flow = scan.model.values([equation.flow(axis)], points, grid.t * shares[0])
    return bool(min(flow.max(), -flow.min()) > 1e-6 * inside)


def find_long_step(scan: Probes, grid: TimeGrid) -> str | None:
    """What the step is plainly too long for, so that the bias is not small."""
    model, equation, dt = scan.model, scan.model.equation, grid.dt
    for axis, side, line in _lines(scan, grid):
        wall, (low, high) = model.walls[axis][side], equation.box[axis]
        on = line.diffusion[0]
        if abs(line.drift[3] - line.drift[2]) * dt > abs(line.x[3] - line.x[2]):
            return f"the drift along axis {axis} changes faster than one step; use a smaller dt"
        if equation.gathers and equation.source.varies and abs(line.rate[2]) * dt > 1:
            return "the loss acts faster than one step, which hides the source; use a smaller dt"
        if wall.rule == rows.WRAP or (wall.rule == rows.MIRROR and not scan.from_point):
            continue  # these weigh no path
        if 2 * line.diffusion[2] * dt > (high - low) ** 2 / 8:
            return f"one step spans much of axis {axis}, between its walls; use a smaller dt"
        touched = (scan.visited[axis, side] - wall.place) ** 2 <= 8 * on * dt
        rate = line.leak * (wall.rate.name != OUTFLOW)
        if touched and rate**2 * dt > on > 0 and (axis, side) not in model.dynamics.degenerate:
            return (
                f"dt is too long for Robin({rate:g}); use dt < {on / rate**2:.2g}, "
                "or Absorbing(), which is the limit of a high rate"
            )
    return scan.find_layer(dt) or find_thin_surface(scan, dt)


def slow_walls(model: Model) -> Iterator[tuple[int, int]]:
    """Those beside which f has a power of the distance that the steps do not take out."""
    for axis, side in np.ndindex(model.dimensions, 2):
        zero, absorbs = (
            model.dynamics.degenerate.get((axis, side)),
            model.dynamics.rules[axis][side].rule == rows.ABSORB,
        )
        rough = model.equation.cusp(axis, side) or (zero and 0 < zero.powers[0] < 1)
        if absorbs and rough:
            yield axis, side


def _find_slow_wall(scan: Probes) -> str | None:
    for axis, side in slow_walls(scan.model):
        if _reaches(scan, axis, side):
            return (
                f"diffusion vanishes on the wall at {scan.model.walls[axis][side].place:g} on axis "
                f"{axis} in a way that leaves a bias, which falls more slowly than dt"
            )
    return None


def _find_corner(scan: Probes, grid: TimeGrid, starts: np.ndarray) -> str | None:
    """Where one step can touch two absorbing walls, it cannot tell which came first."""
    model, near = scan.model, np.zeros(starts.shape[1], int)
    for axis, side in np.ndindex(model.dimensions if model.dimensions > 1 and scan.times else 0, 2):
        if (wall := model.walls[axis][side]).rule == rows.ABSORB:
            distance = abs(starts[axis] - wall.place)
            near += (distance > 0) & (
                distance < 2 * scan.steps(axis, starts, scan.times[0], grid.dt)
            )
    if near.max(initial=0) > 1:
        return (
            f"{place(starts[:, near.argmax()])} is within two steps of a corner; use a smaller dt"
        )
    return None


def _find_pile_up(scan: Probes, grid: TimeGrid) -> str | None:
    """Where a flow heaps f against a wall, the rare backward paths that stay there carry it."""
    model = scan.model
    if model.equation.particles or not model.equation.velocity:
        return None
    for axis, side, line in _lines(scan, grid):
        wall, on = model.dynamics.rules[axis][side], line.diffusion[0]
        speed = (2 * side - 1) * line.flow - line.leak
        if wall.rule != rows.CONORMAL or speed <= 0:
            continue
        # The heap is D / v thick, and takes D / v² to form.
        distance = abs(scan.visited[axis, side] - wall.place)
        thin = (axis, side) in model.dynamics.degenerate and _reaches(scan, axis, side)
        if (thin or speed * distance <= 8 * on) and 8 * on < speed**2 * grid.t:
            return (
                f"the flow heaps f against the wall at {wall.place:g} on axis {axis}, where paths "
                "too rare to be seen carry it. Use bmclib.solve."
            )
    return None


class _Line(NamedTuple):
    """Four points along an axis: on a wall, just off it, and two amid the paths."""

    x: np.ndarray
    diffusion: np.ndarray
    drift: np.ndarray
    rate: np.ndarray
    flow: float  # on the wall, as the paths see it
    leak: float  # the wall's own rate


def _lines(scan: Probes, grid: TimeGrid) -> Iterator[tuple[int, int, _Line]]:
    model, visited = scan.model, scan.visited
    for axis, side in np.ndindex(model.dimensions if scan.times else 0, 2):
        amid = visited[axis, 0] + np.ptp(visited[axis]) * np.array([0.4, 0.7])
        wall = model.walls[axis][side].place
        wall = wall if np.isfinite(wall) else amid[0]
        points = visited.mean(axis=1)[:, None].repeat(4, axis=1)
        points[axis] = wall, wall + 1e-4 * (amid[0] - wall), *amid
        time, wanted = scan.times[0], [rows.DIAGONAL + axis, rows.DRIFT + axis, rows.RATE]
        flow, leak = 0.0, 0.0
        if (rule := model.dynamics.rules[axis][side]).rule == rows.CONORMAL:
            terms = [model.dynamics.terms.flow[axis], *rule.rate.entries]
            flow, leak = model.values(terms, model.dynamics.off_walls(points[:, :1]), time)[:, 0]
        diffusion, drift, rate = model.dynamics.read(wanted, points, time, grid.dt)
        yield axis, side, _Line(points[axis], diffusion, drift, rate, flow, leak)
