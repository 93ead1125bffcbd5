"""Kinds of walk, each in bmclib and beside its good Numba loop."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, prange
from scipy.interpolate import CubicSpline

import bmclib as bmc
from bmclib.checks import read_key
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling import average as sampling
from bmclib.solver.sampling.walker import Walker
from bmclib.solver.symbolic.expression import coordinate

from . import loops
from .loops import GRID, T
from .timing import Entry, average

LORENTZ, LINE = bmc.lorentz.problem(), (-np.inf, np.inf)
PROBLEMS = {
    "Lorentz": bmc.Problem(lambda x: 1 - x**2, LORENTZ.initial, (-1, 1)),
    "D with `exp`": bmc.Problem(lambda x: np.exp(-x * x), LORENTZ.initial, (-1, 1)),
    "`Table`": bmc.Problem(bmc.Table(GRID, 1.1 - GRID**2), LORENTZ.initial, (-1, 1)),
    "`CubicSpline`": bmc.Problem(CubicSpline(GRID, 1.1 - GRID**2), LORENTZ.initial, (-1, 1)),
    "three-dimensional tensor": bmc.Problem(
        lambda x, y, z: (
            (1 + x * x, x * y, x * z),
            (x * y, 1 + y * y, y * z),
            (x * z, y * z, 1 + z * z),
        ),
        lambda x, y, z: x * y + z,
        [LINE] * 3,
    ),
    "six-dimensional tensor": bmc.Problem(
        lambda *x: np.eye(6) + np.outer(x, x), lambda *x: x[0] * x[1] + x[5], [LINE] * 6
    ),
    "`Surface`": bmc.Problem(
        1,
        lambda x, y, z: x * y + z,
        [LINE] * 3,
        surfaces=[bmc.Surface(lambda x, y, z: 1 - x * x - y * y - z * z, bmc.Reflecting())],
    ),
    "absorbing walls": bmc.Problem(
        lambda x: 2 - x**2, LORENTZ.initial, (-1, 1), walls=bmc.Absorbing()
    ),
}
OURS, PLAIN = 400_000_000, 20_000_000  # path steps per timing


def _plain(path: Any, starts: Any, steps: int, work: int = PLAIN) -> Entry:
    @njit(parallel=True)
    def loop(starts: np.ndarray) -> np.ndarray:
        scores = np.empty(len(starts))
        for i in prange(len(starts)):
            scores[i] = path(starts[i], steps)
        return scores

    return Entry(lambda: average(loop(np.resize(np.asarray(starts, float), work // steps))), work)


def _ours(problem: bmc.Problem, x: Any, steps: int, work: int = OURS, **options: Any) -> Entry:
    options |= {"n_paths": work // steps, "dt": T / steps, "rng": 0}
    return Entry(lambda: bmc.backward(problem, x, T, **options), work)


def lorentz(**options: Any) -> Entry:
    return _ours(PROBLEMS["Lorentz"], -0.9, 1000, **options)


def usual_lorentz() -> Entry:
    return Entry(lambda: average(loops.usual_loop(PLAIN // 1000, 1000, T / 1000)), PLAIN)


def plain_lorentz() -> Entry:
    return _plain(loops.mirrored_path(loops.euler), -0.9, 1000)


def _many_points() -> tuple[Entry, Entry]:
    x = np.linspace(-1, 1, 1000)

    def run() -> bmc.Estimate:
        f = bmc.backward(LORENTZ, x, T, n_paths=100, rng=0)
        return bmc.Estimate(f.value.mean(), f.stderr.mean())  # the points share their noise

    return Entry(run, 1e8), _plain(loops.mirrored_path(loops.euler), x, 1000)


def _forward() -> tuple[Entry, Entry]:
    ours = Entry(lambda: bmc.forward(LORENTZ, T, n_paths=OURS // 1000, rng=0)(-0.9), OURS)
    return ours, _plain(loops.forward_path, 0, 1000)


def _guided() -> tuple[Entry, Entry]:
    """`solve` chooses its own steps, so this goes below it to walk a given number."""
    spring, x = bmc.Problem(1, lambda x: np.exp(-x * x), velocity=lambda x: -x), coordinate(0)
    model = build_model(spring, "backward", T).with_guide(x * x * (x * x * -0.05 - 0.4))
    run = functools.partial(
        sampling.average, Walker(model, read_key(0), backward=True), Walker.score,
        np.ones((1, 1, 1)), np.full(1, T), 1, n_paths=OURS // 2000, dt=T / 1000, workers=None,
        progress=False,
    )  # fmt: skip
    ours = Entry(lambda: bmc.Estimate(*(found[0, 0] for found in run()[0][:2])), OURS // 2)
    return ours, _plain(loops.guided_path, 1, 1000)


def _in_space(name: str, path: Any, x: float) -> tuple[Entry, Entry]:
    d = len(PROBLEMS[name].domain)
    return _ours(PROBLEMS[name], [x] * d, 1000, OURS // 2 // d), _plain(path, x, 1000, PLAIN // d)


def _mirrored(name: str, step: Any, steps: int = 1000, **options: Any) -> tuple[Entry, Entry]:
    return _ours(PROBLEMS[name], -0.9, steps, **options), _plain(
        loops.mirrored_path(step), -0.9, steps
    )


KINDS: dict[str, Callable[[], tuple[Entry, Entry]]] = {
    "Lorentz": lambda: (lorentz(), plain_lorentz()),
    "Milstein": lambda: _mirrored("Lorentz", loops.milstein, scheme="milstein"),
    "forward": _forward,
    "D with `exp`": lambda: _mirrored("D with `exp`", loops.with_exp, work=OURS // 2),
    "`Table`": lambda: _mirrored("`Table`", loops.tabulated, work=OURS // 4),
    "`CubicSpline`": lambda: _mirrored("`CubicSpline`", loops.tabulated, work=OURS // 4),
    "three-dimensional tensor": lambda: _in_space(
        "three-dimensional tensor", loops.tensor_path, 0.5
    ),
    "six-dimensional tensor": lambda: _in_space(
        "six-dimensional tensor", loops.six_tensor_path, 0.2
    ),
    "`Surface`": lambda: _in_space("`Surface`", loops.ball_path, 0.4),
    "guided": _guided,
    "absorbing walls": lambda: (
        _ours(PROBLEMS["absorbing walls"], -0.5, 1000, OURS // 2),
        _plain(loops.absorbed_path, -0.5, 1000),
    ),
    "ten-step runs": lambda: _mirrored("Lorentz", loops.euler, 10, work=OURS // 4),
    "1,000 points of 100 paths": _many_points,
}
