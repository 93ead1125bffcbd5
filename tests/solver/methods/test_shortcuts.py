"""What `solve` does to save work must not change the problem, or pass for an error bar."""

import math

import numpy as np
import pytest
from cases import PLANE, assert_solved
from scipy.integrate import quad

import bmclib as bmc

COLD, CLOSED, HALF = bmc.Absorbing(), bmc.Reflecting(), (0, math.inf)
RUN = {"rtol": 0.03, "rng": 0}


@pytest.mark.parametrize("start", [0, 1])
def test_a_short_warm_piece_of_a_long_wall(start):
    walls = [COLD, (bmc.Absorbing(lambda x, y: 1.0 * (x < 1)), COLD)]
    f = bmc.solve(bmc.Problem(1, start, [(0, 1000)] * 2, walls=walls), (1, 1), 1, **RUN)
    assert_solved(f, 0.1341826 + start * math.erf(0.5) ** 2, 0.03)


@pytest.mark.parametrize("t", [1e-3, 1e20, math.inf])
def test_on_an_absorbing_wall_f_is_that_walls_value(t):
    slab = bmc.Problem(1, 5, (0, 1), walls=(bmc.Absorbing(2), bmc.Absorbing(lambda x: 3 * x)))
    for seed in range(8):
        f = bmc.solve(slab, [0, 1], t, rng=seed)
        assert f.converged and f.value.tolist() == [2, 3] and not f.error.any()


def test_on_a_wall_with_a_point_or_a_pay_that_changes():
    released = bmc.Problem(1, bmc.Point(0.5), (0, 1), walls=COLD)
    assert bmc.solve(released, 1, 1, rng=0).value == 0
    pay = bmc.expectation(released, 1, [1, 2, math.inf], on_exit=lambda x, t: 4 + t, rng=0)
    assert pay.value.tolist() == [4, 4, 4]


def test_a_start_that_flows_in_from_infinity_is_part_of_the_limit():
    def limit(initial, **options):
        return bmc.solve(bmc.Problem(1, initial, HALF, **options), 1, math.inf, **RUN)

    assert_solved(limit(1, velocity=-1, walls=COLD), 1 - math.exp(-1), 0.03)
    assert limit(lambda x: np.exp(-x), velocity=-1, walls=COLD).value == 0
    assert limit(1, loss=1).value == 0


@pytest.mark.parametrize(
    "options, truth",
    [
        ({"domain": (0, 2), "loss": lambda x, t: 3.0 * (t < 1)}, math.exp(-3)),
        ({"domain": HALF, "velocity": 0.01, "walls": COLD}, -math.expm1(-0.01)),
    ],
)
def test_the_few_particles_that_are_never_taken_are_paid(options, truth):
    paid = bmc.expectation(bmc.Problem(1, **options), 1, math.inf, at_end=1, **RUN)
    assert_solved(paid, truth, 0.03)


def test_a_narrow_barrier_is_not_left_to_plain_paths():
    """Their weights grow on its slopes, with so heavy a tail that they give half of f."""
    width, height = 0.002, 4
    bump = lambda x: np.exp(-(((x - 0.6) / width) ** 2))
    force = lambda x: 2 * height * (x - 0.6) / width**2 * bump(x)
    problem = bmc.Problem(1, 0, (0, 1), velocity=force, walls=(bmc.Absorbing(1), bmc.Absorbing(4)))
    resistance = lambda x: quad(lambda y: np.exp(height * bump(y)), 0, x, points=[0.59, 0.61])[0]
    f = bmc.solve(problem, 0.8, math.inf, rtol=0.2, rng=0)
    assert_solved(f, 1 + 3 * resistance(0.8) / resistance(1), 0.2)


@pytest.mark.parametrize("rounds", [5, 6, 7, 8, 11, 12, 13, 14])
@pytest.mark.filterwarnings("ignore:solve did not converge")
def test_beside_a_stiff_wall_the_error_is_a_bound_whenever_time_runs_out(rounds, time_for):
    """Motz's problem. Half of one face is held by a huge rate, so the bias falls at order 1/2."""
    stiff = bmc.Robin(lambda x, y: 1e4 * (x < 0))
    walls = [(CLOSED, bmc.Absorbing(500)), (stiff, CLOSED)]
    time_for(rounds)
    problem = bmc.Problem(1, domain=[(-1, 1), (0, 1)], walls=walls)
    f = bmc.solve(problem, (0, 0.25), math.inf, rtol=0.15, rng=rounds)
    assert abs(f.value - 133.660938) <= 1.5 * f.error


def test_a_trap_that_takes_long_to_find_has_no_false_error(time_for):
    square = lambda x, y, z: x * x + y * y + z * z
    trap = bmc.Surface(lambda *x: square(*x) - 0.04, COLD)
    skin = bmc.Surface(lambda *x: 1 - square(*x), CLOSED)
    problem = bmc.Problem(1, domain=[PLANE[0]] * 3, source=1, surfaces=[trap, skin])
    time_for(4)
    with pytest.warns(bmc.AccuracyWarning, match="ran out"):
        f = bmc.solve(problem, (0.5, 0, 0), math.inf, rtol=0.003, rng=0)
    assert abs(f.value - 0.965) <= f.error < 0.3


@pytest.mark.parametrize("force", [lambda x: -(x**3), lambda x: -np.sinh(3 * x)])
def test_unstable_steps_are_not_blamed_on_the_force(force):
    with pytest.raises(ValueError, match="^a path overflowed.*smaller dt"):
        bmc.exits(bmc.Problem(1, velocity=force, loss=1e-3), 0, 500, dt=1, n_paths=500, rng=0)


def test_solve_gives_up_where_its_own_steps_overflow():
    stiff = bmc.Problem(1, velocity=lambda x: -(x**3))
    with pytest.warns(bmc.AccuracyWarning, match="too stiff for so long a time"):
        f = bmc.expectation(stiff, 0, 1e7, at_end=np.square, **RUN)
    assert not f.converged and math.isinf(f.error)
