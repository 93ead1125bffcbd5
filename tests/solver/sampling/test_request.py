import numpy as np
import pytest
from cases import LORENTZ

import bmclib as bmc
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling.time_grid import choose_time_grid


@pytest.mark.parametrize(
    "t, dt, steps",
    [(2.3, 0.01, 230), (1, 0.03, 34), (0.01, 0.1, 1), (0.1 + 0.2, 0.1, 3),
     (1, np.float32(0.01), 100), (np.float32(0.1), 0.01, 10)],
)  # fmt: skip
def test_the_run_ends_on_t_in_the_fewest_steps(t, dt, steps):
    # Without noise each step multiplies x by 1 + Δt, so the end shows their number and length.
    problem = bmc.Problem(0, lambda x: x, velocity=lambda x: -x, loss=1)
    f = bmc.backward(problem, 1, t, dt=dt, n_paths=2, rng=0)
    assert f.value == pytest.approx((1 + float(str(t)) / steps) ** steps, rel=1e-11)


def test_any_form_of_number_gives_the_same_bits():
    def run(diffusion, initial, x, t):
        return bmc.backward(bmc.Problem(diffusion, initial), x, t, n_paths=100, dt=0.5, rng=0).value

    clean = run(2.0, lambda x: np.floor(x) + 9.0, np.array([0.0, 2.0]), 1.0)
    frozen = np.array([0.0, 2.0])
    frozen.setflags(write=False)
    for x in ([0, 2], (0, 2), np.arange(4)[::2], np.arange(4.0)[::2], frozen, np.float32([0, 2])):
        for diffusion in (2, np.int8(2), lambda x: 2):
            assert np.array_equal(run(diffusion, lambda x: int(x // 1) + 9, x, np.int64(1)), clean)


@pytest.mark.parametrize("method", [bmc.backward, bmc.gradient, bmc.solve])
@pytest.mark.parametrize("problem", [LORENTZ, bmc.Problem(1, bmc.Point(0))])
def test_no_points(method, problem):
    assert method(problem, [], 0.1, rng=0).value.shape == (0,)


def test_on_a_wall_and_a_rounding_error_outside():
    on, outside = bmc.backward(LORENTZ, [-1, -1 - 2e-16], 0.1, n_paths=100, dt=0.01, rng=0).value
    assert on == outside > 0


@pytest.mark.parametrize(
    "name, value, words",
    [
        ("x", 1.001, "x = 1.001 lies outside"),
        ("x", np.nan, "x must be finite"),
        ("x", "0.5", "x must be a real number"),
        ("x", 1j, "x must be a real number"),
        ("t", -1, "t must be"),
        ("t", np.inf, "t must be finite"),
        ("t", [1, 2, 3], "x and t must broadcast"),
        ("dt", 0, "dt must be greater than 0"),
        ("dt", 1e-15, "limit of 1,000,000,000"),
        ("n_paths", 0, "n_paths must be at least 1"),
        ("n_paths", 2.5, "n_paths must be a whole number"),
        ("n_paths", True, "n_paths must be a real number"),
        ("n_paths", 1e20, "n_paths .* limit"),
        ("scheme", "heun", "scheme must be"),
        ("rng", -1, "rng must be"),
        ("workers", 0, "workers must be"),
        ("workers", "all", "workers must be"),
        ("progress", "yes", "progress must be"),
        ("problem", None, "problem must be"),
    ],
)
def test_bad_arguments_are_named(name, value, words):
    with pytest.raises((ValueError, TypeError), match=words):
        bmc.backward(**{"problem": LORENTZ, "x": [0, 0.5], "t": 0.1, "rng": 0, name: value})


def test_the_default_step_has_no_cliff():
    model = build_model(bmc.Problem(1, 1), "backward", 1e4)
    steps = np.array([choose_time_grid(model, t, None).steps for t in np.geomspace(1e-5, 1e4, 218)])
    assert 1 <= (steps[1:] / steps[:-1]).min() <= (steps[1:] / steps[:-1]).max() < 1.11
    assert (steps[0], steps[-1]) == (1000, 10_000)


@pytest.mark.fresh_numbers
def test_with_no_seed_each_call_draws_anew():
    first, second = (bmc.backward(LORENTZ, 0, 0.1, n_paths=10, dt=0.1).value for _ in range(2))
    assert first != second


def test_no_other_test_may():
    with pytest.raises(AssertionError, match="fresh random numbers"):
        bmc.backward(LORENTZ, 0, 0.1)
