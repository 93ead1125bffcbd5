"""Small things, open domains and sources that are points: where the step follows the place."""

import math

import numpy as np
import pytest
from cases import assert_solved, gaussian
from reference import assert_agrees
from scipy.special import erfc, exp1, k0

import bmclib as bmc

INF = math.inf
LINE, HALF = (-INF, INF), (0, INF)
COLD, CLOSED = bmc.Absorbing(), bmc.Reflecting()


def solves(problem, x, t, truth, rtol=0.03, method=bmc.solve, **pays):
    f = method(problem, x, t, rtol=rtol, rng=0, **pays)
    assert_solved(f, truth, rtol)
    return f


def ball(radius, wall, sign=1):
    return bmc.Surface(lambda x, y, z: sign * (x * x + y * y + z * z - radius**2), wall)


def test_a_small_trap_in_a_closed_ball():
    surfaces = [ball(0.1, COLD), ball(1, CLOSED, -1)]
    problem = bmc.Problem(1, domain=[LINE] * 3, source=1, surfaces=surfaces)
    # If the steps did not halve all over the ball, a bias of 2% would stay for several levels.
    assert solves(problem, (0.5, 0, 0), INF, 8 / 3 - 0.04, 0.015).steps < 3e8


@pytest.mark.parametrize("radius, t", [(0.05, 1), (1e-3, INF)])
def test_the_chance_of_hitting_a_small_ball(radius, t):
    problem = bmc.Problem(1, domain=[LINE] * 3, surfaces=[ball(radius, COLD)])
    truth = radius * erfc((1 - radius) / (2 * math.sqrt(t)))
    f = solves(problem, (1, 0, 0), t, truth, method=bmc.expectation, on_exit=1)
    assert f.steps < 5e7  # unguided, it would take a hundred times as many


def test_ions_implanted_just_below_the_face_of_a_foil():
    source = lambda x: 1e19 * gaussian(x, 4e-18, 1e-8)
    solves(bmc.Problem(1e-9, 0, (0, 1e-4), walls=COLD, source=source), 5e-5, INF, 5e19, 0.01)


def test_a_chimney_far_upwind():
    source = lambda x, z: gaussian(x, 0.25) * gaussian(z, 0.25, 10)
    problem = bmc.Problem(1, domain=[LINE, HALF], velocity=(2, 0), source=source)
    solves(problem, (200, 1.5), 600, 0.0218774)


def test_a_wall_of_two_layers():
    held = (COLD, bmc.Absorbing(1))
    problem = bmc.Problem(lambda x: np.where(x < 0.5, 1, 0.1), domain=(0, 1), walls=held)
    solves(problem, [0.25, 0.75], INF, np.array([0.5, 6]) / 11, 0.01)


def cloud(*x):
    return math.prod(gaussian(c, 400) for c in x)


OPEN = {
    "Smoluchowski's sphere": (
        bmc.Problem(1, 1, (1, INF), jacobian=np.square, walls=(COLD, None)), 2, 0.5,
    ),
    "an outfall in a river": (
        bmc.Problem(1, velocity=2, source=lambda x: gaussian(x, 1)), 10, 0.5,
    ),
    "a step that spreads": (bmc.Problem(1, lambda x: 1.0 * (x > 1e3)), 0, 0.5),
    "a source in space": (
        bmc.Problem(100, domain=[LINE] * 3, source=cloud),
        (200, 0, 0), 1 / (8e4 * math.pi),
    ),
}  # fmt: skip


@pytest.mark.parametrize("problem, x, truth", OPEN.values(), ids=OPEN)
def test_the_limit_in_an_open_domain(problem, x, truth):
    solves(problem, x, INF, truth)


@pytest.mark.parametrize(
    "options, x",
    [
        ({"source": lambda x: gaussian(x, 1)}, 3),
        ({"source": bmc.Point((0, 0)), "domain": [LINE] * 2}, (1, 0)),
        ({"source": lambda r: np.exp(-r * r), "domain": HALF, "jacobian": lambda r: r}, 1),
        ({"source": bmc.Point((0, 0, 0.5)), "domain": [LINE, LINE, (0, 1)]}, (1, 0, 0)),
    ],
)
def test_a_source_with_too_little_room_has_no_limit(options, x):
    with pytest.raises(ValueError, match="f has no limit"):
        bmc.solve(bmc.Problem(1, **options), x, INF, rng=0)


