import itertools
import math

import numpy as np
import pytest
from cases import (
    DEEP_TAIL,
    FRICTION,
    HALF_LINE,
    LORENTZ,
    SOLVE_CASES,
    SPHERE,
    SPHERE_VALUES,
    assert_solved,
    deep_tail,
    friction,
)
from reference import F0
from scipy import stats

import bmclib as bmc
from bmclib.solver.adaptive.extrapolation import extrapolate

SEEDS = 100


@pytest.mark.parametrize("name", SOLVE_CASES)
def test_each_kind_of_problem(name):
    problem, x, t, rtol, truth = SOLVE_CASES[name]
    assert_solved(bmc.solve(problem, x, t, rtol=rtol, rng=0), truth, rtol)


@pytest.mark.trial
@pytest.mark.parametrize("name", SOLVE_CASES)
def test_the_truth_lies_within_the_error(name):
    problem, x, t, rtol, truth = SOLVE_CASES[name]
    runs = [bmc.solve(problem, x, t, rtol=rtol, rng=seed) for seed in range(SEEDS)]
    assert all(f.converged and f.error <= rtol * abs(f.value) for f in runs)
    misses = sum(abs(f.value - truth) > f.error for f in runs)
    print(f"{name}: within the error for {SEEDS - misses} of {SEEDS} seeds")
    assert misses <= max(SEEDS // 10, stats.binom.ppf(0.975, SEEDS, 0.05))


def test_lorentz_to_five_digits_and_in_its_tail():
    assert_solved(bmc.solve(LORENTZ, -0.9, 0.1, rtol=1e-5, rng=0), F0, 1e-5)
    assert_solved(bmc.solve(LORENTZ, 0.99, 0.1, rng=0), 9.82523174309e-4, 1e-3)


def test_sphere_where_the_source_and_the_initial_value_both_count():
    f = bmc.solve(SPHERE, list(SPHERE_VALUES), 0.05, rtol=3e-3, rng=0)
    assert_solved(f, np.array(list(SPHERE_VALUES.values())), 3e-3, reference_error=2e-3)


@pytest.mark.parametrize("guide", [lambda x: -x * x, lambda x, t: -0.5 * x * x + 0.3 * x * t / 8])
def test_a_guide_keeps_the_mean(guide):
    assert_solved(bmc.solve(FRICTION, 3, 3, rtol=0.01, guide=guide, rng=0), friction(3, 3), 0.01)


def test_a_guide_reaches_long_times():
    f = bmc.solve(FRICTION, 4, 20, rtol=0.01, guide=lambda x: -x * x, rng=0)
    assert_solved(f, friction(4, 20), 0.01)


def test_a_short_pulse_is_not_missed():
    pulse = bmc.Problem(1, 1, source=lambda x, t: 100 * np.exp(-(((t - 0.25) / 0.001) ** 2)))
    assert_solved(bmc.solve(pulse, 0, 1, rng=0), 1 + 0.1 * math.sqrt(math.pi), 1e-3)


def test_reproducible_whatever_the_workers_and_the_other_points():
    one = bmc.solve(DEEP_TAIL, 30, 1, rng=5, workers=1)
    several = bmc.solve(DEEP_TAIL, [[1], [30]], [0, 1], rng=5, workers=3)
    assert (one.value, one.error) == (several.value[1, 1], several.error[1, 1])
    assert 1e5 < one.steps == bmc.solve(DEEP_TAIL, 30, 1, rng=5, workers=2).steps < several.steps
    assert several.value[0, 0] == math.exp(-1) and several.error[0, 0] == 0
    assert_solved(one, deep_tail(30, 1), 1e-3)


def test_max_seconds_ends_the_run():
    with pytest.warns(bmc.AccuracyWarning, match="max_seconds = 1e-06 ran out"):
        f = bmc.solve(LORENTZ, -0.9, 0.1, rtol=2e-7, max_seconds=1e-6, rng=0)
    assert not f.converged and math.isnan(float(f))


@pytest.mark.parametrize("rounds, words", [(1, "while the pilot runs"), (6, "or loosen rtol")])
def test_running_out_of_time_returns_the_best_so_far(rounds, words, time_for):
    time_for(rounds)
    with pytest.warns(bmc.AccuracyWarning, match=words):
        f = bmc.solve(LORENTZ, -0.9, 0.1, rtol=2e-7, rng=0)
    assert not f.converged and math.isfinite(f.error) == ("loosen" in words)
    assert abs(f.value - F0) < f.error if "loosen" in words else math.isnan(f.value)


def test_zero():
    assert (
        bmc.solve(HALF_LINE, 0, 1, rng=0).value == 0
        and bmc.solve(bmc.Problem(1), 0, 1, rng=0).converged
    )
    unreachable = bmc.Problem(1, lambda x: x > 1e6)
    assert bmc.solve(unreachable, 0, 1, atol=1e-9, rng=0).converged
    with pytest.warns(bmc.AccuracyWarning, match="every path gave zero"):
        assert not bmc.solve(unreachable, 0, 1, rng=0).converged


def test_pure_transport():
    problem = bmc.Problem(0, np.cos, velocity=lambda x: x)
    assert_solved(bmc.solve(problem, 1, 1, rng=0), math.cos(1 / math.e) / math.e, 1e-3)


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_the_bias_bound_holds_at_whatever_order_shows(order):
    noise = 1e-9 * np.random.default_rng(0).standard_normal((16, 4))
    found = extrapolate(1 + 0.01 * np.array([8.0, 4, 2, 1]) ** order + noise)
    assert abs(found.value - 1) <= 1.001 * found.error <= 4 * abs(found.value - 1) + 1e-6


def test_a_hump_in_the_bias_is_not_taken_for_convergence():
    noise = 1e-4 * np.random.default_rng(0).standard_normal((16, 4))
    found = extrapolate(np.array([0.60, 0.80, 0.93, 0.995]) + noise)  # extrapolate to 1, 1.06, 1.06
    assert abs(found.value - 1) <= 1.01 * found.error and found.too_coarse


def test_a_rough_problem_gets_a_wide_bound_though_noise_hides_its_order():
    levels = 1 + 1e-3 * np.sqrt([8.0, 4, 2, 1])
    noise = 1e-3 * np.outer(np.tile([1, -1], 8), [0, 0, 0, 0.5])
    assert extrapolate(levels + noise, rough=True).bias > 0.8 * (2 - math.sqrt(2)) * 1e-3


@pytest.mark.parametrize(
    "order, noise", [*itertools.product([0.5, 1], [0.03, 0.1, 0.3]), (0.4, 0.03)]
)
def test_noise_does_not_pass_a_low_order_off_as_the_first(order, noise):
    """An order below 1/2 is allowed for only where it shows above the noise."""
    levels, random = 100 + np.array([8.0, 4, 2, 1]) ** order, np.random.default_rng(0)
    runs = [extrapolate(levels + 4 * noise * random.normal(size=(16, 4))) for _ in range(400)]
    assert np.mean([abs(run.value - 100) <= run.error for run in runs]) > 0.9


def test_levels_that_do_not_close_in_bound_nothing():
    noise = 1e-3 * np.random.default_rng(0).standard_normal((16, 4))
    found = extrapolate(np.array([1.0, 1.1, 1.2, 1.3]) + noise)
    assert math.isinf(found.error) and found.too_coarse


@pytest.mark.parametrize("options", [{"rtol": -1}, {"rtol": 0}, {"max_seconds": 0}, {"guide": "f"}])
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        bmc.solve(LORENTZ, 0, 0.1, **options, rng=0)


@pytest.mark.parametrize(
    "options, t, truth",
    [
        ({"loss": 1, "source": np.cos}, 100, 0.5),
        ({"loss": 1, "source": lambda x, t: 1 + np.sin(2 * np.pi * t)}, 32, 0.84478),
        (
            {
                "diffusion": 0,
                "velocity": 1,
                "initial": 1,
                "source": lambda x: np.cos(2 * np.pi * x),
            },
            64,
            1,
        ),
    ],
)
def test_levels_that_agree_by_accident_are_not_believed(options, t, truth):
    f = bmc.solve(bmc.Problem(**{"diffusion": 1, **options}), 0, t, rtol=0.03, rng=0)
    assert_solved(f, truth, 0.03, reference_error=1e-5)


def test_eight_routes():
    initial = lambda x, y, z: np.cosh(3 * x) * np.cosh(3 * y) * np.cosh(3 * z)
    f = bmc.solve(bmc.Problem(1, initial, [(-np.inf, np.inf)] * 3), [0, 0, 0], 1, rtol=0.01, rng=0)
    assert_solved(f, math.exp(27), 0.01)


def point_beside_a_wall(value):
    """The problem, and what its Point and its wall each give at x = 0.5 and t = 0.25."""
    problem = bmc.Problem(1, bmc.Point(1), (0, math.inf), walls=bmc.Absorbing(value))
    of_point = stats.norm.pdf([0.5, 1.5], scale=math.sqrt(0.5)) @ [1, -1]
    return problem, of_point, value * math.erfc(0.5)


def test_a_point_and_boundary_data_add_up():
    problem, of_point, of_wall = point_beside_a_wall(2)
    f = bmc.solve(problem, [0.5, 0], 0.25, rtol=0.01, rng=0)
    assert f.converged
    assert (abs(f.value - [of_point + of_wall, 2]) <= f.error).all()


def test_parts_that_cancel_do_not_converge():
    _, of_point, of_wall = point_beside_a_wall(1)
    problem, _, _ = point_beside_a_wall(-of_point / of_wall)
    with pytest.warns(bmc.AccuracyWarning, match="nearly cancel"):
        f = bmc.solve(problem, 0.5, 0.25, rtol=0.01, rng=0)
    assert not f.converged and abs(f.value) <= f.error


def test_both_parts_have_a_value_when_time_runs_out(time_for):
    problem, of_point, of_wall = point_beside_a_wall(2)
    time_for(4)
    with pytest.warns(bmc.AccuracyWarning, match="ran out"):
        f = bmc.solve(problem, 0.5, 0.25, rtol=1e-6, rng=0)
    assert abs(f.value - of_point - of_wall) <= f.error < 0.1
