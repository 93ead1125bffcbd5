"""Problems on which all step lengths, or all paths, could agree on a wrong answer."""

import math
import warnings

import numpy as np
import pytest
from cases import PLANE, SPHERE, assert_solved, assert_sound
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_agrees
from scipy import special

import bmclib as bmc

BOX = {"diffusion": 1, "initial": 1, "domain": (0, 1)}


def solves(problem, x, t, truth, rtol=0.01):
    assert_solved(bmc.solve(problem, x, t, rtol=rtol, rng=0), truth, rtol, 1e-5)


@pytest.mark.parametrize(
    "options, truth",
    [
        ({"source": lambda x, t: 1e3 if t < 1e-3 else 0.0}, 2),
        ({"source": lambda x, t: 5e4 * (0.61803 < t < 0.61805)}, 2),
        ({"loss": lambda x, t: 250.0 if 0.3 < t < 0.304 else 0.0}, math.exp(-1)),
        ({"walls": (bmc.Flux(lambda x, t: 1e3 * (0.1 < t < 0.101)), bmc.Reflecting())}, 2),
    ],
)
def test_a_pulse_between_the_steps(options, truth):
    solves(bmc.Problem(**BOX, **options), 0.5, 1, truth)


@pytest.fixture
def is_sound(time_for):
    """A flash on a wall is slow to converge, so time runs out. What is given must hold."""

    def check(problem, x, t, truth, rtol):
        time_for(7)
        with warnings.catch_warnings(action="ignore", category=bmc.AccuracyWarning):
            assert_sound(bmc.solve(problem, x, t, rtol=rtol, rng=0), truth)

    return check


def test_a_guide_does_not_hide_a_pulse_on_a_wall(is_sound):
    """The pulse gives five sixths of f, and Φ the rest. The truth is from a grid."""
    problem = bmc.Problem(
        diffusion=lambda x: 0.13 * np.exp(0.15 * np.sin(2 * np.pi * x + 2.66)),
        velocity=lambda x: 0.88 + 0.17 * np.sin(2 * np.pi * x + 1.61) - 1.42 * (x - 0.5),
        initial=lambda x: np.exp(-((np.sin(np.pi * (x - 0.4)) / np.pi / 0.213) ** 2)),
        domain=(0, 1),
        walls=(bmc.Absorbing(lambda x, t: 154.1 * (1.64787 < t < 1.648045028)), bmc.Absorbing()),
    )
    is_sound(problem, 0.237, 2.66, 4.714e-3, 0.1)


@pytest.mark.parametrize("start", [0, pytest.param(0.2, marks=pytest.mark.trial), -0.2])
def test_a_flash_on_a_wall_adds_to_what_is_left_of_the_start(start, is_sound):
    flash = bmc.Absorbing(lambda x, t: 500 * (0.5 < t < 0.501))
    problem = bmc.Problem(1, start, (0, np.inf), walls=(flash, bmc.Reflecting()))
    arrived = 500 * (math.erfc(0.5 / math.sqrt(0.5)) - math.erfc(0.5 / math.sqrt(0.499)))
    is_sound(problem, 1, 1, arrived + start * math.erf(0.5), rtol=0.05)


def test_a_flash_on_a_wall_that_few_paths_reach(is_sound):
    flash = bmc.Absorbing(lambda x, t: 1e6 * (0.3 < t < 0.301))
    felt = math.erfc(2.5 / math.sqrt(0.7)) - math.erfc(2.5 / math.sqrt(0.699))
    is_sound(bmc.Problem(1, 1, (0, math.inf), walls=flash), 5, 1, math.erf(2.5) + 1e6 * felt, 0.02)


def test_a_pulse_of_diffusion():
    problem = bmc.Problem(lambda x, t: 1e-6 + 1e4 * (0.4 < t < 0.4001), np.cos)
    solves(problem, 0, 1, math.exp(-1))


def test_breaks_name_a_briefer_pulse_for_every_method():
    edges = (0.5, 0.5 + 1e-8)
    flash = lambda x, t: 1e8 * (edges[0] < t < edges[1])
    fed, run = bmc.Problem(**BOX, source=flash, breaks=edges), {"dt": 0.01, "rng": 0}
    solves(fed, 0.5, 1, 2)
    assert bmc.backward(fed, 0.5, 1, n_paths=10, **run).value == pytest.approx(2)
    assert_agrees(bmc.forward(fed, 1, n_bins=1, **run)(0.5), 2, power=0.02)
    lossy = bmc.Problem(1, loss=flash, breaks=edges)
    assert bmc.exits(lossy, 0, 1, n_paths=9, **run).time.value == pytest.approx(0.5 + 0.5 / math.e)
    assert_solved(bmc.expectation(lossy, 0, 1, at_end=1, rng=0), 1 / math.e, 1e-3)


