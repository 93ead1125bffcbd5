import math

import numpy as np
import pytest
from cases import HALF_LINE
from reference import assert_agrees
from scipy.special import erf

import bmclib as bmc

SLAB = bmc.Problem(1, domain=(0, 1), walls=bmc.Absorbing())


def test_mean_exit_time_and_sides():
    x = np.array([0.5, 0.2])
    e = bmc.exits(SLAB, x, math.inf, dt=1e-3, rng=0)
    assert_agrees(e.time, x * (1 - x) / 2, power=0.015)
    assert_agrees(e.probability(0, "high"), x, power=0.02)
    np.testing.assert_allclose(e.probability(0, "low").value + e.probability(0, "high").value, 1)
    assert bmc.exits(SLAB, 0, math.inf, n_paths=100, rng=0).time.value == 0


def test_finite_time():
    e = bmc.exits(HALF_LINE, 0.1, 0.1, dt=0.01, rng=0)
    assert_agrees(e.probability(0, "low"), math.erfc(0.1 / math.sqrt(0.4)), power=0.005)


def test_drift_and_loss():
    flowing = bmc.Problem(1, domain=(0, 1), velocity=2, walls=bmc.Absorbing())
    e = bmc.exits(flowing, 0.5, math.inf, dt=1e-3, rng=0)
    assert_agrees(e.probability(0, "high"), 1 / (1 + math.exp(-1)), power=0.006)
    lossy = bmc.Problem(1, domain=(0, 1), loss=4, walls=bmc.Absorbing())
    e = bmc.exits(lossy, 0.5, math.inf, dt=5e-4, rng=0)
    assert_agrees(e.probability(0, "low"), 0.5 / math.cosh(1), power=0.012, bias=0.001)


def test_karney_fisch_runaway_probability():
    problem = bmc.Problem(
        lambda u, mu: (0, (1 - mu**2) / u**3),
        domain=[(1, 12), (-1, 1)],
        velocity=lambda u, mu: (-mu - 1 / u**2, -(1 - mu**2) / u),
        jacobian=lambda u, mu: u**2,
        walls=[bmc.Absorbing(), bmc.Reflecting()],
    )
    e = bmc.exits(problem, [[2, 1], [3, 1], [5, 1]], math.inf, n_paths=6e4, dt=4e-3, rng=0)
    assert_agrees(
        e.probability(0, "high"), np.array([0.0246, 0.1385, 0.3209]), power=0.13, bias=0.02
    )


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match="nothing can leave"):
        bmc.exits(bmc.Problem(1, domain=(0, 1)), 0.5, math.inf, rng=0)
    with pytest.raises(ValueError, match="loss is negative"):
        bmc.exits(bmc.Problem(1, domain=(0, 1), loss=-1, walls=bmc.Absorbing()), 0.5, 0.01, rng=0)
    e = bmc.exits(HALF_LINE, 5, 0.1, dt=0.01, n_paths=1000, rng=0)
    with pytest.raises(ValueError, match="no high Absorbing wall"):
        e.probability(0, "high")
    with pytest.raises(ValueError, match="side must be"):
        e.probability(0, "left")
    with pytest.warns(bmc.AccuracyWarning, match="few paths"):
        e.probability(0, "low")


def test_when_they_leave_from_one_set_of_paths():
    problem, by = (
        bmc.Problem(0.5, domain=(-1, 1), velocity=1, walls=bmc.Absorbing()),
        [1, 0.2, 0, 0.5],
    )
    e = bmc.exits(problem, [0, 0], math.inf, by=by, dt=1e-3, rng=0)
    high = e.probability(0, "high")
    assert high.value.shape == (2, 4) and not high.value[:, 2].any()
    found = bmc.Estimate(high.value[0, [1, 3, 0]], high.stderr[0, [1, 3, 0]])
    assert_agrees(found, np.array([0.063754, 0.364928, 0.663295]), power=0.04, bias=0.003)
    assert_agrees(e.time, np.full(2, math.tanh(1)), power=0.01, bias=0.001)


def test_when_they_leave_a_square_and_bounds_that_close():
    square = bmc.Problem(1, domain=[(0, math.inf)] * 2, walls=bmc.Absorbing())
    by = np.array([0.05, 0.3])
    low = bmc.exits(square, (0.5, 0.5), 0.3, by=by, dt=1e-3, rng=0).probability(1, "low")
    assert_agrees(low, (1 - erf(0.25 / np.sqrt(by)) ** 2) / 2, power=0.03, bias=0.003)
    upper, lower = (
        bmc.Surface(lambda x, t, s=s: np.exp(-t) - s * x, bmc.Absorbing()) for s in (1, -1)
    )
    e = bmc.exits(
        bmc.Problem(0.5, velocity=1, surfaces=[upper, lower]), 0, 1, by=[0.2, 1], dt=1e-3, rng=0
    )
    assert_agrees(e.probability(upper), np.array([0.129520, 0.785784]), power=0.03, bias=0.003)


@pytest.mark.parametrize("by", [[0.5, 2], -1, math.nan, [[0.5]]])
def test_bad_times_are_named(by):
    with pytest.raises(ValueError, match="^by "):
        bmc.exits(SLAB, 0.5, 1, by=by, rng=0)


@pytest.mark.parametrize("velocity", [1, 0, lambda x: x])
def test_particles_that_drift_away_are_refused_at_once(velocity):
    with pytest.raises(ValueError, match="drift away"):
        bmc.exits(
            bmc.Problem(1, domain=(0, math.inf), velocity=velocity, walls=bmc.Absorbing()),
            1,
            math.inf,
            rng=0,
        )


@pytest.mark.parametrize("velocity", [-1, lambda x: -x])
def test_particles_that_come_back_are_not(velocity):
    problem = bmc.Problem(1, domain=(0, math.inf), velocity=velocity, walls=bmc.Absorbing())
    e = bmc.exits(problem, 1, math.inf, n_paths=1000, dt=1e-2, rng=0)
    assert e.probability(0, "low").value == pytest.approx(1)
