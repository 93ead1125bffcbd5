"""Friction in several dimensions, one guide for many points, and what each fit is for."""

import inspect
import math

import numpy as np
import pytest
from cases import PLANE, SPRING, assert_solved, assert_sound, gaussian, linear_density
from scipy.integrate import quad
from scipy.special import i0, jv
from scipy.stats import gamma

import bmclib as bmc
from benchmarks.tolerances import IONS as HEATED_IONS
from bmclib.solver.adaptive.guides import (
    choice,
    collocation,
    green,
    regression,
    score_matching,
    separable,
)
from bmclib.solver.adaptive.guides import spline as splines
from bmclib.solver.adaptive.guides.search import Search
from bmclib.solver.adaptive.guides.variables import potentials
from bmclib.solver.adaptive.mixing import mixing_time
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling.walker import Walker

INF, LINE = math.inf, PLANE[0]


def solves(problem, x, t, truth, rtol=0.03):
    f = bmc.solve(problem, x, t, rtol=rtol, rng=0)
    assert_solved(f, truth, rtol)
    return f


def bell(*x):
    return math.prod(gaussian(c, 1) for c in x)


def kramers(initial):
    """A particle with inertia in a double well. Only its velocity diffuses."""
    return bmc.Problem((0, 0.5), initial, PLANE, velocity=lambda x, v: (v, 2 * x * (1 - x * x) - v))


def boltzmann(x, v):
    mass = quad(lambda x: math.exp(-((x * x - 1) ** 2)), -5, 5)[0]
    return np.exp(-((x * x - 1) ** 2)) / mass * gaussian(v, 0.5)


def in_the_left_well(x, v):
    return gaussian(x, 0.05, -1) * gaussian(v, 0.25)


@pytest.mark.parametrize(
    "initial, mass",
    [
        (in_the_left_well, 1),
        (bmc.Point((-1, 0)), 1),
        (lambda x, v: in_the_left_well(x, v) + 2 * gaussian(x, 1e-6, 3) * gaussian(v, 1e-6, 2), 3),
    ],
    ids=["bump", "point", "a narrow peak far away"],
)
def test_the_limit_of_kramers_equation_in_a_double_well(initial, mass):
    solves(
        kramers(initial), [(1.5, 1), (-2, 0)], INF, mass * boltzmann(np.r_[1.5, -2], np.r_[1, 0])
    )


def test_kramers_equation_before_the_wells_have_mixed():
    """The reference counts particles that an independent loop walks forward, in a small cell."""
    random, n, dt = np.random.default_rng(0), 400_000, 0.02
    x, v = random.normal(-1, 0.05**0.5, n), random.normal(0, 0.5, n)
    for _ in range(200):  # the BAOAB splitting, of second order
        v += dt * x * (1 - x * x)
        x += dt / 2 * v
        v = math.exp(-dt) * v + math.sqrt(-math.expm1(-2 * dt) / 2) * random.standard_normal(n)
        x += dt / 2 * v
        v += dt * x * (1 - x * x)
    count = np.sum((abs(x - 1) < 0.1) & (abs(v - 0.5) < 0.2))
    f = bmc.solve(kramers(in_the_left_well), (1, 0.5), 4, rtol=0.03, rng=0)
    assert_solved(f, count / (n * 0.08), 0.03, reference_error=3 / math.sqrt(count) + 0.02)


MIXING = np.array([[1, 0.4, 0], [0, 1, -0.5], [0.3, 0, 1]])


def stirred(*x):
    push = np.array([[1, 1, 0], [-1, 1, 0.5], [0, -0.5, 1]]) @ MIXING.T
    return push @ np.array([-y / 2 - 2 * np.tanh(y) for y in MIXING @ np.array(x)])


def test_a_density_whose_log_is_no_polynomial():
    shape = lambda y: np.exp(-y * y / 4) / np.cosh(y) ** 2
    x = np.array([3, -2, 1])
    truth = np.linalg.det(MIXING) * np.prod(shape(MIXING @ x) / quad(shape, -20, 20)[0])
    solves(bmc.Problem(1, bell, [LINE] * 3, velocity=stirred), x, INF, truth)


