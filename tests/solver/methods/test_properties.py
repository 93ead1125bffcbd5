"""What must hold for any coefficients. Each new function costs a compile, so examples are few."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmclib as bmc
from bmclib.checks import count_steps
from bmclib.statistics import Moments

sizes, signed = st.floats(0.1, 2), st.floats(-2, 2).map(lambda v: round(v, 3))
seeds, few = st.integers(0, 2**32), settings(max_examples=6)
closed = st.sampled_from([bmc.Reflecting(), bmc.Periodic()])


@few
@given(sizes, sizes, st.floats(0, 1), seeds, st.sampled_from([bmc.Reflecting, bmc.Absorbing]))
def test_constants_are_preserved(level, bend, x, seed, kind):
    wall = kind(level) if kind is bmc.Absorbing else kind()
    problem = bmc.Problem(
        lambda x: 0.1 + bend * x * x, level, (0, 1), loss=2, source=2 * level, walls=wall
    )
    f = bmc.backward(problem, x, 0.1, n_paths=300, dt=1e-3, rng=seed)
    assert f.value == pytest.approx(level, rel=1e-9)


@few
@given(signed, signed, seeds)
def test_linear_in_the_initial_value_and_the_source(a, b, seed):
    def f(a, b):
        problem = bmc.Problem(
            1,
            lambda x: a * (2 + x),
            (0, 1),
            source=lambda x: b * (1 + x),
            velocity=1,
            walls=bmc.Robin(1),
        )
        return bmc.backward(problem, 0.4, 0.1, n_paths=300, dt=1e-3, rng=seed).value

    if a or b:
        assert f(a, b) == pytest.approx(a * f(1, 0) + b * f(0, 1), abs=1e-12)


@few
@given(sizes, signed, closed, seeds, st.integers(1, 50))
def test_forward_keeps_mass(diffusion, velocity, walls, seed, n_bins):
    problem = bmc.Problem(diffusion, lambda x: 2 * x, (0, 1), velocity=velocity, walls=walls)
    h = bmc.forward(problem, 0.5, n_paths=500, dt=0.05, n_bins=n_bins, launch="initial", rng=seed)
    assert h.value.mean() == pytest.approx(1) and h.counts.sum() == 500


@few
@given(sizes, signed, closed | st.just(bmc.Absorbing()) | st.builds(bmc.Robin, sizes), seeds)
def test_forward_and_backward_agree(diffusion, velocity, walls, seed):
    problem = bmc.Problem(diffusion, lambda x: 1 + 3 * x, (0, 1), velocity=velocity, walls=walls)
    h = bmc.forward(problem, 0.05, dt=5e-4, n_bins=1, window=(0.25, 0.35), rng=seed)(0.3)
    f = bmc.backward(problem, 0.3, 0.05, n_paths=1e5, dt=5e-4, rng=seed + 1)
    assert (
        abs(h.value - f.value) < 4 * np.hypot(h.stderr, f.stderr) + 0.005 * f.value < 0.06 * f.value
    )


@given(st.integers(1, 10**6), st.floats(1e-9, 1e3))
def test_rounding_never_adds_a_step(steps, dt):
    assert count_steps(steps * dt, dt) == steps
    assert count_steps((steps + 0.01) * dt, dt) == steps + 1


@given(st.integers(1, 99), seeds)
def test_moments_merge(cut, seed):
    y = np.random.default_rng(seed).standard_normal(100)
    merged = Moments.of(y[:cut]) + Moments.of(y[cut:])
    assert (merged.mean, merged.stderr) == pytest.approx((y.mean(), y.std(ddof=1) / 10))
    assert merged.effective_size == pytest.approx(abs(y).sum() ** 2 / (y**2).sum())
