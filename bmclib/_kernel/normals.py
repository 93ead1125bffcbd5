"""Random numbers: one xoshiro256++ generator per path, and Box-Muller normals from it.

The generator is Blackman and Vigna's (ACM Trans. Math. Softw. 47, 36, 2021). A path's stream
depends only on the run's key and the path's number, never on its lane, chunk or worker.
Normals have single precision, and their tails end at sqrt(64 ln 2) = 6.66.
"""

import math

import numpy as np
from numpy import float32, int32, uint64

from .block import BITS, LANES, NOISE, NORMALS, OWED, PATH, STATE, WalkSettings, row
from .elementary import fma, polynomial
from .native import (
    Pointer,
    advanced,
    as_float32,
    as_int32,
    as_uint64,
    bits_of32,
    from_bits32,
    inlined,
    kernel,
)

_SQRT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
# Taylor series in x², long enough for single precision: −4 atanh(x) / x, sin(x) / x and cos(x).
_atanh_series = polynomial([-4 / k for k in range(1, 10, 2)])
_sin_series = polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(5)])
_cos_series = polynomial([(-1) ** k / math.factorial(2 * k) for k in range(5)])


@kernel
def seed(block: Pointer, n: int, key: Pointer, numbers: Pointer) -> None:
    """Give each word of a path's state the SplitMix64 output of that word of the key."""
    for word in range(4):
        state, origin = as_uint64(row(block, STATE + word)), key[word]
        for i in range(n):
            z = origin + uint64(numbers[i]) * uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
            state[i] = z ^ (z >> uint64(31))


@inlined
def _rotated(word: uint64, by: int) -> uint64:
    return (word << uint64(by)) | (word >> uint64(64 - by))


@inlined
def signed_radius(word: int32) -> float32:
    """±√(−2 ln u), from 31 random bits for u and one for the sign."""
    uniform = fma(float32(int32(word & 0x7FFFFFFF)), float32(2.0**-31), float32(2.0**-32))
    # The log is as in `elementary`. Numba widens integers after each operation, hence the casts.
    k = int32(int32(bits_of32(uniform) - _SQRT_HALF_BITS) >> 23)
    mantissa = from_bits32(int32(bits_of32(uniform) - (k << 23)))
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    radius = np.sqrt(fma(s, _atanh_series(s * s), float32(k) * float32(-2 * math.log(2.0))))
    return -radius if word < 0 else radius


@inlined
def direction(word: int32) -> tuple[float32, float32]:
    """A point of half the unit circle: an angle within ±π/4, and a bit that swaps the axes."""
    angle = float32(int32(word | 1)) * float32(math.pi / 2**33)
    along, across = _cos_series(angle * angle), angle * _sin_series(angle * angle)
    return (along, across) if word & 1 else (across, along)


@kernel
def _draw_pair(block: Pointer, n: int) -> None:
    """Advance each lane's generator, and turn its 64 bits into two normals in the row NORMALS."""
    s0, s1 = as_uint64(row(block, STATE)), as_uint64(row(block, STATE + 1))
    s2, s3 = as_uint64(row(block, STATE + 2)), as_uint64(row(block, STATE + 3))
    words, normals = as_int32(row(block, BITS)), as_float32(row(block, NORMALS))
    for i in range(n):
        a, b, c, d = s0[i], s1[i], s2[i] ^ s0[i], s3[i] ^ s1[i]
        bits = _rotated(a + s3[i], 23) + a
        s0[i], s1[i], s2[i], s3[i] = a ^ d, b ^ c, c ^ (b << uint64(17)), _rotated(d, 45)
        words[i], words[LANES + i] = int32(bits >> uint64(32)), int32(bits)
    # Short loops of their own: vectors hold twice the lanes here, and iterations overlap.
    for i in range(n):
        normals[i] = signed_radius(words[i])
    for i in range(n):
        first, second = direction(words[LANES + i])
        normals[i], normals[LANES + i] = normals[i] * first, normals[i] * second


@inlined
def _next_normals(block: Pointer, n: int, drawn: int) -> Pointer:
    """One normal per lane, when each has used `drawn` so far. Every second call draws a pair."""
    if drawn & 1 == 0:
        _draw_pair(block, n)
    return advanced(as_float32(row(block, NORMALS)), (drawn & 1) * LANES)


@kernel
def draw_noise(block: Pointer, n: int, settings: WalkSettings, step: int) -> None:
    """Fill the NOISE rows with independent normals, each the scaled sum of `merge` draws."""
    share = 1 / math.sqrt(settings.merge)
    for piece in range(step * settings.merge, (step + 1) * settings.merge):
        for axis in range(settings.dimensions):
            normals = _next_normals(block, n, piece * settings.dimensions + axis)
            noise = row(block, NOISE + axis)
            if piece == step * settings.merge:
                for i in range(n):
                    noise[i] = share * normals[i]
            else:
                for i in range(n):
                    noise[i] += share * normals[i]


@kernel
def bridge_noise(
    block: Pointer, n: int, settings: WalkSettings, step: int, coarse: np.ndarray
) -> None:
    """Fill the NOISE rows from a Brownian bridge through given coarse increments.

    `coarse[segment, axis, path]` is the standardised increment over one of several equal segments
    of time. Each piece of a segment is drawn given the sum that is still owed. The bridge has
    `steps * merge` pieces, so walks that agree in that product follow the same Brownian path.
    """
    per_segment = settings.steps * settings.merge // len(coarse)
    share, path = 1 / math.sqrt(settings.merge), row(block, PATH)
    for piece in range(step * settings.merge, (step + 1) * settings.merge):
        left = per_segment - piece % per_segment
        mean, spread = 1 / left, math.sqrt(1 - 1 / left)
        kept = 0.0 if piece == step * settings.merge else 1.0  # a step's first piece overwrites
        for axis in range(settings.dimensions):
            owed, noise = row(block, OWED + axis), row(block, NOISE + axis)
            if left == per_segment:
                given = coarse[piece // per_segment, axis]
                for i in range(n):
                    owed[i] = given[uint64(path[i])] * math.sqrt(per_segment)
            normals = as_float32(row(block, NORMALS))
            if per_segment > 1:  # else the coarse increments are all there is, and `spread` is zero
                normals = _next_normals(block, n, piece * settings.dimensions + axis)
            for i in range(n):
                increment = mean * owed[i] + spread * normals[i]
                owed[i] -= increment
                noise[i] = kept * noise[i] + share * increment
