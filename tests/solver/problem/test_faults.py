"""Coefficients that are bad somewhere, or only look so."""

import math

import numpy as np
import pytest
from reference import assert_agrees

import bmclib as bmc
from bmclib.paper.galerkin import grid_solution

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
        (
            {"domain": (0, 1), "walls": bmc.Absorbing(lambda x: np.log(1 - x))},
            "wall.s value is -inf",
        ),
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


def test_reading_past_an_array_is_an_error():
    levels = np.ones(2)
    with pytest.raises(ValueError, match="loss fails at x = .*IndexError"):
        run(loss=lambda x: levels[int(x)], diffusion=lambda x: 1 + 0 * x)


@pytest.mark.parametrize("diffusion", [np.sqrt, lambda x: x**1.5, lambda x: math.sqrt(x * (1 - x))])
def test_nothing_is_evaluated_outside_the_domain_or_the_times(diffusion):
    loss = lambda x, t: 0 * np.sqrt(t) * np.sqrt(0.5 - t) * np.sqrt(1 - x)
    assert (run([0, 0.5, 1], diffusion=diffusion, loss=loss, domain=(0, 1)).value == 1).all()


@pytest.mark.parametrize(
    "name, given",
    [
        ("diffusion", lambda x: 0.0 if x < 0.3 else 4.0),
        ("diffusion", lambda x, t: 1 + x + (0.1 if x > 0.3 + t / 1e4 else 0)),
        ("jacobian", lambda x, t: 1.0 if x < 0.3 + t / 1e4 else 2.0),
        ("velocity", lambda x, t: np.sign(x - 0.3 - t / 1e4)),
    ],
)
def test_a_jump_that_is_no_interface_is_named(name, given):
    with pytest.raises(ValueError, match=rf"{name} has a jump near x = 0\.(3|29)"):
        run(domain=(0, 1), **{name: given})


def test_a_jump_across_a_periodic_seam_or_in_solve_is_named_too():
    with pytest.raises(ValueError, match="diffusion has a jump"):
        run(diffusion=lambda x: 1 + x, domain=(0, 1), walls=bmc.Periodic())
    with pytest.warns(bmc.AccuracyWarning, match="diffusion has a jump"):
        f = bmc.solve(bmc.Problem(lambda x, t: 1.0 if x < 0.3 + t else 4.0, np.cos), 0, 0.1, rng=0)
    assert not f.converged


@pytest.mark.parametrize("diffusion", [lambda x: abs(x - 0.3), lambda x: 2 + np.tanh(20 * x - 6)])
def test_a_kink_or_a_slope_is_no_jump(diffusion):
    assert bmc.backward(bmc.Problem(diffusion, 1, (0, 1)), 0.5, 0.1, n_paths=2000, rng=0).value == 1


def test_a_thin_layer_is_named_by_backward_and_resolved_by_solve():
    problem = bmc.Problem(lambda x: 0.55 + 0.45 * np.tanh((x - 0.5) / 0.005), lambda x: x, (0, 1))
    with pytest.warns(bmc.AccuracyWarning, match=r"within one step near x = 0\.(49|50)"):
        bmc.backward(problem, 0.45, 0.02, dt=1e-4, n_paths=1000, rng=0)
    truth = grid_solution(problem, 0.02, [np.linspace(0, 1, 801)], steps=100)([0.45])
    f = bmc.solve(problem, 0.45, 0.02, rtol=3e-3, rng=0)
    assert abs(f.value - truth) <= f.error


def test_a_radius_that_starts_just_off_zero_is_named():
    ball = bmc.Problem(1, np.sinc, (1e-6, 1), jacobian=lambda r: r * r)
    with pytest.raises(ValueError, match="default dt.*jacobian nearly vanishes"):
        bmc.backward(ball, 1e-6, 0.05, n_paths=1000, rng=0)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_a_path_may_start_where_the_slope_of_d_is_infinite(scheme):
    problem = bmc.Problem(lambda x: np.sqrt(x * (1 - x)), lambda x: x, (0, 1))
    edges = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    truth = grid_solution(problem, 0.05, [edges], steps=100)([[0], [1]])
    f = bmc.backward(problem, [0, 1], 0.05, dt=1e-5, n_paths=1.5e4, scheme=scheme, rng=0)
    assert_agrees(f, truth, power=0.05)


def test_a_heap_against_a_wall_is_named_by_backward_and_found_by_solve():
    problem = bmc.Problem(1e-3, 1, (0, 1), velocity=1)
    with pytest.raises(ValueError, match="heaps f against the wall at 1"):
        bmc.backward(problem, 1, 0.01, rng=0)
    f = bmc.solve(problem, 1, 0.01, rtol=0.02, rng=0)
    assert abs(f.value - 12) <= f.error  # 2 + v² t / D, to 5e-4


def test_an_empty_bin_is_named():
    histogram = bmc.forward(
        bmc.lorentz.problem(t0=0.1), 0.01, launch="initial", n_paths=2000, dt=1e-2, rng=0
    )
    assert histogram(-0.9).value > 0
    with pytest.warns(bmc.AccuracyWarning, match="too few, ended near x = 0.9"):
        histogram([-0.9, 0.9])


def test_comparisons_add_up_as_in_python():
    stairs = bmc.Problem(1, lambda x: (x > 0.2) + (x > 0.5), (0, 1))
    assert bmc.backward(stairs, [0.1, 0.9, 0.3], 0, n_paths=2, rng=0).value.tolist() == [0, 2, 1]


def test_a_vectorised_function_is_unwrapped():
    slope = lambda x: 1 + x if x > 0 else 1.0
    plain, wrapped = (
        run(diffusion=d, initial=np.cos, domain=(0, 1)) for d in (slope, np.vectorize(slope))
    )
    assert plain.value == wrapped.value
