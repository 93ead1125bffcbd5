"""Planes across which D, J or v jumps, with f and the flux continuous."""

import math

import numpy as np
import pytest
from cases import assert_solved
from reference import assert_agrees
from scipy.special import erfc

import bmclib as bmc
from bmclib.solver.model.build import build_model

LINE, UNIT = (-math.inf, math.inf), (0, 1)


def planes(diffusion, domain=UNIT, **terms):
    model = build_model(bmc.Problem(diffusion, 1, domain, **terms), "backward", 0.1)
    return [plane.place for found in model.interfaces.values() for plane in found]


@pytest.mark.parametrize(
    "diffusion, domain, places",
    [
        (lambda x: np.where(x / 1e-9 < 0.3, 1e-9, 1e-10), LINE, [3e-10]),
        (lambda x: 2 if abs(x - 5) < 0.01 else 1, LINE, [4.99, 5.01]),
        (lambda x: 2 + np.sign(x - 0.3) * np.exp(np.sin(x) - 1), LINE, [0.3]),
        (lambda x: 1 + np.floor(3 * x), UNIT, [1 / 3, 2 / 3]),
        (lambda x: 2 + np.tanh((x - 0.3) / 1e-6), UNIT, [0.3]),
        (lambda x: np.clip(1e6 * (x - 0.3), 1, 2), UNIT, [0.3]),
        (lambda x: np.interp(x, [0, 0.3, 0.300001, 1], [1, 1, 4, 4]), UNIT, [0.3]),
        (lambda x, y: 5 if 0.2 < x < 0.21 and y > 0.9 else 1, [UNIT] * 2, [0.2, 0.21, 0.9]),
        (lambda x: max(x, 0.3), UNIT, []),
        (lambda x: 2 + np.tanh((x - 0.3) / 1e-3), UNIT, []),
        (lambda x: np.exp(np.sin(x)), LINE, []),
    ],
)
def test_the_planes_are_found(diffusion, domain, places):
    assert planes(diffusion, domain) == pytest.approx(places, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "diffusion, options",
    [
        (lambda x: 2 + np.tanh(1e7 * x - 5e6) - 1.9 * np.exp(-((1e7 * x - 5e6) ** 2)), {}),
        (lambda x: 2 if x < 0.5 else 1, {"walls": bmc.Periodic()}),
        (lambda x, y: 2 if x + y < 0.9 else 1, {"domain": [UNIT] * 2}),
        (lambda x, y: [[2 if x < 0.5 else 1, 0.3], [0.3, 1]], {"domain": [UNIT] * 2}),
    ],
    ids=["barrier", "seam", "oblique", "cross terms"],
)
def test_what_is_not_followed_is_named(diffusion, options):
    problem = bmc.Problem(diffusion, 1, **{"domain": UNIT, **options})
    x = np.full(np.size(problem.domain) // 2, 0.4).squeeze()
    with pytest.raises(ValueError, match="diffusion has a jump"):
        bmc.backward(problem, x, 0.1, n_paths=500, rng=0)


def test_a_step_that_spans_a_layer_is_named():
    problem = bmc.Problem(lambda x: 2 if 0.5 < x < 0.52 else 1, 1, UNIT)
    with pytest.warns(bmc.AccuracyWarning, match="spans much of a layer"):
        bmc.backward(problem, 0.4, 0.1, dt=1e-3, n_paths=500, rng=0)


@pytest.mark.parametrize("d, j", [(1e-3, 1), (1e3, 0.1), (1, 5)])
def test_two_bodies_in_contact_are_exact_at_any_step(d, j):
    problem = bmc.Problem(
        lambda x: 1 if x <= 0 else d, lambda x: 1.0 * (x < 0), jacobian=lambda x: 1 if x < 0 else j
    )
    f = bmc.backward(problem, [0, 0.6 * d**0.5], 1, dt=0.25, n_paths=4e5, rng=0)
    assert_agrees(f, erfc([0, 0.3]) / (1 + j * d**0.5), power=0.02)


def test_three_layers_between_held_walls():
    steady = lambda x: np.interp(x, [0, 0.3, 0.6, 1], np.cumsum([0, 0.3, 3, 0.1]))
    diffusion = lambda x: np.select([x < 0.3, x < 0.6], [1, 0.1], 4)
    problem = bmc.Problem(diffusion, steady, UNIT, walls=bmc.Absorbing(steady))
    f = bmc.backward(problem, 0.55, 0.1, dt=1e-3, n_paths=5e4, rng=0)
    assert_agrees(f, steady(0.55), power=0.01)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_everything_jumps_and_varies(scheme):
    """v is such that the flux is 1 everywhere, so f is steady."""
    d = lambda x: (1 if x < 0 else 5) * np.exp(np.sin(x))
    j = lambda x: (2 if x < 0 else 1) * (2 + np.cos(x + 1))
    slope = lambda x: 1 if x < 0 else -0.5
    f = lambda x: 2 + slope(x) * np.sin(x)
    velocity = lambda x: (d(x) * slope(x) * np.cos(x) - 1 / j(x)) / f(x)
    problem = bmc.Problem(d, f, velocity=velocity, jacobian=j)
    found = bmc.backward(problem, 0.1, 0.1, dt=2e-3, n_paths=2e5, scheme=scheme, rng=0)
    assert_agrees(found, f(0.1), power=0.005, bias=0.001)


def test_refraction_in_two_dimensions():
    d = lambda x, y: 1 if x < 0 else 4
    f = lambda x, y: 3 + (np.cosh(x) + np.sinh(x) / d(x, y)) * np.cos(y)
    problem = bmc.Problem(d, f, [(-1, 1)] * 2, walls=bmc.Absorbing(f))
    assert_solved(bmc.solve(problem, (0.2, 0.3), 0.1, rtol=3e-3, rng=0), f(0.2, 0.3), 3e-3)


def test_a_v_shaped_well():
    problem = bmc.Problem.from_sde(lambda x: -np.sign(x), 1, lambda x: np.exp(-2 * abs(x)))
    assert_solved(bmc.solve(problem, 0.5, 2, rng=0), math.exp(-1), 0.01)


def test_particles_choose_a_side_by_its_effusivity_but_itos_by_its_slowness():
    layered = bmc.Problem(lambda x: 1 if x < 0 else 9, bmc.Point(0))
    ito = bmc.Problem.from_sde(0, lambda x: 1 if x < 0 else 3, bmc.Point(0))
    for problem, share in (layered, 0.75), (ito, 0.25):
        f = bmc.forward(problem, 1, n_bins=2, window=(-40, 40), dt=0.25, rng=0)
        assert_agrees(f, np.array([1 - share, share]) / 40, power=0.03)


def test_the_time_to_leave_two_layers():
    problem = bmc.Problem(
        lambda x: 1 if x < 0.5 else 0.25, 0, UNIT, walls=(bmc.Reflecting(), bmc.Absorbing())
    )
    assert_agrees(
        bmc.exits(problem, 0, math.inf, dt=0.01, n_paths=2e4, rng=0).time,
        1.625,
        power=0.04,
        bias=0.005,
    )


def test_itos_density_jumps_with_the_noise():
    problem = bmc.Problem.from_sde(0, lambda x: 1 if x < 0 else 3, lambda x: 1.0 * (x < 0))
    f = bmc.backward(problem, 0.3, 1, dt=0.25, rng=0)
    assert_agrees(f, 0.75 / 9 * erfc(0.1 / 2**0.5), power=0.02)


@pytest.mark.parametrize("x0", [-0.3, 0])
def test_a_point_beside_an_interface(x0):
    problem = bmc.Problem(lambda x: 1 if x < 0 else 9, bmc.Point(x0))
    truth = 0.5 * math.exp(-((0.1 - x0) ** 2) / 1.2) / math.sqrt(1.2 * math.pi)
    assert_agrees(
        bmc.backward(problem, 0.3, 0.3, n_paths=2000, rng=0), truth, power=0.02, bias=0.002
    )


def test_a_point_on_an_interface_is_refused_in_two_dimensions():
    problem = bmc.Problem(lambda x, y: 1 if x < 0 else 9, bmc.Point((0, 0)), [LINE] * 2)
    with pytest.raises(ValueError, match="on an interface"):
        bmc.backward(problem, (0.1, 0.1), 0.1, rng=0)
