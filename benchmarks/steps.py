"""The steps of notebook 08 against the clock: the seconds in which each reaches an accuracy."""

from collections.abc import Callable

import numpy as np

import bmclib as bmc

from .timing import print_table, seconds

X0, T = -0.9, 0.1
EXACT = bmc.lorentz.exact(X0, T)
_MOST_TIMED = 5e8  # steps of all paths; a longer run's time is scaled from fewer paths


def splitting(x: float, dt: float, zeta: float) -> float:
    shrink = np.exp(-dt / 2)
    return shrink * np.sin(np.arcsin(shrink * x) + zeta * np.sqrt(2 * dt))


def rational(x: float, dt: float, zeta: float) -> float:
    shrink, a = np.exp(-dt / 2), zeta * np.sqrt(2 * dt)
    x, u = x * shrink, a / 2 + a**3 / 24
    return shrink * ((1 - u**2) * x + 2 * u * np.sqrt(1 - x**2)) / (1 + u**2)


STEPS: dict[str, tuple[Callable[..., float], int]] = {  # with their weak orders
    "Euler's step": (bmc.lorentz.euler, 1),
    "Eq. (7)": (bmc.lorentz.milstein, 1),
    "Splitting": (splitting, 2),
    "Rational splitting": (rational, 2),
}


def _time(walk: bmc.Walk, steps: int, n_paths: float) -> float:
    timed = round(min(n_paths, _MOST_TIMED / steps))

    def run() -> None:
        walk.backward(X0, T, dt=T / steps, n_paths=timed, rng=0)

    return min(seconds(run) for _ in range(3)) * n_paths / timed


def _time_to(error: float, walk: bmc.Walk, order: int) -> float:
    """With the steps and paths that reach this relative RMS error in the fewest steps in all."""
    variance = 1e5 * (walk.backward(X0, T, dt=1e-3, n_paths=1e5, rng=0).stderr / EXACT) ** 2
    bias = walk.noise_free(T, dt=T / 100).backward(X0) / EXACT - 1
    steps = np.arange(1, 100_000)
    room = (error**2 - (bias * (100 / steps) ** order) ** 2).clip(1e-100)  # left for the noise
    best = np.argmin(steps / room)
    return _time(walk, steps[best], variance / room[best])


def report() -> None:
    rows = []
    for name, (step, order) in STEPS.items():
        walk = bmc.lorentz.walk(step)
        times = [f"{_time_to(error, walk, order):.2g}" for error in (1e-3, 1e-4)]
        rows.append([name, f"{200 / _time(walk, 1000, 2e5):.0f}", *times])
    print_table(["Step", "Million steps/s", "Seconds to 0.1%", "To 0.01%"], rows)
