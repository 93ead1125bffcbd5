import math

import numpy as np
import pytest
from cases import PLANE, assert_solved, gaussian, linear_density
from reference import assert_agrees
from scipy.special import i0

import bmclib as bmc


def solves(problem, x, t, truth, rtol=0.01):
    assert_solved(bmc.solve(problem, x, t, rtol=rtol, rng=0), np.array(truth), rtol, 1e-6)


def test_the_papers_solution_from_its_delta():
    problem = bmc.Problem(lambda x: 1 - x * x, bmc.Point(-0.9), (-1, 1))
    solves(problem, [-0.9, 0.99], 0.2, [1.773957076, 9.82523174e-4])
    solves(bmc.Problem(1, bmc.Point(0.1), (-1, 1)), 0.3, math.inf, 0.5)


def test_friction_in_three_dimensions():
    flow = lambda x, y, z: (-x - y, x - y, -z)
    problem = bmc.Problem(1, bmc.Point((1, 0, 0)), [PLANE[0]] * 3, velocity=flow)
    friction = [[1, 1, 0], [-1, 1, 0], [0, 0, 1]]
    truth = linear_density((-2, 3, 1), 1, friction, np.eye(3), (1, 0, 0), np.zeros((3, 3)))
    solves(problem, (-2, 3, 1), 1, truth, 1e-3)


def test_where_only_the_speed_diffuses():
    problem = bmc.Problem((0, 1), bmc.Point((1, 1)), PLANE, velocity=lambda x, u: (u, -x - u))
    truth = linear_density((0, 1), 2, [[0, -1], [1, 1]], np.diag([0, 1]), (1, 1), np.zeros((2, 2)))
    solves(problem, (0, 1), 2, truth, 0.02)


def test_on_a_wall_at_the_centre_of_a_ball_and_on_a_ring():
    solves(bmc.Problem(1, bmc.Point(0), (0, math.inf)), 1, 0.5, 2 * gaussian(1, 1))
    ball = bmc.Problem(1, bmc.Point(0), (0, math.inf), jacobian=lambda r: 4 * np.pi * r * r)
    solves(ball, 2, 0.5, gaussian(2, 1) / (2 * math.pi))
    ring = bmc.Problem(1, bmc.Point(0), (0, 1), walls=bmc.Periodic())
    solves(ring, 0.5, 0.01, 2 * gaussian(0.5, 0.02))


@pytest.mark.parametrize("t", [0.004, 0.1])
def test_in_a_box_the_mirror_images_make_it_cheap(t):
    x0, x, n = (0.1, 0.05, 0.9), (0.05, 0.2, 0.3), np.arange(-9, 10)
    walls = [bmc.Reflecting(), bmc.Absorbing(), bmc.Periodic()]
    truth = 1
    for a, b, sign, period in zip(x0, x, (1, -1, 0), (2, 2, 1)):
        truth *= sum(
            gaussian(b + period * n, 2 * t, a) + sign * gaussian(b + period * n, 2 * t, -a)
        )
    f = bmc.solve(bmc.Problem(1, bmc.Point(x0), [(0, 1)] * 3, walls=walls), x, t, rtol=0.01, rng=0)
    assert_solved(f, truth, 0.01)
    assert f.steps < 5e7


@pytest.mark.parametrize("gap", [pytest.param(3e-3, marks=pytest.mark.trial), 1e-6])
@pytest.mark.parametrize("wall", ["face", "surface", "cold", "pole", "fade"])
def test_a_point_very_near_a_wall(wall, gap):
    """Mass meets the wall long before any usual step would end."""
    direct, image = gaussian(1, 2, gap), gaussian(1, 2, -gap)
    options, truth = {
        "face": ({}, direct + image),
        "surface": (
            {"domain": PLANE[0], "surfaces": [bmc.Surface(lambda x: 3 * x, bmc.Reflecting())]},
            direct + image,
        ),
        "cold": ({"walls": bmc.Absorbing()}, direct - image),
        "pole": ({"jacobian": lambda r: r * r}, (direct - image) / gap),
        "fade": ({"diffusion": lambda x: x}, math.exp(-1 - gap) * i0(2 * math.sqrt(gap))),
    }[wall]
    given = {"diffusion": 1, "initial": bmc.Point(gap), "domain": (0, math.inf), **options}
    solves(bmc.Problem(**given), 1, 1, truth, 0.02)
    if wall == "surface":  # the kernel has no image there, so the default step is right or refused
        try:
            assert_agrees(
                bmc.backward(bmc.Problem(**given), 1, 1, rng=0), truth, power=0.04, bias=0.005
            )
        except ValueError as refusal:
            assert "leaves a bias" in str(refusal)
    else:
        plain = bmc.backward(bmc.Problem(**given), 1, 1, n_paths=1e4, dt=1e-3, rng=0)
        assert_agrees(plain, truth, power=0.04, bias=0.02)