def test_a_source_all_over_space_is_said_to_keep_changing():
    with pytest.warns(bmc.AccuracyWarning, match="may have no limit"):
        f = bmc.solve(bmc.Problem(1, domain=[LINE] * 3, source=1), (1, 0, 0), INF, rng=0)
    assert math.isinf(f.error)


def test_the_slow_approach_to_a_limit_on_a_plane_is_within_the_error():
    """Capture by a disc is sure, but the chance of still being free falls only as 1 / log t."""
    disc = bmc.Surface(lambda x, y: x * x + y * y - 1, COLD)
    problem = bmc.Problem(1, domain=[LINE] * 2, surfaces=[disc])
    solves(problem, (2, 0), INF, 1, 0.15, method=bmc.expectation, on_exit=1)


def on_a_line(r, t):
    return math.sqrt(t / math.pi) * math.exp(-r * r / (4 * t)) - r / 2 * erfc(
        r / (2 * math.sqrt(t))
    )


POINT_SOURCES = {
    "line": ({}, 0, 1, 2, on_a_line(1, 2)),
    "at the source": ({"loss": 4}, 0, 0, INF, 0.25),
    "on a wall": ({"domain": HALF}, 0, 1, 2, 2 * on_a_line(1, 2)),
    "beside a cold wall": ({"domain": HALF, "walls": COLD}, 0.5, 2, INF, 0.5),
    "plane": ({"domain": [LINE] * 2}, (0, 0), (1, 0), 1, exp1(0.25) / (4 * math.pi)),
    "loss": ({"domain": [LINE] * 2, "loss": 1}, (0, 0), (0, 3), INF, k0(3) / (2 * math.pi)),
    "space": ({"domain": [LINE] * 3}, (0, 0, 0), (2, 0, 0), 9, erfc(1 / 3) / (8 * math.pi)),
    "radius": ({"domain": HALF, "jacobian": np.square}, 0, 2, INF, 0.5),
    "five dimensions": (
        {"domain": [LINE] * 5},
        np.zeros(5),
        np.eye(5)[0],
        INF,
        1 / (8 * math.pi**2),
    ),
}


@pytest.mark.parametrize("options, x0, x, t, truth", POINT_SOURCES.values(), ids=POINT_SOURCES)
def test_a_point_as_the_source(options, x0, x, t, truth):
    solves(bmc.Problem(1, source=bmc.Point(x0), **options), x, t, truth)


def test_a_point_as_the_source_beside_one_as_the_start():
    problem = bmc.Problem(1, bmc.Point(2), source=bmc.Point(0))
    solves(problem, 1, 2, on_a_line(1, 2) + gaussian(1, 4))


def test_backward_takes_a_point_as_the_source():
    f = bmc.backward(bmc.Problem(1, source=bmc.Point(0)), 1, 2, dt=4e-3, n_paths=1e5, rng=0)
    assert_agrees(f, on_a_line(1, 2), power=0.03, bias=0.005)


def test_what_a_point_as_the_source_rules_out():
    plane = bmc.Problem(1, domain=[LINE] * 2, source=bmc.Point((0, 1)))
    with pytest.raises(ValueError, match="f is infinite at"):
        bmc.solve(plane, (0, 1), 1, rng=0)
    with pytest.raises(ValueError, match="forward launches no particles from a source that is a"):
        bmc.forward(bmc.Problem(1, domain=(0, 1), source=bmc.Point(0.5)), 1, rng=0)
    with pytest.raises(ValueError, match="source is a Point at x = 2, which lies outside"):
        bmc.Problem(1, domain=(0, 1), source=bmc.Point(2))
    with pytest.raises(ValueError, match="source is a Point on an Absorbing wall"):
        bmc.solve(bmc.Problem(1, domain=(0, 1), source=bmc.Point(0), walls=COLD), 0.5, 1, rng=0)


@pytest.mark.trial
def test_the_error_covers_the_slow_bias_of_a_point_source():
    problem = bmc.Problem(100, domain=[LINE] * 3, source=bmc.Point((0, 0, 0)))
    truth = erfc(1 / 6) / (8e4 * math.pi)
    runs = [bmc.solve(problem, (200, 0, 0), 3600, rtol=0.012, rng=seed) for seed in range(6)]
    assert sum(abs(f.value - truth) > f.error for f in runs) <= 1