def test_quartic_wells_along_oblique_axes():
    """The fit's far places lie beyond the range of its splines, where they must not count."""
    push = np.array([[1, 1, 0], [-1, 1, 0.5], [0, -0.5, 1]]) @ MIXING.T

    def velocity(*x):
        a, b, c = MIXING @ np.array(x)
        return -push @ np.array([a / 2 + np.tanh(a), 2 * b * (b * b - 1), c + c**3])

    shapes = (
        lambda y: np.exp(-y * y / 4) / np.cosh(y),
        lambda y: np.exp(-((y * y - 1) ** 2) / 2),
        lambda y: np.exp(-y * y / 2 - y**4 / 4),
    )
    x = np.array([0.5, -2, -1])
    truth = math.prod(shape(y) / quad(shape, -20, 20)[0] for shape, y in zip(shapes, MIXING @ x))
    problem = bmc.Problem(1, bell, [LINE] * 3, velocity=velocity)
    assert solves(problem, x, INF, np.linalg.det(MIXING) * truth).steps < 3e7


def steady(density, *x):
    """The product of one normalised density for each coordinate."""
    return math.prod(density(c) / quad(density, -50, 50, points=[0])[0] for c in x)


def relativistic(*p):
    return np.exp(-2 * np.sqrt(1 + sum(c * c for c in p)))


def coupled_phases(a, b, c):
    return (
        -3 * np.sin(a) - 2 * np.sin(a - b),
        2 * np.sin(a - b) - 2 * np.sin(b - c),
        2 * np.sin(b - c),
    )


def toda(x, y):
    a, b = 3 * (np.exp(-x) - 1), 3 * (np.exp(-y) - 1)
    return a + b, b - a


def on_the_plane(density, *x):
    """Normalised by the trapezoid rule, which is as good as exact for a smooth one."""
    grid, step = np.linspace(-9, 9, 901, retstep=True)
    return density(*x) / density(grid[:, None], grid).sum() / step**2


def humps(x, y):
    return 0.4 * gaussian(x, 0.5, -1.5) * gaussian(y, 0.5), 0.6 * bell(x - 1.5, y - 1)


def toward_humps(x, y):
    """∇ log f for the sum of the two. Far out it is 0 / 0."""
    a, b = humps(x, y)
    return (-2 * (x + 1.5) * a - (x - 1.5) * b) / (a + b), (-2 * y * a - (y - 1) * b) / (a + b)


def energy(x, v):
    return v * v / 2 + x * x / 2 + x**4 / 8


def oscillator(force, damping):
    return bmc.Problem(
        (0, 0.2), bell, PLANE, velocity=lambda x, v: (v, force(x) - 0.2 * damping(x, v) * v)
    )