@pytest.mark.parametrize(
    "options, mean, variance",
    [
        ({"diffusion": lambda x, t: t + 1e-6}, 0, 1),
        ({"diffusion": lambda x, t: 0.5 / np.sqrt(t + 1e-12)}, 0, 2),
        ({"diffusion": lambda x, t: 1 + 1e7 * (t < 1e-7), "breaks": [1e-7]}, 0, 4),
        ({"diffusion": 1, "velocity": lambda x, t: 5 * np.cos(9 * t)}, 5 * math.sin(9) / 9, 2),
    ],
)
def test_coefficients_that_change_soon_after_the_release(options, mean, variance):
    problem, truth = bmc.Problem(initial=bmc.Point(0), **options), gaussian(1, variance, mean)
    solves(problem, 1, 1, truth)
    plain = bmc.backward(problem, 1, 1, n_paths=1e3, dt=1e-3, rng=0)
    assert_agrees(plain, truth, power=0.01, bias=0.003)


def test_steps_that_cross_the_box_are_named():
    with pytest.warns(bmc.AccuracyWarning, match="one step spans"):
        bmc.backward(bmc.Problem(1, bmc.Point(0), (0, 0.01)), 0.005, 1, dt=1e-3, n_paths=1e3, rng=0)


def test_the_way_around_a_ring_has_no_kink():
    """One would bias the mean, the more the wider the Gaussian is."""
    ring = bmc.Problem(1, bmc.Point(0.2), (0, 1), walls=bmc.Periodic())
    truth = gaussian(0.4 + np.arange(-9, 10), 0.6, 0.2).sum()
    assert_agrees(bmc.backward(ring, 0.4, 0.3, n_paths=2e4, dt=5e-4, rng=0), truth, power=0.02)


def test_the_other_methods():
    problem, run = bmc.Problem(1, bmc.Point(1), velocity=lambda x: -x), {"dt": 2e-3, "rng": 0}
    mean, variance = math.exp(-0.5), 1 - math.exp(-1)
    truth = gaussian(1.5, variance, mean)
    assert_agrees(bmc.backward(problem, 1.5, 0.5, **run), truth, power=0.02, bias=0.004)
    slope = bmc.gradient(problem, 1.5, 0.5, n_paths=5e4, **run)
    assert_agrees(slope, (mean - 1.5) / variance * truth, power=0.03, bias=0.004)
    histogram = bmc.forward(problem, 0.5, n_bins=1, window=(1.4, 1.6), **run)
    assert_agrees(histogram(1.5), truth, power=0.05, bias=0.004)


def test_with_a_source_beside_it():
    problem = bmc.Problem(1, bmc.Point((0, 0)), PLANE, source=0.1)
    truth = gaussian(1, 1) * gaussian(0, 1) + 0.05
    f = bmc.solve(problem, (1, 0), 0.5, rtol=0.01, rng=0)
    assert_solved(f, truth, 0.01)
    assert f.guide(1, 0) - f.guide(0, 0) == pytest.approx(-0.5)  # the Point's part is the larger
    assert bmc.backward(problem, (1, 0), 0.5, n_paths=9, rng=0).value == pytest.approx(truth)


def test_chapman_and_kolmogorov():
    def green(start, x, t):
        flow, walls = lambda x: np.cos(4 * x), (bmc.Robin(1), bmc.Reflecting())
        problem = bmc.Problem(
            lambda x: 0.5 + x, bmc.Point(start), (0, 1), velocity=flow, walls=walls
        )
        return bmc.solve(problem, x, t, rtol=0.01, rng=0).value

    nodes, weights = np.polynomial.legendre.leggauss(6)
    between = (nodes + 1) / 2
    onward = [green(y, 0.8, 0.1) for y in between]
    assert weights / 2 @ (green(0.3, between, 0.1) * onward) == pytest.approx(
        green(0.3, 0.8, 0.2), 0.015
    )


@pytest.mark.parametrize(
    "options, t, words",
    [
        ({"initial": bmc.Point(2)}, 1, "initial is a Point at x = 2, which lies outside"),
        ({"initial": bmc.Point((0, 0))}, 1, "Point with 2 coordinate"),
        ({"surfaces": [bmc.Surface(lambda x: x - 0.1, bmc.Reflecting())]}, 1, "lies outside"),
        ({"walls": bmc.Absorbing()}, 1, "Point on an Absorbing wall"),
        ({"diffusion": lambda x: x}, 1, "does not at once spread"),
        ({}, 0, "t must be greater than 0"),
    ],
)
def test_bad_input_is_named(options, t, words):
    given = {"diffusion": 1, "initial": bmc.Point(0), "domain": (0, 1), **options}
    with pytest.raises(ValueError, match=words):
        bmc.solve(bmc.Problem(**given), 0.5, t, rng=0)
