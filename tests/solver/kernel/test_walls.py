"""Each kind of wall: its closed form, and its order in dt."""

import math

import numpy as np
import pytest
from cases import HALF_LINE, assert_first_order
from reference import assert_agrees
from scipy.integrate import quad
from scipy.special import erfc

import bmclib as bmc
from bmclib.paper.galerkin import grid_solution

STATIONARY = bmc.Problem(0.1, lambda x: np.exp(10 * x), (0, 1), velocity=1)


def test_no_flux_with_drift_is_stationary():
    x = np.array([0, 0.5, 1])
    f = bmc.backward(STATIONARY, x, 0.05, dt=1e-3, rng=0)
    assert_agrees(f, np.exp(10 * x), power=0.03)
    h = bmc.forward(STATIONARY, 0.2, dt=2e-4, n_bins=4, window=(0.6, 1), launch="initial", rng=0)
    assert_agrees(h, np.diff(np.exp(10 * h.edges)), power=0.06, bias=0.003)


def test_absorption_counts_crossings_between_steps():
    f = bmc.backward(HALF_LINE, 0.1, 0.1, dt=0.01, n_paths=1e6, rng=0)
    assert_agrees(f, math.erf(0.1 / math.sqrt(0.4)), power=0.01)


def test_a_wall_value_may_depend_on_time():
    ramp = bmc.Problem(1, 0, (0, math.inf), walls=bmc.Absorbing(lambda x, t: t))
    truth = quad(lambda s: erfc(0.3 / np.sqrt(4 * s)), 0, 0.5)[0]
    assert_agrees(bmc.backward(ramp, 0.3, 0.5, dt=2e-3, rng=0), truth, power=0.02, bias=0.002)
    assert bmc.backward(ramp, 0, 0.5, dt=0.1, n_paths=10, rng=0).value == pytest.approx(0.5)


def test_a_wall_value_may_depend_on_place():
    steady = lambda x, y: 2 + x * x - y * y + x
    tensor = [[1, 0.6], [0.6, 1]]
    problem = bmc.Problem(tensor, steady, [(0, 1), (0, 1)], walls=bmc.Absorbing(steady))
    f = bmc.backward(problem, [0.2, 0.7], 1, dt=5e-4, n_paths=1e5, rng=0)
    assert_agrees(f, steady(0.2, 0.7), power=0.01)


def manufactured(shape, slope, curvature, walls):
    """A problem with a varying D and a flow whose solution is `shape` at all times."""
    return bmc.Problem(
        lambda x: 1 + 0.5 * x * (1 - x),
        shape,
        (0, 1),
        velocity=0.5,
        source=lambda x: x * slope(x) - (1 + 0.5 * x * (1 - x)) * curvature(x),
        walls=walls,
    )


K = 2 * math.pi
ORDER_CASES = {
    "reflecting": (
        lambda x: 2 + x + 5 * x * x - 2.8 * x**3, lambda x: 1 + 10 * x - 8.4 * x * x,
        lambda x: 10 - 16.8 * x, bmc.Reflecting(),
    ),
    "absorbing": (
        lambda x: 1 + 4 * x * x, lambda x: 8 * x, lambda x: 8.0,
        (bmc.Absorbing(1), bmc.Absorbing(5)),
    ),
    "robin": (
        lambda x: 1 + 2 * x - 2 * x * x, lambda x: 2 - 4 * x, lambda x: -4.0,
        (bmc.Robin(1.5), bmc.Robin(2.5)),
    ),
    "periodic": (
        lambda x: 2 + np.sin(K * x), lambda x: K * np.cos(K * x), lambda x: -K * K * np.sin(K * x),
        bmc.Periodic(),
    ),
}  # fmt: skip


@pytest.mark.parametrize("kind", ORDER_CASES)
def test_steps_close_in_at_first_order(kind):
    truth = ORDER_CASES[kind][0](0.2)
    assert_first_order(manufactured(*ORDER_CASES[kind]), 0.2, 0.2, truth, 10, 800_000)