HALF, CIRCLE = (0, INF), (0, 2 * np.pi)
LIMITS = {  # a problem, a point, and f there in the limit
    "a heavy tail": (
        bmc.Problem(
            lambda x, y: 1 + x * x + y * y,
            bell,
            PLANE,
            velocity=lambda x, y: (-8 * x - 2 * y, 2 * x - 8 * y),
        ),
        (5, 3),
        3 / np.pi / 35**4,
    ),
    "a force that levels off": (
        bmc.Problem(1, bell, PLANE, velocity=lambda *x: [-2 * np.tanh(3 * c) for c in x]),
        (4, 3),
        steady(lambda x: np.cosh(3 * x) ** (-2 / 3), 4, 3),
    ),
    "a relativistic gas": (
        bmc.Problem(
            1,
            bell,
            PLANE,
            velocity=lambda x, y: [-2 * c / np.sqrt(1 + x * x + y * y) for c in (x, y)],
        ),
        (6, 2),
        relativistic(6, 2) / quad(lambda r: 2 * np.pi * r * relativistic(r), 0, 40)[0],
    ),
    "a peak in each corner of a periodic box": (
        bmc.Problem(
            1, (2 * np.pi) ** -3, [CIRCLE] * 3, walls=bmc.Periodic(), velocity=coupled_phases
        ),
        (3, 1, 4),
        np.exp(5 * np.cos(3) + 2 * np.cos(2)) / (2 * np.pi) ** 3 / i0(3) / i0(2) ** 2,
    ),
    "a limit cycle, to which far particles creep": (
        bmc.Problem(
            (0, 0.2), bell, PLANE, velocity=lambda x, v: (v, -x - (x * x + v * v - 2) * v / 2)
        ),
        (2, 1),
        math.exp(-2.5 * 1.5**2) / quad(lambda s: 2 * np.pi * np.exp(-2.5 * (s - 1) ** 2), 0, 9)[0],
    ),
    "an exponential force, which flings far particles": (
        bmc.Problem(1, lambda x, y: gaussian(x, 0.2) * gaussian(y, 0.2), PLANE, velocity=toda),
        (3, -1),
        steady(lambda x: np.exp(-3 * (np.exp(-x) + x)), 3, -1),
    ),
    "a mixture of Gaussians": (
        bmc.Problem(1, bell, PLANE, velocity=toward_humps),
        (3, -2),
        sum(humps(3, -2)),
    ),
    "a softened Coulomb force": (
        bmc.Problem(
            1,
            bell,
            PLANE,
            velocity=lambda x, y: [-c - 4 * c / (1 + x * x + y * y) ** 1.5 for c in (x, y)],
        ),
        (3, 2),
        on_the_plane(lambda x, y: bell(x, y) * np.exp(4 / np.sqrt(1 + x * x + y * y)), 3, 2),
    ),
    "a damping that follows the energy": (
        oscillator(lambda x: -x - x**3 / 2, lambda x, v: energy(x, v) - 1),
        (1.8, 1),
        on_the_plane(lambda x, v: np.exp(energy(x, v) - energy(x, v) ** 2 / 2), 1.8, 1),
    ),
    "a noise with memory, which Euler's step would heat without end": (
        bmc.Problem(
            (0, 0, 1), bell, [LINE] * 3, velocity=lambda x, v, z: (v, x - x**3 + z, -v - z)
        ),
        (1.8, 1, -1),
        steady(lambda x: np.exp(x * x / 2 - x**4 / 4), 1.8) * bell(1, -1),
    ),
    "an exponential force on a particle with inertia": (
        oscillator(lambda x: 2 * (np.exp(-x) - 1), lambda x, v: 1),
        (3, 1),
        steady(lambda x: np.exp(-2 * (np.exp(-x) + x)), 3) * bell(1),
    ),
    "a D that vanishes at the end of a half line": (
        bmc.Problem(lambda x: x, lambda x: np.exp(-x), HALF, velocity=lambda x: 1 - 2 * x),
        3,
        12 * math.exp(-6),
    ),
    "a wall on which a particle would stay": (
        bmc.Problem.from_sde(lambda x: x * (3 - x), lambda x: x, lambda x: x * np.exp(-x), HALF),
        6,
        gamma.pdf(6, 5, scale=0.5),
    ),
    "a Jacobian with a high power": (
        bmc.Problem(
            0.5,
            lambda x, y: np.exp(-x - y),
            [HALF] * 2,
            jacobian=lambda x, y: x**3 * y**5,
            velocity=lambda x, y: (-x, -y),
        ),
        (3, 2),
        6 * 120 / 0.5 * math.exp(-13),
    ),
}


@pytest.mark.parametrize("problem, x, truth", LIMITS.values(), ids=LIMITS)
def test_the_limit_with(problem, x, truth):
    assert solves(problem, x, INF, truth).steps < 1e8


