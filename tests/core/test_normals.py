import numpy as np
import pytest
from numba import njit
from scipy import stats

from bmclib.checks import read_key
from bmclib.normals import BLOCK, direction, draw_pair, room, signed_radius
from bmclib.normals import seed as seed_block


def normals(steps, n, seed=0, first=0):
    """Those of paths `first` and on, shape (steps, paths)."""
    (state, words, pair), key, drawn = room(), read_key(seed), np.empty((steps + 1, n))
    for start in range(0, n, BLOCK):
        block = drawn[:, start : start + BLOCK]
        size = block.shape[1]
        seed_block(state, key, first + start + np.arange(size), size)
        for k in range(0, steps, 2):
            draw_pair(state, words, pair, size)
            block[k : k + 2] = pair.reshape(2, BLOCK)[:, :size]
    return drawn[:steps]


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
