import math

import numpy as np
import pytest
from cases import HALF_LINE, assert_agrees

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
        bmc.exits(bmc.Problem(1, domain=(0, 1)), 0.5, math.inf)
    with pytest.raises(ValueError, match="loss is negative"):
        bmc.exits(bmc.Problem(1, domain=(0, 1), loss=-1, walls=bmc.Absorbing()), 0.5, 0.01)
    e = bmc.exits(HALF_LINE, 5, 0.1, dt=0.01, n_paths=1000, rng=0)
    with pytest.raises(ValueError, match="no high Absorbing wall"):
        e.probability(0, "high")
    with pytest.raises(ValueError, match="side must be"):
        e.probability(0, "left")
    with pytest.warns(bmc.AccuracyWarning, match="few paths"):
        e.probability(0, "low")
