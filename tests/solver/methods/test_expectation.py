import math

import numpy as np
import pytest
from cases import PLANE, assert_solved, gaussian
from scipy import special

import bmclib as bmc

COLD = bmc.Absorbing()


def expects(problem, x, t, truth, rtol=0.01, **options):
    found = bmc.expectation(problem, x, t, rtol=rtol, rng=0, **options)
    assert_solved(found, np.array(truth), rtol, 1e-5)
    return found


def test_a_call_in_hestons_model_with_a_high_strike():
    """The price is from the characteristic function.

    A guide that ignores the variance underrates it, and must be dropped.
    """
    pull, level, shake, rho = 1.5768, 0.0398, 0.5751, -0.5711
    problem = bmc.Problem.from_sde(
        lambda x, v: (-v / 2, pull * (level - v)),
        lambda x, v: np.sqrt(v) * np.array([[1, 0], [rho * shake, shake * math.sqrt(1 - rho**2)]]),
        domain=[PLANE[0], (0, math.inf)],
    )
    call = lambda x, v: max(np.exp(x) - 115, 0)
    expects(problem, (math.log(100), 0.0175), 1, 0.92115, 0.03, at_end=call)


def test_a_rare_exit():
    flow = lambda x: 4 * x * (1 - x * x)
    problem = bmc.Problem.from_sde(flow, math.sqrt(0.1), domain=(-math.inf, 1), walls=COLD)
    guide = expects(problem, -1, 2.5, 1.40815e-9, on_exit=1).guide  # by a grid
    assert guide(-1) == pytest.approx(math.log(1.4e-9), abs=0.3) and guide(-1, t=2) < -25


def test_a_small_window_in_a_wall_still_pays():
    problem = bmc.Problem(1, domain=[PLANE[0], (0, math.inf)], walls=COLD)
    window = lambda x, y: abs(x - 0.3) < 0.01
    truth = 0.02 * 0.2 / (math.pi * 0.13) * math.exp(-0.13 / 4)
    expects(problem, (0, 0.2), 1, truth, 0.1, on_exit=window)


def test_ruin_when_most_drift_away():
    problem = bmc.Problem(0.5, domain=(0, math.inf), velocity=1, walls=COLD)
    expects(problem, [1, 5], math.inf, np.exp([-2, -10]), on_exit=1)


def test_a_discount_as_a_loss_or_as_a_pay_that_falls_in_time():
    slab, truth = {"diffusion": 1, "domain": (-1, 1), "walls": COLD}, 1 / math.cosh(2)
    expects(bmc.Problem(**slab, loss=4), 0, math.inf, truth, on_exit=1)
    expects(bmc.Problem(**slab), 0, math.inf, truth, on_exit=lambda x, t: np.exp(-4 * t))


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
@pytest.mark.parametrize("plain", [np.array, lambda t: np.ldexp(*np.frexp(t))])
def test_time_runs_forward_for_each_end_and_by_any_route(plain):
    problem = bmc.Problem(0.1, velocity=lambda x, t: plain(t) - x)
    t = np.array([0.5, 2])
    expects(problem, 1, t, t - 1 + 2 * np.exp(-t), 0.03, at_end=lambda x: x)


def test_it_is_solve_where_the_equation_is_its_own_adjoint():
    pay = lambda x, y: 1 + x * y
    problem = bmc.Problem(
        lambda x, y: ((1 + x, 0.3), (0.3, 1 + y)), pay, [(0, 1)] * 2, loss=lambda x, y: x,
        walls=[(bmc.Absorbing(2), bmc.Robin(1)), bmc.Reflecting()],
    )  # fmt: skip
    f = bmc.solve(problem, (0.6, 0.3), 0.1, rtol=3e-3, rng=1)
    mean = expects(problem, (0.6, 0.3), 0.1, f.value, 3e-3, at_end=pay, on_exit=2)
    assert abs(mean.value - f.value) < math.hypot(mean.error, f.error) * 1.5


def test_the_mean_in_a_steady_state_and_at_the_start():
    spring = bmc.Problem(1, lambda x: gaussian(x, 1), velocity=lambda x: -x, source=7)
    expects(spring, 3, math.inf, 2, at_end=lambda x: 1 + x * x)
    assert bmc.expectation(spring, 3, 0, at_end=np.square, rng=0).value == 9


