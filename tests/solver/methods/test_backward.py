import math

import numpy as np
import pytest
from cases import (
    DEEP_TAIL,
    FRICTION,
    LORENTZ,
    ROTATED,
    SPHERE,
    SPHERE_VALUES,
    friction,
    gaussian,
    rotated,
)
from reference import COLUMNS, F0, SIGNED_ERRORS, assert_agrees
from scipy import stats

import bmclib as bmc

LINE = (-math.inf, math.inf)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize(
    "dt",
    [
        dt if dt in (0.1, 0.02, 1e-3) else pytest.param(dt, marks=pytest.mark.trial)
        for dt in SIGNED_ERRORS
    ],
)
def test_signed_errors_of_both_methods(scheme, dt):
    expected = dict(zip(COLUMNS, SIGNED_ERRORS[dt]))
    options = {"n_paths": 4e6 if dt > 1e-3 else 4e5, "dt": dt, "scheme": scheme, "rng": 0}
    f = bmc.backward(LORENTZ, -0.9, 0.1, **options)
    assert_agrees(f, F0 * (1 + expected[f"backward {scheme}"]), power=0.004)
    h = bmc.forward(LORENTZ, 0.1, launch="initial", **options)
    assert_agrees(h(-0.9), F0 * (1 + expected[f"forward {scheme}"]), power=0.01)


@pytest.mark.parametrize("method", ["backward", "uniform", "initial"])
@pytest.mark.parametrize("seeds", [120, pytest.param(800, marks=pytest.mark.trial)])
def test_stderr_is_the_scatter_over_seeds(method, seeds):
    def run(seed):
        options = {"n_paths": 2000, "dt": 0.02, "rng": seed}
        if method == "backward":
            return bmc.backward(LORENTZ, -0.9, 0.1, **options)
        return bmc.forward(LORENTZ, 0.1, launch=method, **options)(-0.9)

    value, stderr = np.transpose([(f.value, f.stderr) for f in map(run, range(seeds))])
    assert value.std() / stderr.mean() == pytest.approx(1, abs=3.5 / math.sqrt(2 * seeds))
    assert abs(stats.pearsonr(value[1:], value[:-1])[0]) < 4 / math.sqrt(seeds)


def test_time_dependent_diffusion():
    problem = bmc.Problem(lambda x, t: 2 * t, lambda x: gaussian(x, 0.5))
    t = np.array([0.5, 1])
    assert_agrees(
        bmc.backward(problem, 0.3, t, dt=0.1, rng=0), gaussian(0.3, 0.5 + 2 * t**2), power=0.01
    )


def test_coefficients_are_read_in_reverse_time():
    # Heating comes before friction; the other order would leave a variance of 1.07.
    problem = bmc.Problem(
        lambda x, t: 1.0 if t < 0.5 else 0.0,
        lambda x: gaussian(x, 0.5),
        velocity=lambda x, t: 0.0 if t < 0.5 else -2 * x,
    )
    f = bmc.backward(problem, 0.2, 1, dt=2e-3, rng=0)
    assert_agrees(f, gaussian(0.2, 1.5 * math.exp(-2)), power=0.015, bias=0.002)


def test_friction():
    x = np.array([0, 1.0])
    assert_agrees(bmc.backward(FRICTION, x, 0.5, dt=1e-3, rng=0), friction(x, 0.5), power=0.03)


def test_sphere():
    f = bmc.backward(SPHERE, [0.1, 0.44], 0.05, n_paths=1e6, dt=5e-4, rng=0)
    assert_agrees(f, np.array([SPHERE_VALUES[0.1], SPHERE_VALUES[0.44]]), power=0.03, bias=1e-3)


def test_rotated_anisotropic_gaussian():
    x = [[0, 0, 0], [0.6, -0.4, 0.3], [0.6, 0.4, -0.3]]
    f = bmc.backward(ROTATED, x, 0.5, dt=2e-3, rng=0)
    assert_agrees(f, rotated(0.5).pdf(x), power=0.04, bias=0.003)


@pytest.mark.parametrize("diffusion", [(1, 0), [[1, 0], [0, 0]], lambda x, y: np.array([1, 0.0])])
def test_an_axis_without_diffusion(diffusion):
    # Kolmogorov's equation: y is carried along at the speed x.
    problem = bmc.Problem(
        diffusion, lambda x, y: np.cos(y), [LINE] * 2, velocity=lambda x, y: (0, x)
    )
    f = bmc.backward(problem, [0.5, 0.2], 1, dt=2e-3, n_paths=5e4, rng=0)
    assert_agrees(f, math.cos(0.3) * math.exp(-1 / 3), power=0.015, bias=0.002)


def test_a_tensor_of_rank_one():
    problem = bmc.Problem([[1, 2], [2, 4]], lambda x, y: np.cos(y - 2 * x), [LINE] * 2)
    assert_agrees(bmc.backward(problem, [0, 1], 1, dt=0.1, rng=0), math.cos(1), power=1e-9)


