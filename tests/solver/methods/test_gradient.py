import math

import numpy as np
import pytest
from cases import HALF_LINE, LORENTZ, ROTATED, gaussian, rotated
from reference import assert_agrees

import bmclib as bmc


def test_lorentz_slopes():
    g = bmc.gradient(LORENTZ, -0.9, 0.1, rng=0)
    assert_agrees(g, -3.142193835, power=0.015, bias=0.002)
    g = bmc.gradient(LORENTZ, 0.99, 0.1, n_paths=2e6, dt=1e-3, scheme="milstein", rng=0)
    assert_agrees(g, -0.01791201393, power=0.06, bias=0.025)


def test_three_dimensions():
    x, solution = np.array([0.6, -0.4, 0.3]), rotated(0.5)
    g = bmc.gradient(ROTATED, x, 0.5, dt=2e-3, rng=0)
    assert_agrees(g, -np.linalg.solve(solution.cov, x) * solution.pdf(x), power=0.2, bias=0.005)


def test_on_and_beside_an_absorbing_wall():
    x = np.array([0, 0.2])
    g = bmc.gradient(HALF_LINE, x, 0.1, dt=1e-3, n_paths=1e6, rng=0)
    assert_agrees(g, np.exp(-(x**2) / 0.4) / math.sqrt(0.1 * math.pi), power=0.04)


def test_a_step_in_the_initial_value():
    g = bmc.gradient(bmc.Problem(0.5, lambda x: x > 0), 0.5, 1, dt=0.1, n_paths=2e6, rng=0)
    assert_agrees(g, gaussian(0.5, 1), power=0.03)


def test_the_error_does_not_grow_as_the_neighbours_close_in():
    problem = bmc.Problem(lambda x: 1 + x * x, np.sin)
    coarse, fine = (
        bmc.gradient(problem, 0.3, 0.1, dt=dt, n_paths=4000, rng=0) for dt in (1e-3, 1e-5)
    )
    assert fine.stderr < 1.2 * coarse.stderr


def test_time_zero_gives_the_slope_of_the_initial_value():
    g = bmc.gradient(bmc.Problem(1, np.sin, (0, 2)), [0, 1, 2], 0, n_paths=2, rng=0)
    np.testing.assert_allclose(g.value, np.cos([0, 1, 2]), rtol=1e-7)


def test_where_nothing_moves():
    flat = bmc.Problem([1, 0], lambda x, y: 1 + x + y, [(-math.inf, math.inf)] * 2)
    np.testing.assert_allclose(
        bmc.gradient(flat, [0, -2e-16], 0.1, n_paths=9, rng=0).value, 1, rtol=1e-6
    )
    growing = bmc.Problem(lambda x: x * x, lambda x: 1 + x, (0, math.inf))
    assert_agrees(bmc.gradient(growing, 0, 0.1, dt=1e-3, rng=0), math.exp(0.2), power=0.02)
    with pytest.warns(bmc.AccuracyWarning, match="lost in rounding"):
        bmc.gradient(growing, 1e-17, 0.1, n_paths=9, rng=0)


@pytest.mark.parametrize("d", [1, 2])
def test_an_early_flux_that_no_path_carries_warns(d):
    walls = [(bmc.Absorbing(1), bmc.Absorbing()), bmc.Reflecting()][:d]
    problem, x = bmc.Problem(1, 0, [(0, 1)] * d, walls=walls), (1, 0.5)[:d]
    with pytest.warns(bmc.AccuracyWarning, match="few paths"):
        bmc.gradient(problem, x, 0.02, dt=1e-4, n_paths=1e4, rng=0)
