import dataclasses
import math

import numpy as np
import pytest
from cases import PLANE, assert_solved, gaussian, linear_density
from reference import assert_agrees

import bmclib as bmc


def test_multiplicative_noise_keeps_its_steady_density():
    steady = lambda x: 2 / np.pi / (1 + x * x) ** 2
    problem = bmc.Problem.from_sde(lambda x: -x, lambda x: np.sqrt(1 + x * x), steady)
    x = np.array([0, 3])
    assert_solved(bmc.solve(problem, x, 2, rtol=3e-3, rng=0), steady(x), 3e-3)
    assert_agrees(bmc.backward(problem, 1, 0.3, dt=1e-3, rng=0), steady(1), power=0.02, bias=0.002)


def test_a_square_root_noise_on_its_wall():
    gamma = lambda x: x**-0.5 * np.exp(-x)
    problem = bmc.Problem.from_sde(
        lambda x: 0.5 - x, lambda x: np.sqrt(2 * x), gamma, (0, math.inf)
    )
    assert_solved(bmc.solve(problem, 0.3, 3, rtol=3e-3, rng=0), gamma(0.3), 3e-3)


@pytest.mark.parametrize("noise", [1.5, (1, 2), [[1, 0.5, 0], [0, -1, 1]], [[1], [0.5]]])
def test_each_shape_of_noise(noise):
    friction, rows = (
        np.array([[1, 1], [-1, 2]]),
        noise if np.ndim(noise) == 2 else np.eye(2) * noise,
    )
    initial = lambda x, y: gaussian(x, 1) * gaussian(y, 1)
    problem = bmc.Problem.from_sde(lambda *x: -friction @ np.array(x), noise, initial, PLANE)
    truth = linear_density((1, -1), 1, friction, np.inner(rows, rows) / 2, (0, 0), np.eye(2))
    assert_solved(bmc.solve(problem, (1, -1), 1, rtol=0.01, rng=0), truth, 0.01)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_noise_that_is_not_compiled_and_a_problem_that_is_copied():
    noise = lambda x: float(str(float(0.4 * x)))
    growth = bmc.Problem.from_sde(lambda x: 0.1 * x, noise, domain=(0, math.inf))
    lognormal = lambda x, t: gaussian(np.log(x), 0.16 * t, 0.02 * t) / x
    problem = dataclasses.replace(growth, initial=lambda x: lognormal(x, 1))
    f = bmc.backward(problem, 1.2, 0.5, n_paths=1500, dt=0.05, rng=0)
    assert_agrees(f, lognormal(1.2, 1.5), power=0.07, bias=0.01)


@pytest.mark.parametrize(
    "drift, noise, words",
    [
        ((0, 0), (1, 1, 1), "noise must give"),
        ((0, 0), lambda x, y: [[1, 0]] * 3, "noise must give"),
        ((0, 0), [[1, 0], [1]], "rows of noise"),
        (1, 1, "drift must give 2"),
        (lambda x: 0, 1, "drift must take 2"),
    ],
)
def test_a_wrong_shape_is_named(drift, noise, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bmc.Problem.from_sde(drift, noise, domain=PLANE)
