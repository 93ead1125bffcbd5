import numpy as np
import pytest
from cases import F0, FRICTION, LORENTZ, SIGNED_ERRORS, assert_agrees, friction

import bmclib as bmc
from bmclib.paper import algebra
from bmclib.paper.bias import NoiseFree, binned
from bmclib.paper.galerkin import grid_solution


@pytest.mark.parametrize("dt", SIGNED_ERRORS)
def test_the_reference_table(dt):
    euler, milstein = (NoiseFree(LORENTZ, 0.1, dt, scheme) for scheme in ("euler", "milstein"))
    clipped = NoiseFree(LORENTZ, 0.1, dt, clip=True)
    found = [limit.backward(-0.9) for limit in (euler, clipped, milstein)]
    found += [limit.forward(20)(-0.9).value for limit in (euler, milstein)]
    assert np.array(found) / F0 - 1 == pytest.approx(SIGNED_ERRORS[dt], rel=0.01, abs=2e-6)


def test_sampled_means_agree_with_it_everywhere():
    limit, run = NoiseFree(LORENTZ, 0.1, 0.05), {"n_paths": 2e6, "dt": 0.05, "rng": 0}
    x = np.array([-1, -0.3, 0.5, 1])
    assert_agrees(bmc.backward(LORENTZ, x, 0.1, **run), limit.backward(x), power=0.08)
    h = bmc.forward(LORENTZ, 0.1, n_bins=7, window=(-1, 0), **run)
    assert_agrees(h, limit.forward(7, (-1, 0)).value, power=0.025)


def test_binning_alone():
    exact = lambda x: bmc.lorentz.exact(x, 0.1)
    found = [binned(exact, n)(-0.9).value / F0 - 1 for n in (1, 2, 5, 10, 20, 50, 100)]
    assert found == pytest.approx(
        [-0.718, -0.474, -0.151, 3.908e-3, 3.908e-3, 1.563e-4, 1.563e-4], rel=4e-3
    )


def test_three_routes_to_milsteins_constant():
    by_grid = (NoiseFree(LORENTZ, 0.1, 1e-4, "milstein").backward(-0.9) - F0) / 1e-4
    by_polynomials = (algebra.milstein_limit(-0.9, 0.1, 1e-4, -0.9, 0.1) - F0) / 1e-4
    by_expansion = algebra.error_constant("milstein", -0.9, 0.1, -0.9, 0.1)
    assert [by_grid, by_polynomials, by_expansion] == pytest.approx([-0.3125 * F0] * 3, rel=1e-3)


def test_extrapolation_has_second_order():
    dts = 0.1 / 2.0 ** np.arange(3, 8)
    errors = np.array([NoiseFree(LORENTZ, 0.1, dt, "milstein").backward(-0.9) - F0 for dt in dts])
    assert 1.9 < np.polyfit(np.log(dts[1:]), np.log(abs(2 * errors[1:] - errors[:-1])), 1)[0] < 2.2


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ValueError, match="only a steady diffusion"):
        NoiseFree(bmc.Problem(1, 1, (0, 1), velocity=1), 0.1, 0.01)


def test_the_grid_solver_against_a_closed_form():
    x = np.array([0, 1, 2.5])
    f = grid_solution(FRICTION, 0.5, [np.linspace(-5, 5, 161)])(x[:, None])
    assert f == pytest.approx(friction(x, 0.5), rel=1e-3)
