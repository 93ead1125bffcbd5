"""`Walk` beside the solver's methods, call by call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import bmclib as bmc

from .timing import Entry, print_table, race
from .walks import LORENTZ, PROBLEMS, T

WALK, X0 = bmc.lorentz.walk(), -0.9


def with_exp(x: float, dt: float, zeta: float) -> float:
    diffusion = np.exp(-x * x)
    return x - 2 * x * diffusion * dt + zeta * np.sqrt(2 * diffusion * dt)


def lorentz(**options: Any) -> Entry:
    return Entry(lambda: WALK.backward(X0, T, dt=1e-4, n_paths=4e5, rng=0, **options), 4e8)


def _milliseconds(*calls: Callable[[], object]) -> list[float]:
    """Results that are estimates must agree."""

    def checked(call: Callable[[], object]) -> bmc.Estimate | None:
        result = call()
        result = result(X0) if isinstance(result, bmc.Histogram) else result
        return result if isinstance(result, bmc.Estimate) else None

    entries = {str(k): Entry(partial(checked, call), 1) for k, call in enumerate(calls)}
    return [1e-3 / speed for speed in race(entries).values()]


def report() -> None:
    def backward(x: float | np.ndarray, n_paths: float, steps: int) -> list[float]:
        run: dict[str, Any] = {"x": x, "t": T, "n_paths": n_paths, "dt": T / steps, "rng": 0}
        return _milliseconds(partial(WALK.backward, **run), partial(bmc.backward, LORENTZ, **run))

    def forward(steps: int, launch: str) -> list[float]:
        run: dict[str, Any] = {"t": T, "dt": T / steps, "launch": launch, "rng": 0}
        return _milliseconds(partial(WALK.forward, **run), partial(bmc.forward, LORENTZ, **run))

    pairs = {
        "backward, 1e6 paths of 1,000 steps": backward(X0, 1e6, 1000),
        "backward, 200,000 of 10": backward(X0, 2e5, 10),
        "backward, 1,000 of 10": backward(X0, 1e3, 10),
        "backward, 100 of 1,000 at 1,000 points": backward(np.linspace(-1, 0, 1000), 100, 1000),
        "backward, 200,000 of 1,000, D with `exp`": _milliseconds(
            lambda: bmc.lorentz.walk(with_exp).backward(X0, T, dt=1e-4, rng=0),
            lambda: bmc.backward(PROBLEMS["D with `exp`"], X0, T, dt=1e-4, rng=0),
        ),
        "forward, 200,000 of 1,000": forward(1000, "uniform"),
        "forward, 200,000 of 10": forward(10, "uniform"),
        "forward, 200,000 of 10, drawn from Φ": forward(10, "initial"),
    }
    rows = [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.2f}"] for name, (a, b) in pairs.items()]
    alone = {
        "`paths`, 10,000 of 1,000": lambda: WALK.paths(np.full(10_000, X0), T, dt=1e-4, rng=0),
        "`noise_free`, both methods, 10 steps": lambda: WALK.noise_free(T, dt=1e-2).forward().value,
        "the same, 10,000 steps": lambda: WALK.noise_free(T, dt=1e-5).forward().value,
    }
    rows += [[name, f"{_milliseconds(call)[0]:.3g}", "", ""] for name, call in alone.items()]
    print_table(["Call", "`Walk`, ms", "The solver's, ms", "`Walk`'s speed over it"], rows)
