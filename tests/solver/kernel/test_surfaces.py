"""Curved and moving walls."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from cases import PLANE, SPHERE_VALUES, assert_first_order, assert_solved
from reference import assert_agrees
from scipy import special

import bmclib as bmc

COLD, CLOSED = bmc.Absorbing(), bmc.Reflecting()
disc = lambda x, y: 1 - x * x - y * y
K = 2.0
mode = lambda x, y: special.j0(K * np.sqrt(x * x + y * y))
ORDER_CASES = {
    "absorbing": bmc.Absorbing(lambda x, y, t: mode(x, y) * np.exp(-K * K * t)),
    "robin": bmc.Robin(K * special.j1(K) / special.j0(K)),
    "flux": bmc.Flux(lambda x, y, t: -K * special.j1(K) * np.exp(-K * K * t)),
}


@pytest.mark.parametrize("kind, fewest", [("absorbing", 8), ("robin", 8), ("flux", 10)])
def test_steps_close_in_at_first_order(kind, fewest):
    problem = bmc.Problem(1, mode, PLANE, surfaces=[bmc.Surface(disc, ORDER_CASES[kind])])
    truth = mode(0.5, 0.3) * math.exp(-0.8)
    assert_first_order(problem, (0.5, 0.3), 0.2, truth, fewest, 300_000)


@pytest.mark.trial
@pytest.mark.parametrize("kind, fewest, n_paths", [("absorbing", 8, 4e6), ("flux", 10, 1e7)])
def test_order_in_dt(kind, fewest, n_paths):
    """A Robin wall's bias is too small to measure against the truth: only the gaps show it."""
    problem = bmc.Problem(1, mode, PLANE, surfaces=[bmc.Surface(disc, ORDER_CASES[kind])])
    dts = 0.2 / fewest / np.array([1, 2, 4])
    runs = [bmc.backward(problem, (0.5, 0.3), 0.2, dt=dt, n_paths=n_paths, rng=1) for dt in dts]
    errors = np.array([abs(f.value - mode(0.5, 0.3) * math.exp(-0.8)) for f in runs])
    noise = runs[-1].stderr / errors[-1] / np.log(4)
    assert (
        noise < 0.12 and abs(np.polyfit(np.log(dts), np.log(errors), 1)[0] - 1) < 0.15 + 3 * noise
    )


@pytest.mark.parametrize(
    "inside", [disc, lambda x, y: 1e-9 * np.expm1(2 * disc(x, y)), lambda x, y: 1 - np.hypot(x, y)]
)
def test_no_flux_with_a_flow_and_a_tensor_whatever_the_level(inside):
    tensor, steady = np.array([[1, 0.5], [0.5, 0.6]]), lambda x, y: np.exp(x - 2 * y)
    problem = bmc.Problem(
        tensor, steady, PLANE, velocity=tensor @ [1, -2], surfaces=[bmc.Surface(inside, CLOSED)]
    )
    f = bmc.backward(problem, [(0.6, -0.8), (0, 0.9)], 0.2, dt=5e-4, n_paths=1e5, rng=0)
    assert_agrees(f, np.exp([2.2, -1.8]), power=0.025, bias=0.005)


def test_ubers_sphere_in_cartesian_coordinates():
    square, radii = lambda x, y, z: x * x + y * y + z * z, [0.44, 0.64, 0.98]
    problem = bmc.Problem(
        0.1, lambda *x: np.exp(-square(*x) / 0.02), [PLANE[0]] * 3, loss=-2.5,
        source=lambda *x: 1e-6 / (1 + np.sqrt(square(*x))),
        surfaces=[bmc.Surface(lambda *x: 1 - square(*x), bmc.Robin(0.5))],
    )  # fmt: skip
    f = bmc.solve(problem, np.outer(radii, [2 / 3, -1 / 3, 2 / 3]), 0.05, rtol=0.01, rng=0)
    assert_solved(f, np.array([SPHERE_VALUES[r] for r in radii]), 0.01, 2e-3)


def test_the_limit_in_an_l_with_its_corner():
    notch = bmc.Surface(lambda x, y: max(-x, y), COLD)
    problem = bmc.Problem(1, 0, [(-1, 1)] * 2, source=1, walls=COLD, surfaces=[notch])
    f = bmc.solve(problem, (-0.5, 0.5), math.inf, rtol=0.01, rng=0)
    assert_solved(f, 0.131053, 0.01)  # by a grid


def test_between_two_circles_by_exits_and_by_expectation():
    inner, outer = (bmc.Surface(s, COLD) for s in (lambda x, y: -disc(2 * x, 2 * y), disc))
    problem, truth = (
        bmc.Problem(1, domain=PLANE, surfaces=[inner, outer]),
        math.log(1.4) / math.log(2),
    )
    leaving = pickle.loads(pickle.dumps(bmc.exits(problem, (0.7, 0), math.inf, dt=2e-4, rng=0)))
    assert_agrees(leaving.probability(outer), truth, power=0.015, bias=0.002)
    paid = bmc.expectation(
        problem, (0.7, 0), math.inf, on_exit=lambda x, y: disc(x, y) < 0.3, rtol=0.01, rng=0
    )
    assert_solved(paid, truth, 0.01)
    with pytest.raises(ValueError, match="one of the problem's Absorbing surfaces"):
        leaving.probability(bmc.Surface(disc, COLD))


