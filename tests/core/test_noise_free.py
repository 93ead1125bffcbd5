import itertools

import numpy as np
import pytest
from reference import F0, SIGNED_ERRORS, assert_agrees
from scipy.special import ndtr
from steps import brownian, clipped, coin, staying

import bmclib as bmc
from bmclib.lorentz import euler, milstein, walk


@pytest.mark.parametrize("dt", SIGNED_ERRORS)
def test_the_reference_table(dt):
    limits = [walk(step).noise_free(0.1, dt=dt) for step in (euler, clipped, milstein)]
    found = [limit.backward(-0.9) for limit in limits]
    found += [limit.forward(20)(-0.9).value for limit in limits[::2]]
    assert np.array(found) / F0 - 1 == pytest.approx(SIGNED_ERRORS[dt], rel=0.01, abs=2e-6)


@pytest.mark.parametrize("step", [euler, milstein, clipped, coin, staying(euler)])
def test_sampled_means_agree_with_it_everywhere(step):
    limit, run = walk(step).noise_free(0.1, dt=0.02), {"n_paths": 4e6, "dt": 0.02, "rng": 0}
    x = np.array([-1, -0.3, 0.5, 1])
    assert_agrees(walk(step).backward(x, 0.1, **run), limit.backward(x), power=0.05)
    bins = {"n_bins": 47, "window": (-1, 0)}
    assert_agrees(walk(step).forward(0.1, **bins, **run), limit.forward(**bins).value, power=0.04)
    assert limit.forward(7).value.mean() == pytest.approx(0.5, rel=1e-6)  # the mass is 1


def test_two_point_noise_against_all_its_paths():
    ends = np.full(2**8, -0.9)
    for signs in np.transpose([*itertools.product((-1, 1), repeat=8)]):
        ends = euler(ends, 0.0125, signs)
        ends = np.where(ends < -1, -2 - ends, ends)
    listed = bmc.lorentz.exact(ends, 0).mean()
    assert walk(coin).noise_free(0.1, dt=0.0125).backward(-0.9) == pytest.approx(listed, rel=2e-5)


def test_the_far_tail_of_eq_7_does_not_ring():
    limit = walk(milstein).noise_free(0.1, dt=0.01)
    assert limit.forward(200, (0.98, 1)).value.min() > 0
    run = {"n_paths": 1e8, "dt": 0.01, "launch": "initial", "rng": 0}
    bins = {"n_bins": 2, "window": (0.98, 1)}
    assert_agrees(
        walk(milstein).forward(0.1, **bins, **run), limit.forward(**bins).value, power=0.3
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_jump_in_initial_on_a_wide_domain_in_any_unit(unit):
    edge = bmc.Walk(brownian, lambda x: x > 0.3 * unit, (-20 * unit, 30 * unit))
    limit, x = edge.noise_free(0.5 * unit**2, dt=0.01 * unit**2), np.array([-1, 0.3, 2])
    assert limit.backward(x * unit) == pytest.approx(ndtr(x - 0.3), abs=1e-3)
    narrow = limit.forward(1, (1.29 * unit, 1.31 * unit))
    assert narrow.value[0] == pytest.approx(ndtr(1), abs=1e-3)


def test_crossings_of_one_step_and_of_two():
    once, twice = (bmc.Walk(brownian, np.cos, (0, 9)).noise_free(t, dt=0.5) for t in (0.5, 1))
    assert once.crossings([0, 1]) == pytest.approx(ndtr([0, -1]), abs=5e-3)
    assert twice.crossings(0) == pytest.approx(1 / 2 + 1 / 4, abs=5e-3)  # P(ζ₂ < −|ζ₁|) = 1/4


def absorbed(x, dt, zeta):
    return x if abs(x) == 1 else min(max(brownian(x, dt, zeta), -1.0), 1.0)


def squeezed(x, dt, zeta):
    """Nothing diffuses at x = 0.3, so a jump of Φ there stays sharp."""
    return x + (x - 0.3) * zeta * np.sqrt(dt)


@pytest.mark.parametrize(
    "step, initial, half_width, words",
    [
        (brownian, np.cos, 1e4, "kicks are too short"),
        (lambda x, dt, zeta: x - x * dt, np.cos, 1, "kicks are too short"),
        (absorbed, np.cos, 1, "paths that stay there"),
        (brownian, lambda x: abs(x) < 0.01, 10, "cannot resolve initial"),
        (brownian, lambda x: abs(x) < 1e-5, 10, "cannot resolve initial"),
        (squeezed, lambda x: x > 0.3, 1, "too narrow for the nodes"),
    ],
)
def test_what_the_nodes_cannot_follow_is_refused(step, initial, half_width, words):
    with pytest.raises(ValueError, match=words):
        bmc.Walk(step, initial, (-half_width, half_width)).noise_free(0.1, dt=0.01)


def test_an_unbounded_domain_is_refused():
    with pytest.raises(ValueError, match="domain as a finite pair"):
        bmc.Walk(brownian, np.cos).noise_free(0.1, dt=0.01)