def test_backward_warns_of_a_pulse_that_it_steps_over():
    problem = bmc.Problem(**BOX, source=lambda x, t: 1e3 * (0.301 < t < 0.302))
    with pytest.warns(bmc.AccuracyWarning, match="source changes between the steps"):
        bmc.backward(problem, 0.5, 1, dt=0.01, n_paths=10, rng=0)


@pytest.mark.parametrize(
    "diffusion, x",
    [
        (lambda x: 1 - 0.999 * np.exp(-(((x - 0.4) / 1e-6) ** 2)), 0.75),
        (lambda x, y: 0.01 if (x - 0.3) ** 2 + (y - 0.6) ** 2 < 0.01 else 1.0, (0.5, 0.5)),
    ],
)
def test_a_membrane_or_an_inclusion_is_named(diffusion, x):
    problem = bmc.Problem(diffusion, lambda *x: x[0], [(0, 1)] * np.size(x))
    with pytest.warns(bmc.AccuracyWarning, match="diffusion (has a jump|changes within one step)"):
        assert not bmc.solve(problem, x, 0.05, rtol=0.01, rng=0).converged


def test_a_source_does_not_hide_the_route_from_the_initial_value():
    runs = [bmc.solve(SPHERE, 0.9, 0.05, rng=seed) for seed in range(10)]
    assert sum(f.converged and abs(f.value - 2.790362e-8) <= f.error for f in runs) >= 9


@pytest.mark.parametrize("wall", [bmc.Absorbing(), bmc.Robin(1e6)])
def test_the_error_allows_for_a_wall_that_few_paths_or_none_reach(wall):
    problem = bmc.Problem(1, 1, (0, math.inf), walls=wall)
    for seed in range(5):
        assert_solved(bmc.solve(problem, 5.8, 1, rtol=0.01, rng=seed), math.erf(2.9), 0.01)


def test_survival_beside_a_surface_takes_few_steps():
    problem = bmc.Problem(1, 1, PLANE, surfaces=[bmc.Surface(lambda x, y: x, bmc.Absorbing())])
    f = bmc.solve(problem, (0.3, 0), 1, rtol=0.01, rng=0)
    assert_solved(f, math.erf(0.15), 0.01)
    assert f.steps < 5e7


@pytest.mark.parametrize("rtol", [0.01, pytest.param(3e-3, marks=pytest.mark.trial)])
def test_beside_the_axis_of_polar_coordinates(rtol):
    harmonic = lambda r, a: np.exp(r * np.cos(a)) * np.cos(r * np.sin(a))
    disc = bmc.Problem(
        lambda r, a: (1.0, 1 / r**2), 0, [(0, 1), (0, 2 * np.pi)], jacobian=lambda r, a: r,
        walls=[(bmc.Reflecting(), bmc.Absorbing(harmonic)), bmc.Periodic()],
    )  # fmt: skip
    f = bmc.solve(disc, (0.05, 1), 3, rtol=rtol, rng=0)
    assert_solved(f, harmonic(0.05, 1), rtol, 1e-5)


def test_parkers_equation():
    wind, mass = 0.231019, 0.938272
    outside = bmc.Absorbing(lambda r, p: (mass**2 + p * p) ** -1.85 / p)
    parker = bmc.Problem(
        lambda r, p: (19.30336 * p * p / np.sqrt(p * p + mass**2), 0.0), 0, [(0, 100), (0, np.inf)],
        velocity=lambda r, p: (wind, -2 * wind * p / (3 * r)), jacobian=lambda r, p: r * r * p * p,
        walls=[(bmc.Reflecting(), outside), bmc.Reflecting()],
    )  # fmt: skip
    solves(parker, (1, math.sqrt(0.98524 * (0.98524 + 2 * mass))), math.inf, 0.0218302)  # by a grid


def test_the_default_step_suits_si_units_and_stays_for_the_paper():
    pore = bmc.Problem(1e-9, domain=(0, 1e-6), walls=bmc.Absorbing())
    assert_agrees(bmc.exits(pore, 5e-7, math.inf, n_paths=5e4, rng=0).time, 1.25e-4, power=0.02)
    paper = (bmc.lorentz.problem(), -0.9, 0.1)
    chosen, named = (bmc.backward(*paper, n_paths=99, rng=0, dt=dt) for dt in (None, 1e-4))
    assert chosen.value == named.value


