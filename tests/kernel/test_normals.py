import numpy as np
import pytest
from numba import njit
from scipy import stats

from bmclib import Problem
from bmclib._kernel.normals import direction, signed_radius
from bmclib._model.build import build_model
from bmclib._sampling.request import read_key
from bmclib._sampling.time_grid import TimeGrid
from bmclib._sampling.walker import Walker


def walker(seed):
    return Walker(build_model(Problem(0.5), "backward", 1), read_key(seed), backward=True)


def normals(steps, n, seed=0, first=0):
    """The engine's own normals, (steps, paths), read off unit steps of a free walk."""
    start, numbers = np.zeros((1, n)), first + np.arange(n)
    ends = [walker(seed).walk(TimeGrid.with_steps(k, k), start, numbers) for k in range(steps + 1)]
    return np.diff([end.position[0] for end in ends], axis=0)


@pytest.fixture(scope="module")
def sample():
    return normals(6, 2**21)


def test_distribution(sample):
    z = sample.ravel()
    assert stats.kstest(z[::3], "norm").pvalue > 1e-3
    assert stats.kstest(1.005 * z[::3], "norm").pvalue < 1e-3
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(z**power) - mean) < 4 * np.sqrt(variance / z.size)


@pytest.mark.parametrize("level", [3, 4, 4.5])
def test_tail_counts(sample, level):
    expected = sample.size * stats.norm.sf(level)
    for side in (sample, -sample):
        assert abs((side > level).sum() - expected) < 4 * np.sqrt(expected)


def test_box_muller_is_exact_out_to_its_end():
    pair = njit(lambda a, b: signed_radius(np.int32(a)) * np.array(direction(np.int32(b))))
    for word in [0, 1, 5, 1000, 2**20, 2**30]:
        for angle in [-(2**31), -12345678, 0, 1, 2**31 - 1]:
            radius = np.sqrt(-2 * np.log((word + 0.5) / 2**31))
            assert np.hypot(*pair(word, angle)) == pytest.approx(radius, rel=1e-6)
    assert pair(0, 1)[0] == pytest.approx(6.66, abs=0.005)
    assert pair(-(2**31), 1)[0] == pytest.approx(-6.66, abs=0.005)


def assert_independent(a, b):
    for left, right in [(a, b), (a**2, b**2), (a, b**2)]:
        assert abs(np.corrcoef(left, right)[0, 1]) < 4.2 / np.sqrt(len(a))


def test_independence_across_steps_lanes_chunks_and_seeds(sample):
    for later in sample[1:]:
        assert_independent(sample[0], later)
    for lag in (1, 2, 8, 256, 2**15):
        assert_independent(sample[0, lag:], sample[0, :-lag])
    assert_independent(sample[0], normals(1, 2**21, first=2**32)[0])
    assert_independent(normals(1, 2**21, seed=1)[0], normals(1, 2**21, seed=2)[0])


def test_the_stream_is_xoshiro256_plus_plus():
    mask, state = 2**64 - 1, []
    rotated = lambda v, k: (v << k | v >> (64 - k)) & mask
    for word in read_key(0).tolist():
        z = (word + 7 * 0x9E3779B97F4A7C15) & mask
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & mask
        z = (z ^ z >> 27) * 0x94D049BB133111EB & mask
        state.append(z ^ z >> 31)
    a, b, c, d = state
    for pair in normals(8, 1, first=7).reshape(4, 2):
        bits = (rotated((a + d) & mask, 23) + a) & mask
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << 17 & mask), rotated(d ^ b, 45)
        uniform = ((bits >> 32) % 2**31 + 0.5) / 2**31
        assert np.hypot(*pair) == pytest.approx(np.sqrt(-2 * np.log(uniform)), rel=1e-5)


def test_a_bridge_passes_through_its_outline_at_every_step_length():
    n, coarse_noise = 100_000, np.random.default_rng(0).standard_normal((2, 1, 100_000))
    for steps, merge in [(1, 16), (4, 4), (16, 1)]:
        grid = TimeGrid.with_steps(1, steps, merge)
        ends = walker(0).walk(grid, np.zeros((1, n)), np.arange(n), coarse_noise=coarse_noise)
        np.testing.assert_allclose(ends.position, coarse_noise.sum(axis=0) / np.sqrt(2), atol=1e-12)