def test_to_a_particle_an_inflow_is_nothing_and_an_outflow_takes_it():
    fed = bmc.Problem(1, domain=(0, 1), walls=(bmc.Flux(3), bmc.Robin(math.tan(1), ambient=5)))
    expects(fed, 0.5, 0.3, math.cos(0.5) * math.exp(-0.3), at_end=np.cos)
    pipe = bmc.Problem(1, domain=(0, 1), velocity=1, walls=(COLD, bmc.ZeroGradient()))
    expects(pipe, 0.5, math.inf, math.exp(-0.5), on_exit=1)


def test_runaway_electrons_against_the_push():
    """The reference is by upwind differences on 600 × 160 cells and half that, extrapolated."""
    problem = bmc.Problem(
        lambda u, mu: (0, (1 - mu**2) / u**2), domain=[(1, 12), (-1, 1)],
        velocity=lambda u, mu: (-mu * u - 1 / u, mu**2 - 1), walls=[COLD, bmc.Reflecting()],
    )  # fmt: skip
    expects(problem, (2, 1), math.inf, 0.02444, 0.06, on_exit=lambda u, mu: u > 6)


@pytest.mark.parametrize(
    "options, pays, words",
    [
        ({}, {"on_exit": 1}, "on_exit is never paid"),
        ({}, {"at_end": "x"}, "at_end must be"),
        ({"walls": COLD}, {"on_exit": lambda x, y: 1}, "on_exit must take 1"),
        ({"walls": COLD}, {"on_exit": lambda x, t: np.log(x)}, "on_exit is -inf at x = 0"),
        (
            {"walls": bmc.ZeroGradient(), "velocity": 1},
            {"at_end": 1},
            "enters through ZeroGradient",
        ),
        ({"walls": bmc.ZeroGradient(), "velocity": np.cos}, {"at_end": 1}, "enters through Zero"),
        ({"loss": lambda x, t: np.sqrt(0.1 - t)}, {"at_end": 1}, r"loss is NaN.* t = 0\.[1-9]"),
    ],
)
def test_bad_input_is_named(options, pays, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bmc.expectation(bmc.Problem(1, domain=(0, 1), **options), 0.5, 1, rng=0, **pays)


def test_a_harmful_allele_rarely_takes_over():
    """Kimura's formula. Both walls absorb, and on both D vanishes."""
    noise = lambda p: np.sqrt(p * (1 - p))
    problem = bmc.Problem.from_sde(lambda p: -5 * p * (1 - p), noise, domain=(0, 1), walls=COLD)
    truth = math.expm1(0.1) / math.expm1(10)
    assert expects(problem, 0.01, math.inf, truth, on_exit=lambda p: p > 0.5).steps < 1e8


@pytest.mark.parametrize("drift", [-2, -0.5, 0, 0.6])
@pytest.mark.parametrize("x", [1e-3, 0.5])
def test_surviving_beside_a_wall_where_the_noise_dies(drift, x):
    noise = lambda x: np.sqrt(2 * x)
    problem = bmc.Problem.from_sde(drift, noise, domain=(0, math.inf), walls=COLD)
    expects(problem, x, 1, special.gammainc(1 - drift, x), at_end=1)


def test_a_limit_that_runs_out_of_time_keeps_its_best_guess(time_for):
    problem = bmc.Problem(1, domain=(0, 1), walls=COLD)
    time_for(6)
    with pytest.warns(bmc.AccuracyWarning, match="ran out"):
        found = bmc.expectation(problem, 0.3, math.inf, on_exit=lambda x: 1 + x, rtol=2e-7, rng=0)
    assert abs(found.value - 1.3) <= found.error < 0.01 and not found.converged


def test_one_late_time_alone_says_nothing_of_what_is_still_to_come(time_for):
    problem = bmc.Problem(1, velocity=lambda x: -x)
    time_for(5)
    with pytest.warns(bmc.AccuracyWarning, match="ran out while f had not been seen to stop"):
        found = bmc.expectation(
            problem, 0.3, math.inf, at_end=lambda x: 1 + x * x, rtol=1e-5, rng=0
        )
    assert math.isnan(found.value) and math.isinf(found.error) and not found.converged
