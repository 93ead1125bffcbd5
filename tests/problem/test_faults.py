"""Coefficients that are bad somewhere, or only look so."""

import math

import numpy as np
import pytest

import bmclib as bmc

PLANE = [(-math.inf, math.inf)] * 2


def run(x=0.5, **options):
    problem = bmc.Problem(**{"diffusion": 1, "initial": 1, **options})
    return bmc.backward(problem, x, 0.5, n_paths=2000, dt=0.005, rng=0)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"diffusion": lambda x: 1.0 if x < 1 else -1.0}, r"diffusion is negative \(-1\)"),
        ({"diffusion": lambda x: 1.0 if x < 1 else math.nan}, "diffusion is NaN or infinite"),
        ({"diffusion": lambda x: 1.0 if x < 1 else math.inf}, "diffusion is NaN or infinite"),
        ({"velocity": lambda x: np.sqrt(1 - x)}, "velocity is NaN"),
        ({"loss": lambda x: 0.0 if x < 1 else math.inf}, "loss is NaN or infinite"),
        ({"source": lambda x: np.log(1 - x)}, "source is NaN"),
        ({"jacobian": lambda x: 1.0 if x < 1 else -1.0}, "jacobian is not positive"),
        ({"domain": (0, 1), "walls": bmc.Absorbing(lambda x: np.log(1 - x))}, "wall is -inf"),
    ],
)
def test_the_error_names_coefficient_place_and_time(options, words):
    with pytest.raises(ValueError, match=rf"{words}.* at x = 1[.\d]*, t = 0\.\d+"):
        run(**options)


@pytest.mark.parametrize(
    "tensor, words",
    [
        (lambda x, y: [[1, 0.5], [0.4, 1]], "not symmetric"),
        (lambda x, y: [[1, 2], [2, 1]], "not positive semidefinite"),
        ([[0, 0.1], [0.1, 1]], "not positive semidefinite"),
        (lambda x, y: (1, -1), "negative"),
    ],
)
def test_a_bad_tensor(tensor, words):
    with pytest.raises(ValueError, match=rf"diffusion is {words}.* at x = \(0, 0\), t = "):
        run([0, 0], diffusion=tensor, domain=PLANE)


def test_no_path_is_dropped_for_a_bad_initial_value():
    with pytest.raises(ValueError, match="initial is nan at x = -"):
        run(initial=np.sqrt)


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="overflowed"):
        run(loss=-1e4)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_reading_past_an_array_is_an_error():
    levels = np.ones(2)
    with pytest.raises(ValueError, match="loss is NaN or infinite at x = "):
        run(loss=lambda x: levels[int(x)], diffusion=lambda x: 1 + 0 * x)


@pytest.mark.parametrize("diffusion", [np.sqrt, lambda x: x**1.5, lambda x: math.sqrt(x * (1 - x))])
def test_nothing_is_evaluated_outside_the_domain_or_the_times(diffusion):
    loss = lambda x, t: 0 * np.sqrt(t) * np.sqrt(0.5 - t) * np.sqrt(1 - x)
    assert (run([0, 0.5, 1], diffusion=diffusion, loss=loss, domain=(0, 1)).value == 1).all()


@pytest.mark.parametrize(
    "name, given",
    [
        ("diffusion", lambda x: 1.0 if x < 0.3 else 4.0),
        ("diffusion", lambda x: 1 + x + (0.1 if x > 0.3 else 0)),
        ("diffusion", bmc.Table([0, 0.3, 0.30001, 1], [1, 1, 4, 4])),
        ("jacobian", lambda x: 1.0 if x < 0.3 else 2.0),
        ("velocity", lambda x: np.sign(x - 0.3)),
    ],
)
def test_a_jump_is_named(name, given):
    with pytest.warns(bmc.AccuracyWarning, match=rf"{name} has a jump near x = 0\.(3|29)"):
        run(domain=(0, 1), **{name: given})


def test_a_jump_across_a_periodic_seam_or_in_solve_is_named_too():
    with pytest.warns(bmc.AccuracyWarning, match="diffusion has a jump"):
        run(diffusion=lambda x: 1 + x, domain=(0, 1), walls=bmc.Periodic())
    with pytest.warns(bmc.AccuracyWarning, match="diffusion has a jump"):
        f = bmc.solve(bmc.Problem(lambda x: 1.0 if x < 0.3 else 4.0, np.cos), 0, 0.1, rng=0)
    assert not f.converged


@pytest.mark.parametrize("diffusion", [lambda x: abs(x - 0.3), lambda x: 2 + np.tanh(20 * x - 6)])
def test_a_kink_or_a_slope_is_no_jump(diffusion):
    assert run(diffusion=diffusion, domain=(0, 1)).value == 1
