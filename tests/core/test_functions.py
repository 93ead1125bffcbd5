"""What a step and Φ may be, and what is said if they fail."""

import collections
import functools
import math
import sys
from types import ModuleType

import numba
import numpy as np
import pytest
from steps import brownian

import bmclib as bmc
from bmclib.walk import _compiled

RATE, TABLE = 2.0, np.array([1.0, 2.0])
Pair = collections.namedtuple("Pair", "low high")


def end(step, domain=(-np.inf, np.inf)):
    """After one step of length 1 from x = 0.5."""
    return bmc.Walk(step, np.cos, domain).paths(0.5, 1, dt=1, rng=0)[1, 0]


def helper(x):
    return RATE * x


@numba.njit
def compiled_helper(x):
    return RATE * x


def power(x, n):
    return RATE if n == 0 else x * power(x, n - 1)


def with_inner_function(x, dt, zeta):
    def inner():
        return helper(x)

    return inner()


@pytest.mark.parametrize(
    "step",
    [
        lambda x, dt, zeta: helper(x),
        lambda x, dt, zeta: compiled_helper(x),
        lambda x, dt, zeta: power(x, 1),
        numba.njit(lambda x, dt, zeta: RATE * x),
        with_inner_function,
    ],
)
def test_a_global_is_read_afresh_through_any_helper(step, monkeypatch):
    assert end(step) == 1
    monkeypatch.setitem(globals(), "RATE", 3.0)
    assert end(step) == 1.5


def test_so_are_an_array_a_closure_and_a_module(monkeypatch):
    mine = ModuleType("mine")
    exec("rate = 1.0\ndef drift(x): return rate * x", vars(mine))
    monkeypatch.setitem(sys.modules, "mine", mine)
    table, pair = np.ones(2), Pair(0.0, 1.0)
    step = lambda x, dt, zeta, power=2: mine.drift(x) + table[1] + pair.high**power
    assert end(step) == 2.5
    mine.rate, table[1], pair = 3.0, 10, Pair(0.0, 10.0)
    assert end(step) == 111.5


def test_the_same_step_is_compiled_once():
    step = lambda x, dt, zeta: helper(x) + TABLE[0] + math.erf(0.0)
    end(step)
    before = _compiled.cache_info().misses
    assert end(step) == 2 and _compiled.cache_info().misses == before


def test_a_step_has_the_bits_that_python_gives():
    assert end(lambda x, dt, zeta: np.where(x > 0, 0.1 * x - 0.05, 1.0)) == 0.1 * 0.5 - 0.05


def divided(x, dt, zeta):
    return RATE / (x - 0.5)


@pytest.mark.parametrize("domain", [(-np.inf, np.inf), (0, np.inf), (-np.inf, 1), (0, 1)])
@pytest.mark.parametrize("rate", [2.0, -2.0, 0.0])
def test_nan_or_infinity_names_the_step_and_the_place(rate, domain, monkeypatch):
    monkeypatch.setitem(globals(), "RATE", rate)
    with pytest.raises(ValueError, match="`divided` gave NaN or infinity from x = 0.5$"):
        bmc.Walk(divided, np.cos, domain).paths([0.1] * 300 + [0.5, 0.7], 1, dt=1, rng=0)


def test_every_method_notices():
    root = bmc.Walk(lambda x, dt, zeta: np.sqrt(x) + zeta, np.cos, (-1, 1))
    for call in (
        lambda: root.backward(-0.5, 1, dt=0.1, rng=0),
        lambda: root.forward(1, dt=0.1, rng=0),
        lambda: root.noise_free(1, dt=0.1),
    ):
        with pytest.raises(ValueError, match="gave NaN or infinity from x = -"):
            call()


SETTINGS = {"rate": 1.0}


@pytest.mark.parametrize(
    "step, words",
    [
        (lambda x, dt: x, r"must take the numbers \(x, dt, zeta\)"),
        (functools.partial(brownian), "plain function"),
        (
            lambda x, dt, zeta: SETTINGS["rate"],
            "(?s)cannot compile the step.*SETTINGS.*test_functions",
        ),
        (lambda x, dt, zeta: None, "cannot compile the step"),
        (lambda x, dt, zeta: np.random.default_rng(0).normal(), "cannot compile the step"),
        (lambda x, dt, zeta: TABLE[int(9 * x)], "the step `<lambda>` raised IndexError"),
    ],
)
def test_a_step_that_cannot_run_is_named(step, words):
    with pytest.raises((TypeError, ValueError), match=words):
        end(step)


@pytest.mark.parametrize(
    "initial, words",
    [
        (math.cos, "initial must take an array"),
        (lambda x: np.where(x > 1, np.nan, 1), "initial is NaN or infinite at x = [12]"),
        (lambda x: np.max(x, 0), "must not mix the points"),
        (lambda x: np.exp(x) / np.exp(x).sum(), "must not mix the points"),
    ],
)
def test_so_is_a_bad_initial(initial, words):
    with pytest.raises(ValueError, match=words):
        bmc.Walk(brownian, initial, (0, 2)).backward(1, 1, dt=1, n_paths=1000, rng=0)


def test_initial_may_give_a_constant_or_change_its_argument():
    def shifting(x):
        x += 5
        return 2

    histogram = bmc.Walk(brownian, shifting, (0, 1)).forward(0, dt=1, launch="even", rng=0)
    assert histogram.value == pytest.approx(np.full(20, 2))
