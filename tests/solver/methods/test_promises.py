"""No number without a bound: a `Point`, what no path meets, and the default step."""

import math
import warnings

import numpy as np
import pytest
import threadpoolctl
from cases import assert_solved
from reference import assert_agrees
from scipy import special, stats
from scipy.integrate import quad
from scipy.interpolate import interp1d

import bmclib as bmc
from bmclib.solver.adaptive.answer import Answer
from bmclib.solver.adaptive.releases import _Sum
from bmclib.solver.model.build import build_model
from bmclib.solver.model.point_source import delayed

INF = math.inf
LINE, HALF, UNIT = (-INF, INF), (0, INF), (0, 1)
HELD = (bmc.Absorbing(0), bmc.Absorbing(1))


def bell(x, mean, variance):
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def slowing(x, t):
    """1 / (1 + t), in a form that cannot be compiled."""
    return 1 / (1 + quad(lambda _: 1, 0, t)[0])


def under_slowing(x, t):
    return quad(lambda s: bell(x, 0, 2 * math.log((1 + t) / (1 + s))), 0, t)[0]


def chandrasekhar(v):
    return (special.erf(v) - 2 / math.sqrt(math.pi) * v * np.exp(-v * v)) / (2 * v * v)


ORIGIN = bmc.Point(0)
SOLVED = {
    "Theis's well": (
        bmc.Problem(1, 0, HALF, jacobian=lambda r: r, source=ORIGIN), 1, 1, special.exp1(0.25) / 2,
    ),
    "a source on a seam": (
        bmc.Problem(1, 0, UNIT, loss=4, source=ORIGIN, walls=bmc.Periodic()),
        0.5, INF, 0.25 / math.sinh(1),
    ),
    "a source in a flow": (bmc.Problem(1, velocity=20, source=ORIGIN), 10, INF, 1 / 20),
    "a source while D changes": (
        bmc.Problem(lambda x, t: 1 / (1 + t), source=ORIGIN), 1, 2, under_slowing(1, 2),
    ),
    "a release on a Robin wall": (
        bmc.Problem(1, ORIGIN, HALF, walls=(bmc.Robin(3), None)), 0.5, 0.3,
        2 * bell(0.5, 0, 0.6) - 3 * math.exp(4.2) * math.erfc(0.5 / 1.2**0.5 + 3 * 0.3**0.5),
    ),
    "0/0 on a wall": (
        bmc.Problem(
            lambda x: np.tanh(x) / x, lambda x: np.exp(-x * x), HALF,
            velocity=lambda x: -2 * np.tanh(x),
        ),
        1, 1, math.exp(-1),
    ),
    "Chandrasekhar's function": (
        bmc.Problem(
            lambda v: chandrasekhar(v) / v, lambda v: np.exp(-v * v), HALF, jacobian=np.square,
            velocity=lambda v: -2 * chandrasekhar(v),
        ),
        1, 1, math.exp(-1),
    ),
    "a smooth flash": (
        bmc.Problem(1, 1, UNIT, loss=lambda x, t: bell(t, 0.4, 1e-15)), 0.5, 1, math.exp(-1),
    ),
    "ten dimensions in r": (
        bmc.Problem(1, lambda r: np.exp(-r * r), HALF, jacobian=lambda r: r**9), 0, 1, 5.0**-5,
    ),
}  # fmt: skip


@pytest.mark.parametrize("problem, x, t, truth", SOLVED.values(), ids=SOLVED)
def test_it_is_solved(problem, x, t, truth):
    assert_solved(bmc.solve(problem, x, t, rtol=0.02, rng=0), truth, 0.02)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_release_reads_a_function_that_is_not_compiled_at_its_own_time():
    whole = build_model(bmc.Problem(slowing, 1), "backward", 3.0)
    model = delayed(whole.for_point(np.zeros(1), 1.0), 2.0)
    assert model.value(model.diagonal[0], np.zeros(1), 0.5) == pytest.approx(1 / 3.5)


def test_a_source_at_many_points_and_times():
    x, t = np.array([0.5, 1, 3]), np.array([[0], [0.5], [2]])
    f = bmc.solve(bmc.Problem(1, source=ORIGIN), x, t, rtol=0.01, rng=0)
    z = x / np.sqrt(4 * t[1:])
    truth = np.sqrt(t[1:] / np.pi) * np.exp(-z * z) - x / 2 * special.erfc(z)
    assert f.converged and not f.value[0].any() and np.all(abs(f.value[1:] - truth) <= f.error[1:])