def test_a_bounce_that_the_equation_does_not_define_is_named():
    domain, flow = [(0, math.inf), PLANE[0]], lambda x, u: (u, -x - u)
    bounce = bmc.Problem((0, 1), lambda x, u: np.exp(-(x * x + u * u) / 2), domain, velocity=flow)
    with pytest.warns(bmc.AccuracyWarning, match="runs into the wall at 0"):
        assert not bmc.solve(bounce, (0.3, 1.5), 1, rtol=0.05, rng=0).converged


@pytest.mark.parametrize("power, wall", [(0.25, bmc.Reflecting()), (0.5, bmc.Absorbing())])
def test_d_that_rises_from_a_wall_as_a_root(power, wall):
    order = (1 - power) / (2 - power) * (1 if wall == bmc.Absorbing() else -1)
    mode = lambda x: (
        x ** ((1 - power) / 2) * special.jv(order, 2 / (2 - power) * x ** (1 - power / 2))
    )
    held = bmc.Absorbing(lambda x, t: mode(1.0) * np.exp(-t))
    problem = bmc.Problem(lambda x: x**power, mode, (0, 1), walls=(wall, held))
    solves(problem, 0.02, 0.2, mode(0.02) * math.exp(-0.2), 0.02)


def test_in_a_corner_of_absorbing_walls():
    problem = bmc.Problem(1, 0, [(0, math.inf)] * 2, walls=[bmc.Absorbing(1), bmc.Absorbing(0)])
    solves(problem, (1e-3, 2e-3), 1, 2 / math.pi * math.atan(2), 0.02)


def in_units(method, length, time, size):
    """A method's result over its unit, and the kinds of warning, for one problem in any units."""
    problem = bmc.Problem(
        lambda x, t: length**2 / time * (0.3 + x / length * (t < 0.3 * time)),
        lambda x: size * (1 + x / length),
        (0, length),
        velocity=lambda x: (0.5 * length - x) / time,
        source=size / time,
        walls=(bmc.Robin(length / time, size), bmc.Absorbing()),
        breaks=[0.3 * time],
    )
    where, run = (
        (problem, 0.4 * length, 0.5 * time),
        {"rng": 0, "n_paths": 2000, "dt": 0.002 * time},
    )
    calls = {
        "backward": lambda: (bmc.backward(*where, **run), size),
        "long steps": lambda: (bmc.backward(*where, **run | {"dt": 0.1 * time}), size),
        "forward": lambda: (bmc.forward(problem, where[2], **run)(where[1]), size),
        "gradient": lambda: (bmc.gradient(*where, **run), size / length),
        "exits": lambda: (bmc.exits(*where, **run).time, time),
        "solve": lambda: (bmc.solve(*where, rtol=0, atol=0.02 * size, rng=0), size),
        "expectation": lambda: (bmc.expectation(*where, on_exit=size, rtol=0.02, rng=0), size),
    }
    with warnings.catch_warnings(record=True, action="always") as said:
        result, unit = calls[method]()
    return result.value / unit, result.stderr / unit, [str(w.message)[:12] for w in said]


@pytest.mark.parametrize(
    "method", ["backward", "long steps", "forward", "gradient", "exits", "solve", "expectation"]
)
def test_units_change_no_result_and_no_warning(method):
    value, stderr, said = in_units(method, 1, 1, 1)
    assert bool(said) == (method == "long steps")

    @given(st.tuples(*[st.sampled_from([1e-9, 1e9])] * 3))
    def check(units):
        other, noise, warned = in_units(method, *units)
        adaptive = method in ("solve", "expectation")
        assert abs(other - value) <= (4 * math.hypot(noise, stderr) if adaptive else 1e-3 * stderr)
        assert warned == said

    check()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_source_within_a_step_of_a_cold_wall_in_two_dimensions(seed):
    """A guide that was held level on the wall left this 2.5% low. The truth is from a grid."""
    closed = bmc.Reflecting()
    problem = bmc.Problem(
        [0.309, 0.3], 1, [(0, 1)] * 2, jacobian=lambda r, y: r * r,
        velocity=[lambda r, y: -0.464 * r, 0],
        source=lambda r, y: 1.2 + np.sin(2 * np.pi * r + 1.523),
        walls=[(closed, bmc.Absorbing()), closed],
    )  # fmt: skip
    assert_solved(bmc.solve(problem, (0.983, 0.4), 0.924, rtol=0.005, rng=seed), 0.0259584, 0.005)