OUT_OF_REACH = {
    "a force that jumps": (
        bmc.Problem(1, bell, PLANE, velocity=lambda x, y: (-2 * np.sign(x), -y)),
        (3, 1),
        math.exp(-6) * bell(1),
    ),
    "a potential that is a product": (
        bmc.Problem(
            1,
            bell,
            PLANE,
            velocity=lambda x, y: (
                -x - 2 * np.sin(2 * x) * np.cos(y),
                -y - np.cos(2 * x) * np.sin(y),
            ),
        ),
        (3, 2),
        on_the_plane(lambda x, y: bell(x, y) * np.exp(np.cos(2 * x) * np.cos(y)), 3, 2),
    ),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:solve did not converge")
@pytest.mark.parametrize("problem, x, truth", OUT_OF_REACH.values(), ids=OUT_OF_REACH)
def test_a_limit_that_no_fit_follows_is_not_misjudged(problem, x, truth, time_for):
    time_for(14)
    assert_sound(bmc.solve(problem, x, INF, rtol=0.03, rng=0), truth)


def test_particles_mix_under_a_damping_so_strong_that_far_ones_creep_by_less_than_rounding():
    problem = oscillator(lambda x: -x, lambda x, v: 0.5 + (x * x + v * v) ** 2 / 4)
    x = np.array([[2.0, 1.0]])
    walker = Walker(build_model(problem, "backward", INF, near=x), np.arange(4))
    with np.errstate(all="ignore"):
        assert 1 < mixing_time(walker, x.T, 0).time < 30


ROOMS = [bmc.Surface(lambda x, *y: x * x - 0.25, bmc.Reflecting())]


def test_each_room_keeps_its_own_mass():
    problem = bmc.Problem(1, lambda x: x > 0, (-2, 2), velocity=lambda x: -x, surfaces=ROOMS)
    x = np.array([1, 1.5])
    solves(problem, x, INF, 1.5 * bell(x) / quad(bell, 0.5, 2)[0])


@pytest.mark.parametrize("x", [[(1, 1)], [(1, 1), (0, 2), (1, -1)]])
def test_an_axis_along_which_nothing_moves_keeps_the_shape_of_phi(x):
    start = lambda x, y: gaussian(x, 3) * np.exp(-abs(y))
    problem = bmc.Problem((1, 0), start, PLANE, velocity=lambda x, y: (-x, 0))
    solves(problem, x, INF, [bell(a) * math.exp(-abs(b)) for a, b in x])


def test_an_axis_that_moves_last_reads_no_velocity_beyond_a_wall():
    """Plug flow along a channel, so that every path ends at the same x."""
    plug = lambda x, y: (1.0 * (abs(y) <= 1), 0)
    problem = bmc.Problem((0, 1), lambda x, y: np.exp(x), [LINE, (-1, 1)], velocity=plug)
    assert solves(problem, (0, 0.5), 2, math.exp(-2)).value == pytest.approx(math.exp(-2), rel=1e-4)


def test_the_limit_at_the_centre_of_a_sphere():
    problem = bmc.Problem(
        1, lambda r: np.exp(-r * r), HALF, jacobian=np.square, velocity=np.negative
    )
    solves(problem, 0, INF, 2**-1.5)


def test_a_start_on_a_wall_where_the_flow_vanishes_with_d():
    problem = bmc.Problem(lambda x: x, lambda x: np.exp(-x), HALF, velocity=lambda x: -2 * x)
    solves(problem, 0, 1, 2 / (1 + math.exp(-2)))


def test_a_profile_may_reach_to_where_f_underflows():
    x = np.array([3, 10, 30, 45])
    f = bmc.solve(bmc.Problem(1, bell, velocity=np.negative), x, 1, rtol=0.02, atol=1e-9, rng=0)
    assert f.converged and f.value[-1] == 0
    np.testing.assert_allclose(f.value[:3], bell(x[:3]), rtol=0.03)


def test_paths_that_friction_drives_away_are_no_sign_that_f_is_zero(monkeypatch):
    """Here f is 0.4, but with no guide all paths end where Φ is 0."""
    monkeypatch.setattr(choice, "FITTERS", ())
    problem = bmc.Problem(1, lambda x: abs(x) < 0.5, velocity=np.negative)
    with pytest.warns(bmc.AccuracyWarning, match="driven away"):
        assert not bmc.solve(problem, 0, 30, atol=1e-9, rng=0).converged


def test_mass_from_very_far_away_arrives_in_the_limit():
    problem = bmc.Problem(1, lambda x: bell(x) + bell(x - 3e4), velocity=np.negative)
    solves(problem, 1, INF, 2 * bell(1))


def test_a_profile_of_a_limit_takes_one_short_run():
    x = np.linspace(-5, 5, 20)
    assert solves(SPRING, x, INF, bell(x), 0.01).steps < 1e6 * len(x)


def test_a_stray_path_ends_where_the_velocity_is_lost_to_underflow():
    """The humps keep their shapes, since Φ is the limit already."""
    problem = bmc.Problem(1, lambda x, y: sum(humps(x, y)), PLANE, velocity=toward_humps)
    solves(problem, (3, -2), 3, sum(humps(3, -2)))


def test_a_ring_of_six_coupled_wells_stays_at_its_limit():
    link = lambda a, b: np.exp(a * a / 2 - a**4 / 4 - (a - b) ** 2 / 4)
    density = lambda *x: math.prod(link(x[k], x[k - 1]) for k in range(6))
    force = lambda *x: [(x[k - 1] + x[k - 5]) / 2 - x[k] ** 3 for k in range(6)]
    x = (1, 1, 0, -1, -1, 0.5)
    solves(bmc.Problem(1, density, [LINE] * 6, velocity=force), x, 1, density(*x))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_far_tail_of_duffings_oscillator(seed):
    """If all places counted at once, a fit could end in a false minimum."""
    problem = bmc.Problem(
        (0, 0.4), bell, PLANE, velocity=lambda x, v: (v, x - 0.1 * x**3 - 0.4 * v)
    )
    truth = steady(lambda x: np.exp(x * x / 2 - x**4 / 40), 6) * bell(2)
    assert_solved(bmc.solve(problem, (6, 2), INF, rtol=0.02, rng=seed), truth, 0.02)


def test_weak_damping_is_no_narrow_feature():
    springs = -np.array([[0, 1, 0, 0], [-2, -0.4, 1, 0], [0, 0, 0, 1], [1, 0, -2, -0.4]])
    noise, x = [0, 0.2, 0, 0.2], (3, 0, -1, 1)
    problem = bmc.Problem(noise, bell, PLANE * 2, velocity=lambda *x: -springs @ np.array(x))
    solves(problem, x, INF, linear_density(x, INF, springs, np.diag(noise), np.zeros(4), np.eye(4)))


SPIRAL = np.array([[1, 2], [-2, 1]])


@pytest.mark.filterwarnings("ignore:solve did not converge")
def test_a_d_that_grows_as_a_square_at_a_late_time_is_not_misjudged(time_for):
    """In the coordinates asinh x, friction is linear and D is constant."""
    width = lambda x: np.sqrt(1 + x * x)
    even = lambda *x: np.arcsinh(x)
    problem = bmc.Problem(
        lambda x, y: (width(x) ** 2, width(y) ** 2), lambda *x: bell(*(even(*x) - 1)), PLANE,
        velocity=lambda x, y: -np.array([width(x), width(y)]) * (SPIRAL @ even(x, y)),
        jacobian=lambda x, y: 1 / (width(x) * width(y)),
    )  # fmt: skip
    time_for(6)
    assert_sound(bmc.solve(problem, (9, -3), 20, rtol=0.03, rng=0), bell(*even(9, -3)))


def test_a_point_under_friction_at_a_late_time():
    """Its kernel has long faded, so only particles show where to fit a guide."""
    problem = bmc.Problem(1, bmc.Point((3, 1)), PLANE, velocity=lambda *x: -SPIRAL @ np.array(x))
    assert solves(problem, (2, -3), 15, bell(2, -3)).steps < 3e7


def test_no_potential_with_a_kink_enters_a_guide():
    """|x| is the potential of this root, and would bias the result."""

    def count(force):
        model = build_model(bmc.Problem(1, bell, velocity=force), "backward", 1)
        return len([*potentials(model, np.array([[-3.0, 1.0, 3.0]]))])

    assert count(lambda x: -x / np.sqrt(1 + x * x)) == 1
    assert count(lambda x: -x / np.sqrt(x * x)) == count(lambda x: -x / (1 + abs(x))) == 0


def test_a_spline_may_bend_freely_beside_a_pole():
    """Steps smooth the guide beside a wall. At the centre that would only spoil it."""
    share = lambda v: 10 / (1 + 0.75 * v**3)
    problem = bmc.Problem(
        lambda v: 3 + share(v), lambda v: np.exp(-v * v), HALF, jacobian=np.square,
        velocity=lambda v: -v * (1 + 2 * share(v)),
    )  # fmt: skip
    shape = lambda v: math.exp(quad(lambda u: problem.velocity(u) / problem.diffusion(u), 0, v)[0])
    truth = shape(6) * math.sqrt(math.pi) / 4 / quad(lambda v: v * v * shape(v), 0, 15)[0]
    assert solves(problem, 6, INF, truth, 0.01).steps < 6e7


@pytest.mark.parametrize(
    "power, x", [(0.29, 0.085), pytest.param(0.5, 0.05, marks=pytest.mark.trial)]
)
def test_a_guide_adds_no_hidden_bias_where_d_vanishes_as_a_root(power, x):
    """With D = x^power, a Bessel function that is level at 0 decays as e^(−2t)."""
    q = 1 - power / 2
    mode = lambda x: x ** ((1 - power) / 2) * jv((power - 1) / (2 * q), 2**0.5 / q * x**q)
    held = bmc.Absorbing(lambda x, t: mode(1.0) * np.exp(-2 * t))
    problem = bmc.Problem(lambda x: x**power, mode, (0, 1), walls=(bmc.Reflecting(), held))
    f = solves(problem, x, 0.2, mode(x) * math.exp(-0.4), 1.5e-3)
    assert abs(f.guide(1e-6) - f.guide(0)) < 1e-8


def test_a_guide_has_the_slope_that_a_flow_gives_f_beside_a_wall_held_at_zero():
    """There f / x goes as exp(v x / 2D). Any other slope leaves a bias of order 1/2."""
    problem = bmc.Problem(1, 1, (0, 1), velocity=3, walls=(bmc.Absorbing(), bmc.Reflecting()))
    guide = bmc.solve(problem, 0.05, 0.1, rtol=0.1, rng=0).guide
    for t in (1e-3, 0.01, 0.1):
        rise = guide(2e-7, t=t) - guide(1e-7, t=t) - math.log(2)
        assert rise / 1e-7 == pytest.approx(1.5, rel=0.02)


def relaxed(x, t):
    return gaussian(x, 1 - 0.75 * np.exp(-2 * t), 2 * np.exp(-t))


@pytest.fixture
def searches(monkeypatch):
    """Each search for a guide that is begun."""
    begun, begin = [], Search.__init__
    monkeypatch.setattr(Search, "__init__", lambda *a: (begun.append(a[0]), begin(*a))[1])
    return begun


def test_one_search_serves_a_profile_and_a_history(searches):
    x, t = np.linspace(-3, 5, 12), np.array([[0.5], [1], [4]])
    solves(SPRING, x, t, relaxed(x, t), 0.01)
    assert len(searches) == 1


def test_one_search_serves_a_map(searches):
    start = lambda x, y: gaussian(x, 0.3, 1) * gaussian(y, 0.3)
    problem = bmc.Problem(1, start, PLANE, velocity=lambda x, y: (-x - 2 * y, 2 * x - y))
    x = np.stack(np.meshgrid(*[np.linspace(-4, 4, 4)] * 2), axis=-1)
    truth = linear_density(x, 1, [[1, 2], [-2, 1]], np.eye(2), (1, 0), 0.3 * np.eye(2))
    solves(problem, x, 1, truth, 0.01)
    assert len(searches) == 1


def test_many_points_share_a_guide_where_one_alone_would_need_none():
    x = np.linspace(-1, 1, 60)
    f = solves(bmc.lorentz.problem(), x, 0.1, bmc.lorentz.exact(x, 0.1), 0.01)
    assert f.steps < 1e6 * len(x)


def test_a_spline_is_not_refined_beyond_what_the_least_number_of_paths_can_use(
    monkeypatch, time_for
):
    """A finer one has more nodes, and so dearer paths, but no fewer are needed."""
    plans, usual = [], Search.plans
    monkeypatch.setattr(Search, "plans", lambda search: plans.extend(usual(search)) or plans)
    time_for(2)
    with pytest.warns(bmc.AccuracyWarning):
        bmc.solve(bmc.lorentz.problem(), -0.9, 0.1, rtol=1e-6, rng=0)
    assert plans[0].guide and plans[0].steps <= 32


def test_when_time_runs_out_every_point_has_a_value_and_a_bound(time_for):
    x = np.linspace(-5, 5, 20)
    time_for(4)
    with pytest.warns(bmc.AccuracyWarning, match="not converge at 20 point.* 0 of 20 are done"):
        f = bmc.solve(SPRING, x, 1, rtol=1e-5, rng=0)
    assert np.all(abs(f.value - relaxed(x, 1)) <= 1.5 * f.error) and np.all(
        f.error < 0.01 * f.value
    )


def test_a_point_that_the_shared_guide_does_not_suit_gets_its_own(searches):
    x, t = np.array([0, -9]), np.array([30, 0.01])
    solves(SPRING, x, t, relaxed(x, t))
    assert len(searches) > 1


def wavy(x, y):
    return -x - 2 * np.sin(5 * x), -y - 2 * np.sin(4 * y)


def chain(*x):
    return [x[k - 1] - 2 * x[k] for k in range(len(x))]


def test_a_guide_is_level_on_an_axis_all_the_way_out_to_the_point():
    """A slope there would lower the order of the bias to a half."""
    guide = bmc.solve(HEATED_IONS, (0, 6), 1, rtol=0.1, rng=0).guide
    assert abs(guide(1e-4, 6, t=0.5) - guide(0, 6, t=0.5)) < 0.05 * 1e-4


NEEDS = {
    "regression": (regression.fits, HEATED_IONS, (0, 6), 1),
    "spline": (splines.fits, bmc.Problem(0.1, bell, velocity=lambda x: wavy(x, 0)[0]), 2, 3),
    "separable": (separable.fits, bmc.Problem(0.2, bell, PLANE, velocity=wavy), (2, 1), 3),
    "collocation in time": (
        collocation.quadratic,
        bmc.Problem(1, bell, [LINE] * 8, velocity=chain, loss=1),
        np.full(8, 1.5), 2,
    ),
    "score matching": (score_matching.fits, kramers(in_the_left_well), (1, 0.5), 4),
    "green": (
        green.fits,
        bmc.Problem(1, 0, [LINE] * 4, source=lambda *x: np.exp(-1e3 * sum(c * c for c in x))),
        (1, 0, 0, 0), INF,
    ),
}  # fmt: skip


@pytest.mark.trial
@pytest.mark.filterwarnings("ignore:solve did not converge")
@pytest.mark.parametrize("fits, problem, x, t", NEEDS.values(), ids=NEEDS)
def test_each_way_to_fit_a_guide_is_needed(fits, problem, x, t, monkeypatch):
    """Without its file, the best candidate promises at least thrice the work."""

    class Searched(Exception):
        pass

    def stop(search):
        raise Searched(search.best.variance * search.best.path_cost if search.best else INF)

    def work(fitters):
        monkeypatch.setattr(choice, "FITTERS", fitters)
        with pytest.raises(Searched) as searched:
            bmc.solve(problem, x, t, rtol=0.01, rng=0)
        return searched.value.args[0]

    monkeypatch.setattr(Search, "plans", stop)
    every, home = choice.FITTERS, inspect.getmodule(fits)
    others = [fitter for fitter in every if inspect.getmodule(fitter.fits) is not home]
    assert 3 * work(every) < work(others)
