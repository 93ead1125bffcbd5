"""Friction, long times, limits, and walls on which D vanishes, all with no guide given."""

import math
import pickle

import numpy as np
import pytest
from cases import MAXWELLIAN, PLANE, SPRING, WELLS, assert_solved, gaussian, linear_density
from reference import assert_agrees

import bmclib as bmc


def solves(problem, x, t, truth, rtol=0.01, **options):
    assert_solved(
        bmc.solve(problem, x, t, rtol=rtol, rng=0, **options), np.array(truth), rtol, 1e-5
    )


@pytest.mark.parametrize("t", [5, 30, math.inf])
def test_linear_friction(t):
    solves(SPRING, [0, 4], t, linear_density([0, 4], t, 1, 1, 2, 0.25), 1e-3)


def test_the_work_grows_no_faster_than_the_time():
    short, long = (bmc.solve(SPRING, 4, t, rtol=0.01, rng=0) for t in (10, 100))
    assert long.converged and long.steps < 15 * short.steps


def test_a_double_well_before_it_has_mixed():
    solves(WELLS, [-1, 0, 1], 0.625, [2.138167, 0.01353715, 8.947138e-4])  # by finite volumes


def test_inertia_where_only_the_speed_diffuses():
    initial = lambda x, u: gaussian(x, 0.25, 2) * gaussian(u, 0.25)
    problem = bmc.Problem((0, 1), initial, PLANE, velocity=lambda x, u: (u, -x - u))
    truth = linear_density((3, -3), 20, [[0, -1], [1, 1]], np.diag([0, 1]), [2, 0], np.eye(2) / 4)
    solves(problem, (3, -3), 20, truth)


def test_inertia_in_a_quartic_well_keeps_its_boltzmann_density():
    steady = lambda x, u: np.exp(x * x - x**4 / 2 - u * u)
    problem = bmc.Problem((0, 0.5), steady, PLANE, velocity=lambda x, u: (u, x - x**3 - u))
    solves(problem, (1.8, 1), 10, steady(1.8, 1))


def test_six_dimensions():
    normal = np.arange(1.0, 7)
    turn = np.eye(6) - 2 * np.outer(normal, normal) / (normal @ normal)
    friction, own = turn @ np.diag([0.25, 0.5, 1, 1.5, 2, 3]) @ turn, (1, 0.5, 2, 1, 0.25, 1.5)
    problem = bmc.Problem(
        own, lambda *x: math.prod(gaussian(a, 1) for a in x), PLANE * 3,
        velocity=lambda *x: -friction @ np.array(x),
    )  # fmt: skip
    x = 1.8 * np.array([1, -1, 1, -1, 1, -1])
    solves(problem, x, 10, linear_density(x, 10, friction, np.diag(own), np.zeros(6), np.eye(6)))


def test_friction_that_changes_in_time():
    problem = bmc.Problem(
        lambda x, t: 2 + np.sin(t), lambda x: gaussian(x, 1.5), velocity=lambda x: -x
    )
    variance = 2 + (4 * math.sin(12) - 2 * math.cos(12)) / 5
    solves(problem, 7, 12, gaussian(7, variance))


@pytest.mark.parametrize("flow, gap", [(-0.5, 0), (0.25, 0), (3, 0), (-0.5, 1e-3)])
def test_a_flow_through_a_wall_where_d_vanishes(flow, gap):
    settled = (flow + 1) * (0.5 + gap) ** flow / ((1 + gap) ** (flow + 1) - gap ** (flow + 1))
    solves(bmc.Problem(lambda x: x + gap, 1, (0, 1), velocity=flow), 0.5, 8, settled, 0.01)


def test_mass_that_collects_on_the_wall_is_no_part_of_f():
    problem = bmc.Problem(lambda x: x, lambda x: np.exp(-x), (0, math.inf), velocity=-1.5)
    solves(problem, 0.5, 2, math.exp(-0.5 / 3) / 3**2.5, 3e-3)


def test_a_maxwellian_in_energy_stays_one_by_every_method():
    run = {"dt": 1e-3, "rng": 0}
    solves(MAXWELLIAN, [1, 20], 1, np.sqrt([1, 20]) * np.exp([-1, -20]), 1e-3)
    assert_agrees(bmc.backward(MAXWELLIAN, 1, 1, **run), math.exp(-1), power=0.03, bias=0.005)
    slope = bmc.gradient(MAXWELLIAN, 1, 0.5, n_paths=1e5, **run)
    assert_agrees(slope, -0.5 * math.exp(-1), power=0.08, bias=0.005)


def test_the_limit_of_a_source_between_cold_walls():
    solves(bmc.Problem(1, 0, (0, 1), source=1, walls=bmc.Absorbing()), 0.25, math.inf, 3 / 32, 1e-3)


def test_the_limit_after_a_coefficient_has_settled():
    problem = bmc.Problem(lambda x, t: 1 + np.exp(-t), SPRING.initial, velocity=lambda x: -x)
    solves(problem, 1, math.inf, gaussian(1, 1))


@pytest.mark.parametrize(
    "options, words",
    [
        ({"source": 1e-9}, "grow without end"),
        ({"walls": (bmc.Flux(1e-9), bmc.Reflecting())}, "grow without end"),
        ({"loss": -1}, "grows without end"),
        ({"loss": lambda x, t: np.sin(t)}, "keeps changing"),
    ],
)
def test_where_there_is_no_limit_it_says_why(options, words):
    with pytest.raises(ValueError, match=words):
        bmc.solve(bmc.Problem(1, 1, (0, 1), **options), 0.5, math.inf, rng=0)


def test_what_spreads_without_end_has_the_limit_zero():
    f = bmc.solve(bmc.Problem(1, SPRING.initial), -1, math.inf, rng=0)
    assert f.converged and f.value == f.error == 0


def test_a_slow_leak_is_not_taken_for_the_limit():
    """The time may run out first, and the warning is then the same."""
    problem = bmc.Problem(0.03, WELLS.initial, velocity=WELLS.velocity)
    with pytest.warns(bmc.AccuracyWarning, match="not forgotten where they started"):
        assert not bmc.solve(problem, -1, math.inf, rtol=0.05, max_seconds=1, rng=0).converged


def test_the_guide_that_was_used_can_be_drawn_stored_and_passed_back():
    guide = pickle.loads(pickle.dumps(bmc.solve(SPRING, 3, 8, rtol=0.01, rng=0))).guide
    np.testing.assert_allclose(guide(np.array([1, 2])) - guide(0), [-0.5, -2], atol=0.05)
    assert abs(guide(1, t=0.5) - guide(0, t=0.5)) < 1.5 < guide(2, t=0.05) - guide(0.5, t=0.05)
    solves(SPRING, 3, 8, linear_density(3, 8, 1, 1, 2, 0.25), guide=guide)
    assert bmc.solve(SPRING, [0, 1], 0.1, rtol=0.1, rng=0).guide is None


@pytest.mark.parametrize("guide", [lambda x, y: -3 * abs(x) + y, lambda x, y: 5.0 * (x > 0)])
def test_a_poor_guide_with_a_kink_or_a_jump_keeps_the_mean(guide):
    initial = lambda x, y: gaussian(x, 1) * gaussian(y, 1)
    problem = bmc.Problem(1, initial, PLANE, velocity=lambda x, y: (-x - y, x - y))
    solves(problem, (2, 1), 4, initial(2, 1), guide=guide)