def test_mass_that_is_still_on_its_way_is_not_taken_for_nothing():
    """D is large near the source, so the first ages come far too early. No path is walked."""
    problem = bmc.Problem(lambda x: 0.01 + np.exp(-8 * x), 0, UNIT, source=ORIGIN, loss=0.05)
    answer = Answer(np.array([0.9]), INF, 0, 0.01)
    releases = _Sum(answer, build_model(problem, "backward", INF).for_point(answer.x, INF), 0)
    late = lambda age: math.exp(-60 / age - age / 20)
    for _ in range(20):
        for node in releases.new_nodes():
            slight = late(node.t) < node.atol
            node.value, node.stderr, node.error = late(node.t) * (not slight), 0, node.atol * slight
        if not releases.goes_on():
            break
    assert answer.converged and abs(answer.value - quad(late, 1e-3, 1e3)[0]) <= answer.error


def test_a_zero_order_hold_keeps_its_last_value():
    hold = interp1d([0.0, 1, 2], [1.0, 2, 10], kind="zero", fill_value="extrapolate")
    problem = bmc.Problem(1, 0, UNIT, source=lambda x, t: hold(t))
    assert_solved(bmc.solve(problem, 0.5, 3, rtol=0.01, rng=0), 13, 0.01)


FLOOR = [LINE, LINE, HALF]
SPOT = bmc.Absorbing(lambda x, y, z: 1 + 1e6 * ((x - 0.1) ** 2 + y * y < 0.002**2))
UNSEEN = {
    "a membrane": (
        bmc.Problem(lambda x: 2e-5 if 0.5 < x < 0.50002 else 1, 0, UNIT, walls=HELD),
        0.25, INF, {}, 0.125,
    ),
    "a hundred layers": (
        bmc.Problem(lambda x: 1 + np.floor(100 * x) / 100, 0, UNIT, walls=HELD),
        0.5, INF, {}, 0.58526,
    ),
    "a hot spot": (
        bmc.Problem(1, 0, FLOOR, walls=[None, None, (SPOT, None)]), (0.1, 0, 1), INF, {}, 3,
    ),
    "a flash": (
        bmc.Problem(1, 1, HALF, walls=(bmc.Flux(lambda x, t: 1e7 * (t < 1e-7)), None)),
        0, 1, {}, 1 + math.pi**-0.5,
    ),
    "a normal density": (
        bmc.Problem(1, lambda x: 1 + stats.norm(0.3, 1e-5).pdf(x)), 0, 1, {}, 1 + bell(0, 0.3, 2),
    ),
    "a far peak": (
        bmc.Problem(
            1, lambda x, y: (bell(x, 0, 1) + bell(x, 30, 1)) * bell(y, 0, 1), [LINE] * 2,
            velocity=lambda x, y: (-x, -y),
        ),
        (0, 0), 12, {}, 1 / math.pi,
    ),
    "a rare payoff": (
        bmc.Problem(0.5, 0, [LINE] * 4), [0] * 4, 1,
        {"at_end": lambda *x: 1 + 1e7 * (sum(x) > 10)}, 1 + 1e7 * stats.norm.sf(5),
    ),
    "a late payoff": (
        bmc.Problem(1, 0, UNIT, walls=bmc.Absorbing()), 0.5, INF,
        {"on_exit": lambda x, t: 1 + 1e9 * (t > 2)}, 1 + 4e9 / math.pi * math.exp(-2 * math.pi**2),
    ),
}  # fmt: skip


@pytest.mark.parametrize("problem, x, t, pays, truth", UNSEEN.values(), ids=UNSEEN)
def test_what_no_path_meets_is_in_the_error(problem, x, t, pays, truth, time_for):
    """Without their features, all of these converge within the rounds that they are given."""
    time_for(9)
    method = bmc.expectation if pays else bmc.solve
    with warnings.catch_warnings(record=True, action="always") as said:
        f = method(problem, x, t, rtol=0.03, rng=0, **pays)
    assert f.converged or said
    assert math.isnan(f.value) if f.error == INF else abs(f.value - truth) <= 2 * f.error


def test_a_heap_that_no_guide_finds_has_no_false_limit(time_for):
    """All that is fed in must leave through the Robin wall, so there f = 1 + 1.2 / 0.5."""
    diffusion = lambda x, y: (0.57 - 0.34 * np.sin(2 * np.pi * x), 0.3)
    walls = [(bmc.Reflecting(), bmc.Robin(0.5, 1)), bmc.Reflecting()]
    problem = bmc.Problem(diffusion, 1, [UNIT] * 2, velocity=(-1.6, 0), source=1.2, walls=walls)
    with pytest.warns(bmc.AccuracyWarning, match="heaps f up"):
        assert math.isnan(bmc.solve(problem, (1, 0.4), INF, rtol=0.1, rng=2).value)


