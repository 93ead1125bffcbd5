"""The reference in one dimension: central differences, refined until the answer stays put."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, second-order, L-stable Runge-Kutta rule


def on_grid(recipe, moments=()):
    """f at the recipe's point, or NaN if it has not settled to 3e-4. Steps end on `moments`."""
    found = []
    for level in range(5):
        found.append(_solve(recipe, 150 * 2**level, 150 * 2**level, moments))
        if level >= 2 and min(found[-3:]) > 0:
            logs = np.log(found[-3:])
            rough, fine = logs[1:] + np.diff(logs) / 3
            if abs(fine - rough) < 3e-4:
                return math.exp(fine)
    return math.nan


def _solve(recipe, cells, steps, moments):
    ((low, high),), (walls,) = recipe.domain, recipe.walls
    given = {"velocity": "0", "loss": "0", "source": "0", "jacobian": "1", "initial": "0"}
    term = {name: recipe.function(text) for name, text in (given | recipe.terms).items()}
    wraps, even = walls[0][0] == "Periodic", np.linspace(0, 1, cells + 1)
    x = low + (high - low) * (even if wraps else 0.1 * even + 0.9 * np.sin(np.pi * even / 2) ** 2)
    mid, gaps = (x[1:] + x[:-1]) / 2, np.diff(x)
    halves = [term["jacobian"](mid + side * gaps / 4, 0) * gaps / 2 for side in (-1, 1)]
    volume, area = np.r_[halves[0], 0] + np.r_[0, halves[1]], term["jacobian"](x, 0)
    mid_area = term["jacobian"](mid, 0)
    wall_terms = [[recipe.function(text) for text in wall[1:]] for wall in walls]

    def at_point(place):
        """Unit mass, shared by the two nearest nodes."""
        index = np.interp(place[0], x, np.arange(cells + 1)) if place else math.inf
        return np.maximum(1 - abs(np.arange(cells + 1) - index), 0)

    def system(t, dt):
        """Solves (volume + dt A) f = volume * before + dt * what is fed in."""
        spread, flow = (
            mid_area * term["diffusion"](mid, t) / gaps,
            mid_area * term["velocity"](mid, t),
        )
        lower, upper = -dt * (spread + flow / 2), -dt * (spread - flow / 2)
        main = volume * (1 + dt * term["loss"](x, t)) - np.r_[lower, 0] - np.r_[0, upper]
        fed, mass = dt * (volume * term["source"](x, t) + emitted), volume.copy()
        for end, (kind, *_), functions in zip((0, -1), walls, wall_terms):
            values = [function(x[end], t) for function in functions]
            if kind == "Absorbing":
                main[end], mass[end], fed[end], (upper, lower)[end][end] = 1, 0, values[0], 0
            elif kind == "Robin":
                main[end] += dt * area[end] * values[0]
                fed[end] += dt * area[end] * values[0] * sum(values[1:])
            elif kind == "Flux":
                fed[end] += dt * area[end] * values[0]
            elif kind == "ZeroGradient":
                main[end] += dt * area[end] * term["velocity"](x[end], t) * (-1 - 2 * end)
        if not wraps:
            factors = lapack.dgttrf(lower, main, upper)[:5]
            return lambda before: lapack.dgttrs(*factors, mass * before + fed)[0]
        factors = lapack.dgttrf(lower[1:-1], main[1:-1], upper[1:-1])[:5]
        column = np.r_[lower[0], np.zeros(cells - 3), upper[-1]]
        response = lapack.dgttrs(*factors, column)[0]

        def solve(before):  # the two ends are one unknown
            right = mass * before + fed
            free = lapack.dgttrs(*factors, right[1:-1])[0]
            pivot = main[0] + main[-1] - upper[0] * response[0] - lower[-1] * response[-1]
            seam = (right[0] + right[-1] - upper[0] * free[0] - lower[-1] * free[-1]) / pivot
            return np.r_[seam, free - seam * response, seam]

        return solve

    emitted = at_point(recipe.emitter)
    f, ends = term["initial"](x, 0) + at_point(recipe.release) / volume, [0, *moments, recipe.t]
    for begin, end in zip(ends, ends[1:]):
        times = begin + (end - begin) * np.linspace(0, 1, steps + 1) ** 2
        for t, dt in zip(times, np.diff(times)):
            first = system(t + _GAMMA * dt, _GAMMA * dt)
            second = system(t + dt * (1 - 1e-9), _GAMMA * dt) if recipe.timed else first
            f = second(f + (1 - _GAMMA) / _GAMMA * (first(f) - f))
    return float(CubicSpline(x, f)(recipe.x[0]))
