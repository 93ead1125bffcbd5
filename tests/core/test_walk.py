import pickle

import numpy as np
import pytest
from reference import F0, SIGNED_ERRORS, assert_agrees
from steps import brownian, clipped

import bmclib as bmc
from bmclib.lorentz import euler, milstein, walk

WAVE = bmc.Walk(brownian, lambda x: 2 + np.cos(x), (0, np.pi))


def wave(x, t):
    return 2 + np.exp(-t) * np.cos(x)


@pytest.mark.parametrize("column, step", [(0, euler), (1, clipped), (2, milstein)])
def test_backward_has_the_bias_of_its_step(column, step):
    f = walk(step).backward(-0.9, 0.1, dt=0.02, n_paths=2e6, rng=0)
    assert_agrees(f, F0 * (1 + SIGNED_ERRORS[0.02][column]), power=0.002)


@pytest.mark.parametrize("launch", ["uniform", "even", "initial"])
def test_forward_has_the_bias_of_its_step_with_any_launch(launch):
    f = walk().forward(0.1, dt=0.02, n_paths=2e6, launch=launch, rng=0)(-0.9)
    assert_agrees(f, F0 * (1 + SIGNED_ERRORS[0.02][3]), power=0.012)


def test_an_even_launch_is_equally_spaced():
    assert set(WAVE.forward(0, dt=1, n_paths=70_000, n_bins=7, launch="even", rng=0).counts) == {
        1e4
    }


def test_points_and_times_broadcast_and_do_not_affect_each_other():
    x, t = np.linspace(0, np.pi, 5), np.array([[0.7], [0], [0.2]])
    run = {"dt": 0.1, "n_paths": 5000, "rng": 0}
    f = WAVE.backward(x, t, **run)
    assert_agrees(f, wave(x, t), power=0.03)
    assert f[2, 3].value == WAVE.backward(x[3], 0.2, **run).value and not f[1].stderr.any()
    assert WAVE.backward([], 1, **run).value.shape == (0,)


def test_the_standard_error_is_the_scatter():
    run = {"dt": 0.5, "n_paths": 500, "rng": np.random.default_rng(0)}
    for method in lambda: WAVE.backward(1, 1, **run), lambda: WAVE.forward(1, **run)(1):
        runs = [method() for _ in range(800)]
        scatter = np.std([f.value for f in runs])
        assert np.mean([f.stderr for f in runs]) == pytest.approx(scatter, rel=4 / np.sqrt(1600))


@pytest.mark.parametrize(
    "jump, end", [(0.25, 0.75), (1, 0.5), (-1.75, 0.75), (7.25, 0.25), (-20.25, 0.25)]
)
def test_a_step_is_mirrored_until_it_is_inside(jump, end):
    hop = bmc.Walk(lambda x, dt, zeta: x + dt * np.sign(jump), np.cos, (0, 1))
    assert hop.paths(0.5, abs(jump), dt=abs(jump), rng=0)[-1] == end


def test_the_paths_are_those_of_backward():
    paths = walk().paths(np.full(700, -0.9), 0.1, dt=0.009, rng=3)
    f = walk().backward(-0.9, 0.1, dt=0.009, n_paths=700, rng=3)
    assert paths.shape == (13, 700) and (paths[0] == -0.9).all() and abs(paths).max() <= 1
    assert walk().initial(paths[-1]).mean() == pytest.approx(f.value, rel=1e-12)
    kicks = np.diff(bmc.Walk(brownian, np.cos).paths(np.zeros(700), 10, dt=0.5, rng=3), axis=0)
    assert kicks.std(axis=1) == pytest.approx(np.ones(20), abs=4.5 / np.sqrt(1400))


def test_a_small_sample_warns_and_keeps_its_error():
    rare = bmc.Walk(brownian, lambda x: x > 3.9, (-4, 4))
    with pytest.warns(bmc.AccuracyWarning, match="a few paths.* x = 1"):
        assert 0 < rare.backward(1, 0.5, dt=0.5, n_paths=2000, rng=0).stderr < 0.01
    with pytest.warns(bmc.AccuracyWarning, match="a few particles"):
        rare.forward(0.5, dt=0.5, n_paths=500, rng=0)


def test_a_full_bin_that_owes_its_value_to_a_few_heavy_particles_warns():
    wide = bmc.Walk(brownian, lambda x: np.exp(-(x**2)), (-20, 20))
    tail = wide.forward(1, dt=0.1, n_bins=4, window=(8, 12), rng=1)
    with pytest.warns(bmc.AccuracyWarning, match="too few"):
        tail(10.5)
    assert tail.counts.min() > 1000


@pytest.mark.parametrize("middle", [0, 0.37])
def test_no_launch_is_drawn_from_a_box_of_a_few_cells(middle):
    box = bmc.Walk(brownian, lambda x: abs(x - middle) < 1e-3, (-10, 10))
    with pytest.raises(ValueError, match="cannot resolve initial"):
        box.forward(1, dt=0.1, launch="initial", rng=0)


def test_a_walk_of_importable_functions_can_be_stored():
    again, run = pickle.loads(pickle.dumps(walk())), {"dt": 0.05, "n_paths": 99, "rng": 0}
    assert again.backward(0, 0.1, **run).value == walk().backward(0, 0.1, **run).value


@pytest.mark.parametrize(
    "method, name, value, words",
    [
        ("backward", "x", 4, "x = 4 lies outside"),
        ("backward", "x", np.nan, "x must be finite"),
        ("backward", "t", -1, "t must be"),
        ("backward", "dt", 0, "dt must be greater than 0"),
        ("backward", "dt", 1e-15, "limit of 1,000,000,000"),
        ("backward", "n_paths", 2.5, "n_paths must be a whole number"),
        ("backward", "n_paths", 1e20, "n_paths .* limit"),
        ("backward", "workers", "all", "workers must be"),
        ("backward", "progress", "yes", "progress must be"),
        ("forward", "rng", -1, "rng must be"),
        ("forward", "launch", "random", "launch must be"),
        ("forward", "window", (3, 4), "window = 4 lies outside"),
        ("forward", "n_bins", 1e7, "n_bins .* limit"),
        ("paths", "dt", 1e-9, "paths .* limit of 100,000,000"),
    ],
)
def test_bad_arguments_are_named(method, name, value, words):
    place = {"backward": {"x": 1}, "forward": {}, "paths": {"start": 1}}[method]
    with pytest.raises((ValueError, TypeError), match=words):
        getattr(WAVE, method)(**{**place, "t": 0.5, "dt": 0.1, "rng": 0, name: value})


def test_forward_needs_a_finite_domain():
    with pytest.raises(ValueError, match="domain as a finite pair"):
        bmc.Walk(brownian, np.cos).forward(1, dt=0.1, window=(0, 1), rng=0)
