"""Random numbers: one xoshiro256++ generator per path, and Box–Muller normals from it.

The generator is Blackman and Vigna's (ACM Trans. Math. Softw. 47, 36, 2021). A path's stream
depends only on the run's key and the path's number, never on its block, chunk or worker. Normals
have single precision, and their tails end at √(64 ln 2) = 6.66.

Each function serves the first n paths of a block, with loops that become vector instructions. The
generators' `state` is flat, and holds four rows that start `STRIDE` apart. Numba widens integers
after each operation, hence the many casts.
"""

import math
from functools import partial

import numpy as np
from numpy import float32, int32, uint64

from .jit import aligned, cached, inlined

BLOCK = 256  # paths that advance together, few enough to stay in the processor's fastest cache
STRIDE = BLOCK + 8  # the padding keeps rows out of each other's cache sets

_MINUS_TWO_LN_2 = float32(-1.3862943611198906)
_SQRT_HALF_BITS = 0x3F3504F3  # those of √½ in single precision
# Taylor series in x², long enough for single precision. The C library's functions would take one
# number at a time, and give other bits on other machines.
_POWERS = range(4, -1, -1)
_MINUS_FOUR_ATANH_OVER_X = tuple(float32(-4 / (2 * k + 1)) for k in _POWERS)
_SIN_OVER_X = tuple(float32((-1) ** k / math.factorial(2 * k + 1)) for k in _POWERS)
_COS = tuple(float32((-1) ** k / math.factorial(2 * k)) for k in _POWERS)
_fused = partial(inlined, fastmath={"contract"})  # a * b + c is one instruction


def room() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Memory for one block's `state`, `words` and `normals`."""
    return (
        aligned(4 * STRIDE).view(uint64),
        aligned(BLOCK).view(int32),
        aligned(BLOCK).view(float32),
    )


@cached
def seed(state: np.ndarray, key: np.ndarray, numbers: np.ndarray, n: int) -> None:
    """Give each word of a path's state the SplitMix64 output of that word of the key."""
    for word in range(4):
        for i in range(n):
            z = key[word] + uint64(numbers[i]) * uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> 30)) * uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> 27)) * uint64(0x94D049BB133111EB)
            state[word * STRIDE + i] = z ^ (z >> 31)


@inlined
def _rotated(word: uint64, by: int) -> uint64:
    return (word << by) | (word >> (64 - by))


@_fused
def _series(coefficients: tuple[float32, ...], x: float32) -> float32:
    """By Horner's rule."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * (x * x) + coefficient
    return total


@_fused
def signed_radius(word: int32) -> float32:
    """±√(−2 ln u), from 31 random bits for the uniform number u and one for the sign."""
    u = float32(int32(word & 0x7FFFFFFF)) * float32(2.0**-31) + float32(2.0**-32)
    # With u = 2^k m and m between √½ and √2, ln u is k ln 2 + 2 atanh((m − 1) / (m + 1)).
    bits = float32(u).view(int32)
    k = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    m = int32(bits - (k << 23)).view(float32)
    s = (m - float32(1)) / (m + float32(1))
    radius = np.sqrt(s * _series(_MINUS_FOUR_ATANH_OVER_X, s) + float32(k) * _MINUS_TWO_LN_2)
    return -radius if word < 0 else radius


@inlined
def direction(word: int32) -> tuple[float32, float32]:
    """A point of half the unit circle: an angle within ±π/4, and a bit that swaps the axes."""
    angle = float32(int32(word | 1)) * float32(math.pi / 2**33)
    along, across = _series(_COS, angle), angle * _series(_SIN_OVER_X, angle)
    return (along, across) if word & 1 else (across, along)


@cached
def draw_pair(state: np.ndarray, words: np.ndarray, normals: np.ndarray, n: int) -> None:
    """Advance each path's generator, and make two normals of its 64 bits.

    Those of path i go to `normals[i]` and `normals[BLOCK + i]`. `words` is room for the bits.
    """
    for i in range(n):
        a, b, c, d = state[i], state[STRIDE + i], state[2 * STRIDE + i], state[3 * STRIDE + i]
        bits = _rotated(a + d, 23) + a
        words[i], words[BLOCK + i] = int32(bits >> 32), int32(bits)
        c, d = c ^ a, d ^ b
        state[i], state[STRIDE + i] = a ^ d, b ^ c
        state[2 * STRIDE + i] = c ^ (b << 17)
        state[3 * STRIDE + i] = _rotated(d, 45)
    # Short loops of their own: a vector holds twice as many of these numbers.
    for i in range(n):
        normals[i] = signed_radius(words[i])
    for i in range(n):
        first, second = direction(words[BLOCK + i])
        normals[i], normals[BLOCK + i] = normals[i] * first, normals[i] * second
