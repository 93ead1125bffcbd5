"""Users' functions: current values, one compile, and the many ways to write one."""

import functools
import math
import types
from dataclasses import dataclass

import numpy as np
import pytest
from numba import njit
from numba.core import event
from scipy import interpolate, special

import bmclib as bmc
from bmclib.solver.symbolic import compiler

LEVEL, LIGHT, THOUSAND = 1.0, 299792458, 1000
SETTINGS = types.SimpleNamespace(level=1.0)
LEVELS = np.array([1.0])


def source_value(source):
    """With no diffusion and t = 1, f is the source at x."""
    return bmc.backward(bmc.Problem(0, source=source), 0.5, 1, n_paths=2, dt=1, rng=0).value


def helper(x):
    return LEVEL * x


def test_changed_globals_are_read_afresh(monkeypatch):
    source = lambda x: helper(x) + 10 * SETTINGS.level + 100 * LEVELS[0]
    assert source_value(source) == 110.5
    monkeypatch.setitem(globals(), "LEVEL", 3.0)
    assert source_value(source) == 111.5
    monkeypatch.setattr(SETTINGS, "level", 2.0)
    assert source_value(source) == 121.5
    LEVELS[0] = 2
    assert source_value(source) == 221.5


def test_closures_from_one_factory():
    factory = lambda a: lambda x: a * x
    assert [source_value(factory(a)) for a in (2, 4, 2)] == [1, 2, 1]


def test_a_new_value_compiles_nothing():
    def run(a):
        spline = interpolate.CubicSpline([0, 0.5, 1], [a, 1, 2 + a])
        settings = {"a": a, "array": np.array([1, a])}
        diffusion = lambda x: 1 + settings["a"] * np.sin(x) + settings["array"][1] * x
        problem = bmc.Problem(diffusion, lambda x: a + x, (0, 1 + a), source=spline, loss=1 + a)
        bmc.backward(problem, 0, 0.1, n_paths=10, dt=0.01, rng=0)

    run(0.3)
    before = compiler.compiled.cache_info()
    with event.install_recorder("numba:compile") as by_numba:
        for a in (0.0, 0.5, 1.0, 2):
            run(a)
    assert compiler.compiled.cache_info().misses == before.misses and not by_numba.buffer
    assert before.maxsize


@dataclass
class Material:
    size: float

    def method(self, x):
        return self.size * x

    def __call__(self, x, t):
        return self.size * x * t


def with_options(x, t=0.0, *, a=3.0):
    return a * x


TABLE = bmc.Table([0, 1], [0, 2])
JITTED = njit(lambda x: 4 * x)


@pytest.mark.parametrize(
    "source, expected",
    [
        (np.exp, math.exp(0.5)),
        (math.sqrt, math.sqrt(0.5)),
        (lambda x, a=3: a * x, 1.5),
        (lambda x, a=3, t=0: a * t, 1.5),
        (lambda x, *, t: t, 0.5),
        (with_options, 1.5),
        (functools.partial(with_options, a=4), 2),
        (Material(4).method, 2),
        (Material(4), 1),
        (JITTED, 2),
        (lambda x: JITTED(x) + TABLE(x), 3),
        (
            lambda x: special.erf(x) + math.cos(x) ** 2.5 + x**-2,
            math.erf(0.5) + math.cos(0.5) ** 2.5 + 4,
        ),
        (lambda x: 10**-3 * np.exp(np.array([x, 0.0])).sum(), (1 + math.exp(0.5)) / 1000),
        (lambda x: np.where(x > 0, 1.0, 2.0), 1),
        (lambda x: np.interp(x, [0.0, 1.0], [0.0, 4.0]), 2),
        (lambda x: np.maximum(x, 0) + np.clip(x, 0, 0.25), 0.75),
        (lambda x: x > 0, 1),
        (lambda x: x * LIGHT**3 + x * LIGHT * LIGHT * LIGHT, 299792458**3),
        (lambda x: x * pow(10, -3) * 10**20 * THOUSAND**7, 5e37),
    ],
)
@pytest.mark.filterwarnings("error")
def test_ways_to_write_a_coefficient(source, expected):
    assert source_value(source) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "initial, expected",
    [
        (lambda x, y: special.j0(x) + y, special.j0(3) + 4),
        (lambda x, y: float(special.j0(x)) if y > 0 else 0, special.j0(3)),
        (lambda x, y: np.linalg.norm([x, y]), 5),
        (lambda x, y: math.hypot(x, y), 5),
        (lambda x, y: 7, 7),
        (lambda x, y: x * (np.min(np.abs([x, y])) > 2), 3),
    ],
)
def test_initial_may_be_any_python_function(initial, expected):
    f = bmc.backward(
        bmc.Problem(1, initial, [(0, 9)] * 2), [[1, 1], [3, 4], [1, 1]], 0, n_paths=3, rng=0
    )
    assert f.value[1] == pytest.approx(expected)
