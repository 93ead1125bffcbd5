"""Walls that let something in or out: `Flux`, `Robin` with surroundings, and `ZeroGradient`."""

import math

import numpy as np
import pytest
from cases import assert_solved
from reference import assert_agrees
from scipy.special import erfc, erfcx

import bmclib as bmc

RUN = {"dt": 1e-3, "rng": 0}


def test_heated_on_one_side_and_cooled_on_the_other():
    steady, walls = lambda x: 8 - 1.5 * x, (bmc.Flux(3), bmc.Robin(2, ambient=5))
    f = bmc.solve(bmc.Problem(2, 0, (0, 1), walls=walls), [0, 0.5], math.inf, rtol=3e-3, rng=0)
    assert_solved(f, np.array([8, 7.25]), 3e-3)
    settled = bmc.Problem(2, steady, (0, 1), walls=walls)
    assert_agrees(bmc.backward(settled, 0.1, 0.3, **RUN), steady(0.1), power=0.003, bias=3e-4)
    assert_agrees(bmc.gradient(settled, 0.5, 0.1, **RUN), -1.5, power=0.03, bias=0.003)
    histogram = bmc.forward(settled, 0.3, n_bins=2, **RUN)
    assert_agrees(histogram, steady(histogram.centers), power=0.02, bias=0.004)


@pytest.mark.parametrize("rate", [0.5, 5, 50, 1e4])
def test_a_robin_wall_is_right_at_any_rate(rate):
    heated = bmc.Problem(1, 0, (0, math.inf), walls=(bmc.Robin(rate, 1), None))
    truth = erfc(0.1) - math.exp(-0.01) * erfcx(0.1 + rate)
    assert_agrees(bmc.backward(heated, 0.2, 1, dt=0.01, rng=0), truth, power=0.015, bias=0.003)


@pytest.mark.parametrize("rate", [1, 30, 1e4])
def test_a_robin_wall_under_a_drift_is_exact_for_the_steady_state(rate):
    steady = lambda x: 1 + 0.5 * (rate - 2) * (1 - np.exp(-2 * x))
    problem = bmc.Problem(1, steady, (0, math.inf), velocity=-2, walls=(bmc.Robin(rate), None))
    f = bmc.backward(problem, 0.2, 0.2, dt=0.05, n_paths=4e5, rng=0)
    assert_agrees(f, steady(0.2), power=0.01)


@pytest.mark.parametrize("curved", [False, True])
def test_a_huge_rate_makes_the_absorbing_wall(curved):
    def run(wall):
        where = (
            {"surfaces": [bmc.Surface(lambda x: 1 - x * x, wall)]} if curved else {"walls": wall}
        )
        domain = (-2, 2) if curved else (-1, 1)
        problem = bmc.Problem(lambda x: 2 + x, 1, domain, velocity=1, loss=2, source=3, **where)
        return bmc.backward(problem, 0.8, 0.1, n_paths=2000, **RUN).value

    assert run(bmc.Robin(1e15, 4)) == pytest.approx(run(bmc.Absorbing(4)), 1e-4 if curved else 1e-9)


def test_a_reactor_with_danckwerts_conditions():
    walls = (bmc.Flux(2), bmc.ZeroGradient())
    problem = bmc.Problem(1, 0, (0, 1), velocity=2, loss=3, walls=walls)
    truth = 8 / 3 * math.exp(-1) / (3 - math.exp(-4) / 3)
    assert_solved(bmc.solve(problem, 1, math.inf, rtol=3e-3, rng=0), truth, 3e-3)


def test_an_inflow_that_only_the_flow_carries():
    problem = bmc.Problem(0, 0, (0, 1), velocity=2, walls=(bmc.Flux(3), bmc.ZeroGradient()))
    assert bmc.backward(problem, 0.5, 1, n_paths=2, **RUN).value == pytest.approx(1.5, 1e-3)


def test_each_kind_at_once_with_a_tensor_and_values_that_vary():
    """f = 3 + x + y² + t, with D = ((1, 0), (0, 1)) + 0.4 off the diagonal, and v = (0, 1)."""
    f = lambda x, y, t: 3 + x + y * y + t
    rate = lambda x, y, t: 1 + y + t
    problem = bmc.Problem(
        [[1, 0.4], [0.4, 1]], lambda x, y: f(x, y, 0), [(0, 1), (-0.2, 1)], velocity=(0, 1),
        source=lambda x, y: 2 * y - 1,
        walls=[
            (
                bmc.Flux(lambda x, y: -1 - 0.8 * y),
                bmc.Robin(rate, lambda x, y, t: f(x, y, t) + (1 + 0.8 * y) / rate(x, y, t)),
            ),
            (bmc.ZeroGradient(), bmc.Absorbing(f)),
        ],
    )  # fmt: skip
    x = np.array([[0.1, -0.1], [0.9, 0.3]])
    assert_solved(bmc.solve(problem, x, 0.4, rtol=2e-3, rng=0), f(*x.T, 0.4), 2e-3)


def test_a_table_as_a_wall_and_balanced_fluxes():
    table = bmc.Table([0, 0.5, 1], [2, 0, -2])
    problem = bmc.Problem(1, 3, (0, 1), walls=bmc.Flux(table))
    assert_solved(bmc.solve(problem, 0, math.inf, rtol=0.02, rng=0), 4, 0.02)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"walls": bmc.Robin(lambda x: x - 0.5)}, "rate is negative.* at x = 0"),
        ({"walls": bmc.Robin(1, lambda x: np.log(x))}, "ambient is -inf at x = 0"),
        ({"walls": bmc.Flux(lambda x, y: 1)}, "inflow must take 1"),
        ({"walls": bmc.Flux(1), "diffusion": lambda x: x}, "cannot gather an inflow"),
        ({"walls": bmc.Flux(1), "jacobian": lambda x: x}, "jacobian vanishes"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        problem = bmc.Problem(**{"diffusion": 1, "initial": 1, "domain": (0, 1), **options})
        bmc.backward(problem, 0.5, 0.5, n_paths=100, **RUN)