def test_six_dimensions():
    problem = bmc.Problem(
        0.05 * (np.eye(6) + 1),
        lambda *x: np.cos(sum(x)),
        [(0, 2 * math.pi)] * 6,
        walls=bmc.Periodic(),
    )
    f = bmc.backward(problem, [0.1] * 6, 0.5, dt=0.05, rng=0)
    assert_agrees(f, math.cos(0.6) * math.exp(-0.05 * 42 * 0.5), power=0.03)


def test_milstein_with_drift_and_on_separate_axes():
    problem = bmc.Problem(
        lambda x, y: (1 - x * x, 1 - y * y), lambda x, y: (1 + x) * (1 + y), [(-1, 1)] * 2
    )
    f = bmc.backward(problem, [0.5, -0.5], 0.2, dt=2e-3, scheme="milstein", rng=0)
    assert_agrees(f, 1 - 0.25 * math.exp(-0.8), power=0.01)
    # With D = x² the step multiplies x by a + b ζ + c (ζ² − 1), whose moments are known.
    moving = bmc.Problem(lambda x: x * x, lambda x: x * x, velocity=lambda x: x)
    f = bmc.backward(moving, 1, 0.2, dt=0.2, n_paths=2e6, scheme="milstein", rng=0)
    assert_agrees(f, (1.2**2 + 0.4 + 2 * 0.2**2) * math.exp(-0.2), power=0.005)


@pytest.mark.parametrize(
    "diffusion", [lambda x, y: 1 + y * y, lambda x, y: ((1 + x * x, 0.5), (0.5, 1))]
)
def test_milstein_is_refused_where_it_is_not_valid(diffusion):
    with pytest.raises(ValueError, match="'milstein' is not valid"):
        bmc.backward(
            bmc.Problem(diffusion, 1, [LINE] * 2), [1, 1], 1, dt=0.1, scheme="milstein", rng=0
        )


@pytest.mark.parametrize("unit", [1e-25, 1e-9, 1e9])
def test_any_units(unit):
    scaled = bmc.Problem(lambda x: unit**2 + x * x, lambda x: 2 + x / unit)
    f = bmc.backward(scaled, 0.5 * unit, 0.1, dt=1e-3, rng=0)
    assert_agrees(f, 2 + 0.5 * math.exp(0.2), power=0.003)


def test_tiny_values_keep_their_error_bar():
    plain, tiny = (
        bmc.backward(bmc.Problem(1, lambda x, a=a: a * np.cos(x)), 0, 0.1, dt=0.1, rng=0)
        for a in (1, 1e-200)
    )
    assert tiny.stderr * 1e200 == pytest.approx(plain.stderr)


@pytest.mark.parametrize("problem, x", [(DEEP_TAIL, 60), (bmc.Problem(1, lambda x: x > 9), 0)])
def test_a_few_carrying_paths_warn(problem, x):
    with pytest.warns(bmc.AccuracyWarning, match="few paths.*solve") as caught:
        bmc.backward(problem, x, 1, dt=0.01, rng=0)
    assert caught[0].filename == __file__


def test_points_broadcast_and_do_not_depend_on_each_other():
    x, t = np.linspace(-1, 0, 7), np.array([[0], [0.05], [0.1]])
    for n_paths in (1001, 70_000):
        f = bmc.backward(LORENTZ, x, t, n_paths=n_paths, dt=0.01, rng=3)
        one = bmc.backward(LORENTZ, x[4], 0.1, n_paths=n_paths, dt=0.01, rng=3)
        assert (one.value, one.stderr) == (f.value[2, 4], f.stderr[2, 4])
        assert np.array_equal(f.value[0], LORENTZ.initial(x)) and not f.stderr[0].any()


def test_estimate_is_frozen_and_prints_rounded():
    assert str(bmc.Estimate(1.773957, 0.00204)) == "1.7740 ± 0.0020"
    assert str(bmc.Estimate(4.6788e-14, 5.1e-17)) == "(4.6788 ± 0.0051)e-14"
    assert repr(bmc.Estimate([1.0, 20], [0.0996, 0])) == "Estimate([1.00 ± 0.10, 20 ± 0])"
    single = bmc.backward(LORENTZ, 0, 0.1, n_paths=1, rng=0)
    assert type(single.value) is float and math.isnan(single.stderr)
    with pytest.raises(AttributeError):
        single.value = 0


@pytest.mark.parametrize(
    "options", [{"velocity": lambda x: -3e4 * x}, {"loss": 1e6, "source": lambda x: 2 + np.cos(x)}]
)
def test_a_step_longer_than_the_problems_own_time_warns(options):
    with pytest.warns(bmc.AccuracyWarning, match="faster than one step"):
        bmc.backward(bmc.Problem(1, 1, **options), 0, 1e-4, n_paths=100, dt=1e-4, rng=0)
