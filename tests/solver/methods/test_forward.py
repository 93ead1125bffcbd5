import math

import numpy as np
import pytest
from cases import FRICTION, HALF_LINE, LORENTZ, friction
from reference import assert_agrees
from scipy.special import erf

import bmclib as bmc


def test_well_mixed_stays_so():
    problem = bmc.Problem(lambda x: 0.01 + x * (1 - x), 1, (0, 1))
    assert bmc.backward(problem, 0.1, 0.3, dt=1e-3, n_paths=100, rng=0).value == 1
    assert_agrees(bmc.forward(problem, 0.3, n_bins=10, dt=2e-4, rng=0), 1, power=0.035)


@pytest.mark.parametrize("velocity", [0, 3, lambda x: -4 * x])
def test_a_source_adds_its_mass(velocity):
    problem = bmc.Problem(1, 0, (0, 1), source=1, velocity=velocity)
    assert bmc.forward(problem, 0.3, n_paths=2e4, dt=1e-3, rng=0).value.mean() == pytest.approx(0.3)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    f = bmc.backward(problem, (nodes + 1) / 2, 0.3, n_paths=4e4, dt=5e-4, rng=0)
    assert_agrees(bmc.Estimate(f.value @ weights / 2, f.stderr @ weights / 2), 0.3, power=0.04)


def test_friction_on_the_whole_line():
    h = bmc.forward(FRICTION, 0.5, n_paths=2e6, dt=2e-3, launch=(-2, 2), window=(-1, 1), rng=0)
    assert_agrees(h, friction(h.centers, 0.5), power=0.05, bias=0.004)


def test_absorbing_wall():
    h = bmc.forward(
        HALF_LINE, 0.1, n_paths=2e6, dt=0.01, n_bins=10, launch=(0, 4), window=(0, 1), rng=0
    )
    assert_agrees(h, erf(h.centers / math.sqrt(0.4)), power=0.06, bias=0.003)


def test_every_term_together_agrees_with_backward():
    """Not in the last bin, where the particles' density is off within a step of a leaking wall."""
    problem = bmc.Problem(
        lambda r, t: 0.3 + r * t,
        lambda r: 1 + r,
        (0, 1),
        jacobian=lambda r: r,
        velocity=lambda r: r,
        loss=lambda r: 2 * r,
        source=lambda r, t: 20 * t * r,
        walls=(bmc.Reflecting(), bmc.Robin(2)),
    )
    h = bmc.forward(problem, 0.3, n_paths=6e5, dt=1e-3, rng=0)([0.325, 0.625, 0.925])
    f = bmc.backward(problem, [0.325, 0.625, 0.925], 0.3, dt=1e-3, n_paths=1e5, rng=0)
    assert_agrees(
        bmc.Estimate(h.value, np.hypot(h.stderr, f.stderr)), f.value, power=0.05, bias=0.003
    )


def test_histogram_interpolates_and_launch_from_initial_has_equal_weights():
    h = bmc.forward(LORENTZ, 0.1, n_paths=1e4, dt=0.01, n_bins=4, launch="initial", rng=0)
    np.testing.assert_allclose(h.centers, [-0.75, -0.25, 0.25, 0.75])
    np.testing.assert_allclose(h([-1, -0.5, 1]).value, [h.value[0], h.value[:2].mean(), h.value[3]])
    np.testing.assert_allclose(h.value * 0.5, h.counts / 1e4, rtol=1e-8)


@pytest.mark.parametrize(
    "problem, options, words",
    [
        (bmc.Problem(1, 1, [(0, 1)] * 2), {}, "one dimension"),
        (bmc.Problem(1, 1, (0, 1), walls=bmc.Absorbing(2)), {}, "Absorbing wall whose value"),
        (bmc.Problem(1, 1, (0, 1), jacobian=lambda x, t: 1 + t), {}, "jacobian that depends on t"),
        (bmc.Problem(1, np.sin, (-1, 1)), {"launch": "initial"}, "initial ≥ 0"),
        (FRICTION, {"window": (0, 1)}, "launch as a finite pair"),
        (FRICTION, {"launch": (0, 1)}, "window as a finite pair"),
        (LORENTZ, {"window": (0, 2)}, "window .* outside"),
        (LORENTZ, {"launch": "even"}, "launch must be"),
        (LORENTZ, {"n_bins": 1e12}, "n_bins .* limit of 1,000,000"),
    ],
)
def test_refusals(problem, options, words):
    with pytest.raises(ValueError, match=words):
        bmc.forward(problem, 0.1, **options, rng=0)


def test_a_launch_that_misses_the_mass_warns():
    with pytest.warns(bmc.AccuracyWarning, match="few particles"):
        bmc.forward(bmc.Problem(1, lambda x: np.exp(-1e9 * x * x), (-1, 1)), 0.1, dt=0.1, rng=0)