@pytest.mark.trial
@pytest.mark.parametrize("kind", ORDER_CASES)
def test_order_in_dt(kind):
    shape = ORDER_CASES[kind][0]
    problem, dts = manufactured(*ORDER_CASES[kind]), [1 / 50, 1 / 100, 1 / 200]
    runs = [bmc.backward(problem, 0.2, 0.2, dt=dt, n_paths=8e6, rng=1) for dt in dts]
    errors = np.array([abs(f.value - shape(0.2)) for f in runs])
    order = np.polyfit(np.log(dts), np.log(errors), 1)[0]
    noise = runs[-1].stderr / errors[-1] / np.log(4)
    assert noise < 0.07
    assert abs(order - 1) < 0.15 + 3 * noise


def test_variable_cross_terms_match_a_grid_solution():
    def tensor(x, y):
        cross = 0.3 + 0.4 * x * y
        return (1 + 0.5 * y, cross), (cross, 0.8 + 0.3 * x)

    initial = lambda x, y: 0.2 + np.exp(-4 * (x - 0.8) ** 2 - 4 * (y - 0.2) ** 2)
    problem = bmc.Problem(tensor, initial, [(0, 1), (0, 1)], velocity=lambda x, y: (y, -0.5))
    x = np.array([[0.05, 0.1], [0.5, 0.0], [0.9, 0.95], [0.3, 0.7]])
    truth = grid_solution(problem, 0.08, [np.linspace(0, 1, 33)] * 2)(x)
    f = bmc.backward(problem, x, 0.08, dt=2e-4, n_paths=1e5, rng=0)
    assert_agrees(f, truth, power=0.012, bias=0.002)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_coordinate_singularity(dimensions):
    power = dimensions - 1
    problem = bmc.Problem(1, lambda r: np.exp(-(r**2)), (0, math.inf), jacobian=lambda r: r**power)
    r = np.array([0, 1e-9, 0.05, 1])
    f = bmc.backward(problem, r, 0.25, dt=1e-3, rng=0)
    assert_agrees(f, np.exp(-(r**2) / 2) / 2 ** (dimensions / 2), power=0.012, bias=0.002)


def test_poles_at_both_ends():
    problem = bmc.Problem(1, lambda a: 2 + np.cos(a), (0, math.pi), jacobian=np.sin)
    angle = np.array([0, 1, math.pi])
    f = bmc.backward(problem, angle, 0.3, dt=1e-3, rng=0)
    assert_agrees(f, 2 + np.cos(angle) * math.exp(-0.6), power=0.004, bias=3e-4)


def test_a_domain_narrower_than_one_step_keeps_every_path():
    problem = bmc.Problem(1, lambda x: np.sqrt(x) ** 2 + 0 * np.sqrt(0.01 - x), (0, 0.01))
    assert_agrees(bmc.backward(problem, 0.002, 1, dt=1, rng=0), 0.005, power=0.01)
    assert bmc.forward(problem, 1, dt=1, n_paths=1000, rng=0).counts.sum() == 1000


def test_a_step_too_long_for_its_wall_warns():
    with pytest.warns(bmc.AccuracyWarning, match="spans much"):
        bmc.backward(
            bmc.Problem(1, 1, (0, 1), walls=bmc.Absorbing(1)),
            0.5,
            10,
            dt=0.5,
            n_paths=1e3,
            rng=0,
        )


def test_an_absorbing_wall_that_paths_cannot_reach():
    disc = bmc.Problem(1, 1, (0, 1), jacobian=lambda r: r, walls=bmc.Absorbing())
    with pytest.raises(ValueError, match="jacobian vanishes at 0 .* Reflecting"):
        bmc.backward(disc, 0.5, 0.1, rng=0)
    lorentz = bmc.Problem(lambda x: 1 - x * x, 1, (-1, 1), walls=bmc.Absorbing())
    with pytest.raises(ValueError, match="diffusion vanishes on the Absorbing wall"):
        bmc.backward(lorentz, 0.5, 0.1, n_paths=100, rng=0)


def test_a_point_on_an_absorbing_wall_has_its_value():
    problem = bmc.Problem(1, 0, [(0, 1)] * 2, walls=bmc.Absorbing(lambda x, y: x * x))
    assert bmc.backward(problem, [0.5, 0], 1, n_paths=100, rng=0).value == pytest.approx(0.25)