def test_the_default_step_suits_an_oscillator_at_rest():
    boltzmann = lambda x, v: np.exp(-(x * x + v * v) / 2)
    problem = bmc.Problem((0, 1), boltzmann, [LINE] * 2, velocity=lambda x, v: (v, -x - v))
    f = bmc.backward(problem, (1, 0), 0.2, n_paths=1e4, rng=0)
    assert_agrees(f, math.exp(-0.5), power=0.05, bias=0.005)


def rotation(rate):
    """Euler's steps spiral out by rate² × dt × t / 2."""
    velocity = lambda x, y: (-rate * y, rate * x)
    return bmc.Problem(1e-4, lambda x, y: np.exp(-x * x - y * y), [LINE] * 2, velocity=velocity)


def test_the_default_step_is_shortened_where_its_bias_shows():
    x, run = [(0, 0), (2.5, 0)], {"n_paths": 256, "rng": 0}
    truth = math.exp(-6.25 / 1.0004) / 1.0004
    usual, f = (bmc.backward(rotation(6), x, 1, dt=dt, **run) for dt in (1e-4, None))
    assert abs(usual.value[1] / truth - 1) > 0.015
    assert abs(f.value[1] - truth) < 4 * f.stderr[1] + 0.005 * truth
    # The centre needs no shorter step, and neither point changes the other's value.
    assert f.value[0] == usual.value[0]
    assert f.value[1] == bmc.backward(rotation(6), x[1], 1, **run).value


@pytest.mark.parametrize(
    "problem, x, t, words",
    [
        (rotation(100), (2.5, 0), 0.1, "default dt .* leaves a bias"),
        (bmc.Problem(1, 0, UNIT, source=bmc.Point(0.003), walls=HELD), 0.1, 0.1, "two steps"),
        (bmc.Problem(1, 0, HALF, jacobian=lambda r: r, source=ORIGIN), 1, 0.1, "no dt can"),
        (bmc.Problem(1, 1, UNIT, source=lambda x, t: 1e8 * (t < 1e-8)), 0.5, 0.1, "between the"),
        (bmc.Problem(1, 1), np.zeros((4000, 1)), np.ones(4000), "limit"),
    ],
)
def test_a_step_that_cannot_be_answered_for_is_refused(problem, x, t, words):
    with pytest.raises(ValueError, match=words):
        bmc.backward(problem, x, t, n_paths=1e6 if "bias" in words else 1000, rng=0)


def test_too_few_paths_have_no_error_bar():
    problem = bmc.Problem(lambda x: x, lambda x: np.exp(-x), HALF)
    with pytest.warns(bmc.AccuracyWarning, match="a few paths"):
        f = bmc.backward(problem, [0, 60], 1, n_paths=2000, dt=0.01, rng=0)
    assert f.stderr[0] < 0.1 and f.stderr[1] == INF


def test_a_spike_that_no_path_meets_leaves_no_error_bar():
    problem = bmc.Problem(1, lambda x: 1 + bell(x, 0.3, 1e-14))
    with pytest.warns(bmc.AccuracyWarning, match="a few paths, or none"):
        assert bmc.backward(problem, 0, 0.1, n_paths=2000, dt=0.01, rng=0).stderr == INF


@pytest.mark.parametrize(
    "problem, x, options, words",
    [
        (bmc.Problem(1, np.sqrt, velocity=lambda x: -x), 0.5, {"atol": 0.01}, "initial is nan"),
        (bmc.Problem(1, 1), 0, {"rtol": 1e-9}, "rtol must be at least"),
        (bmc.Problem(1, 1), np.zeros(10_001), {}, "at most 10,000 points"),
        (
            bmc.Problem.from_sde(lambda x, y: (-x, y), [[1], [2]], bmc.Point((0, 0)), [LINE] * 2),
            (0.6, 0.3), {}, "one noise drives several",
        ),
    ],
)  # fmt: skip
def test_solve_refuses(problem, x, options, words):
    with pytest.raises(ValueError, match=words):
        bmc.solve(problem, x, 1, rng=0, **options)


@pytest.mark.parametrize("source", [lambda time: time, lambda x, time=0: time])
def test_the_time_must_be_named_t(source):
    with pytest.raises(TypeError, match="source .* must be named t"):
        bmc.Problem(1, source=source)


def test_a_count_beyond_any_float_is_refused():
    with pytest.raises(ValueError, match="n_paths is too large"):
        bmc.backward(bmc.Problem(1, 1), 0, 1, n_paths=10**400, rng=0)


def test_blas_gets_its_threads_back():
    bmc.solve(bmc.Problem(1, np.cos), 0, 1, rtol=0.1, rng=0)  # which loads all that it needs
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        bmc.solve(bmc.lorentz.problem(), [-0.9, 0, 0.5], 0.1, rtol=0.01, rng=0)
        assert threadpoolctl.threadpool_info() == before