def test_a_moving_wall_by_every_method():
    """Behind a wall that advances at speed 1, f = 1 − exp(t − x) keeps its shape."""
    wave, run = lambda x, t=0: 1 - np.exp(t - x), {"dt": 1e-3, "rng": 0}
    problem = bmc.Problem(1, lambda x: wave(x), surfaces=[bmc.Surface(lambda x, t: x - t, COLD)])
    assert_agrees(bmc.backward(problem, 1, 0.5, **run), wave(1, 0.5), power=0.015, bias=0.002)
    assert_solved(bmc.solve(problem, 1, 0.5, rtol=3e-3, rng=0), wave(1, 0.5), 3e-3)
    histogram = bmc.forward(
        problem, 0.5, n_bins=1, window=(0.9, 1.1), launch=(-1, 6), n_paths=6e5, **run
    )
    assert_agrees(histogram(1), wave(1, 0.5), power=0.06, bias=0.005)
    assert_agrees(bmc.gradient(problem, 1, 0.5, **run), math.exp(-0.5), power=0.15, bias=0.01)
    assert all(bmc.solve(problem, 0.5, 0.5, rng=seed).value == 0 for seed in range(60))


def test_a_table_for_a_level_a_periodic_box_and_other_processes():
    grid = np.linspace(0, 1, 41)
    level = bmc.Table((grid, grid), np.hypot(grid[:, None] - 0.5, grid - 0.5) - 0.25)
    problem = bmc.Problem(
        1, 1, [(0, 1)] * 2, walls=bmc.Periodic(), surfaces=[bmc.Surface(level, bmc.Flux(1))]
    )
    f = bmc.backward(problem, (0.05, 0.05), 1, dt=2e-4, n_paths=4000, rng=0)
    later = bmc.backward(problem, (0.05, 0.05), 2, dt=2e-4, n_paths=4000, rng=1)
    gain = bmc.Estimate(later.value - f.value, math.hypot(f.stderr, later.stderr))
    assert_agrees(gain, math.pi / 2 / (1 - math.pi / 16), power=0.05, bias=0.005)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        runs = [
            bmc.solve(problem, (0.1, 0.5), 0.02, rtol=0.03, rng=0, workers=w) for w in (pool, 1)
        ]
    assert runs[0].value == runs[1].value


def test_the_default_step_suits_a_small_ball():
    ball = bmc.Surface(lambda x, y, z: 1e-12 - x * x - y * y - z * z, COLD)
    problem = bmc.Problem(1e-9, domain=[PLANE[0]] * 3, surfaces=[ball])
    leaving = bmc.exits(problem, (0, 0, 0), math.inf, n_paths=2e4, rng=0)
    assert_agrees(leaving.time, 1e-3 / 6, power=0.04, bias=0.01)


@pytest.mark.parametrize(
    "inside, wall, words",
    [
        (lambda x, y: -1 - x * x, COLD, r"outside the domain: surfaces\[0\].inside is -1"),
        (lambda x, y: x * x + y * y < 1, COLD, "slope"),
        (lambda x, y: disc(x, y) ** 3, COLD, "slope"),
        (lambda x, y: np.cbrt(disc(x, y)), CLOSED, "slope"),
        (lambda x, y: np.sqrt(disc(x, y)), CLOSED, r"surfaces\[0\].inside is NaN"),
        (lambda x, y, t: disc(x, y) + t, CLOSED, "only an Absorbing surface may move"),
        (1, COLD, "inside must be a function"),
        (disc, bmc.Periodic(), "wall must be one of"),
    ],
)
def test_bad_input_is_named(inside, wall, words):
    with pytest.raises((ValueError, TypeError), match=words):
        problem = bmc.Problem(1, 1, PLANE, surfaces=[bmc.Surface(inside, wall)])
        bmc.backward(problem, (0.1, 0), 0.5, dt=1e-3, n_paths=100, rng=0)


@pytest.mark.parametrize(
    "diffusion, inside, words",
    [
        (1, lambda x, y: abs(x - 0.3) - 1e-6, "so thin"),
        (lambda x, y: abs(disc(x, y)), disc, "diffusion vanishes across"),
    ],
)
def test_what_steps_cannot_follow_is_named(diffusion, inside, words):
    problem = bmc.Problem(diffusion, 1, PLANE, surfaces=[bmc.Surface(inside, COLD)])
    with pytest.warns(bmc.AccuracyWarning, match=words):
        assert not bmc.solve(problem, (0.1, 0), 0.5, rtol=0.05, rng=0).converged


def test_a_reflection_in_a_surface_that_bends_within_a_step_is_doubted():
    problem = bmc.Problem(1, mode, PLANE, surfaces=[bmc.Surface(disc, ORDER_CASES["flux"])])
    with pytest.warns(bmc.AccuracyWarning, match="bends too much"):
        bmc.backward(problem, (0.5, 0.3), 0.2, dt=0.05, n_paths=1e4, rng=0)


@pytest.mark.parametrize("radius, x", [(3e-3, 6e-3), (3e-3, 0.1), (1e-4, 2e-4), (1e-4, 0.1)])
def test_a_grain_that_is_far_smaller_than_a_step_gets_a_warning(radius, x):
    grain = bmc.Surface(lambda x, y, z: x * x + y * y + z * z - radius**2, bmc.Absorbing(1))
    problem = bmc.Problem(1, domain=[(-np.inf, np.inf)] * 3, surfaces=[grain])
    with pytest.warns(bmc.AccuracyWarning, match="steps jump over it"):
        bmc.backward(problem, [x, 0, 0], 0.02, n_paths=2000, dt=1e-4, rng=0)
