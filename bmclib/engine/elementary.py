"""Elementary functions in plain arithmetic, accurate to a few units in the last place.

A call into the C library makes a loop scalar and its bits depend on the platform. These are
Taylor polynomials after range reduction, with selects in place of branches.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .native import bits_of, fma, from_bits, inlined

_ROUND = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Constants in parts whose products with a whole number are exact (Cody and Waite).
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233995736766e-17)


def polynomial(coefficients: Iterable[Any]) -> Callable[[Any], Any]:
    """Compile c0 + c1 x + c2 x² + ..., in the precision of the coefficients."""
    highest, *others = reversed(list(coefficients))
    rest = tuple(others)

    @inlined
    def horner(x: float) -> float:
        total = highest
        for coefficient in rest:
            total = fma(total, x, coefficient)
        return total

    return horner


# Even and odd terms apart: two short chains of dependent operations instead of a long one.
_sinh_series = polynomial(1 / math.factorial(k) for k in range(1, 14, 2))
_cosh_series = polynomial(1 / math.factorial(k) for k in range(2, 14, 2))
_atanh_series = polynomial(2 / k for k in range(1, 20, 2))
_sin_series = polynomial((-1) ** k / math.factorial(2 * k + 1) for k in range(11))


@inlined
def _split_exp(x: float) -> tuple[int, float]:
    """k and m with exp(x) = 2^k (1 + m)."""
    shifted = fma(x, 1 / math.log(2.0), _ROUND)
    whole = shifted - _ROUND
    r = fma(whole, -_LN2[1], fma(whole, -_LN2[0], x))
    square = r * r
    m = fma(r, _sinh_series(square), square * _cosh_series(square))
    return bits_of(shifted) - _ROUND_BITS, m


@inlined
def exp(x: float) -> float:
    x = -750.0 if x < -750.0 else x
    k, m = _split_exp(750.0 if x > 750.0 else x)
    half = k >> 1  # 2^k in two factors, so that the result overflows and underflows as it should
    return (1.0 + m) * from_bits((half + 1023) << 52) * from_bits((k - half + 1023) << 52)


@inlined
def tanh(x: float) -> float:
    k, m = _split_exp(-40.0 if abs(x) > 20.0 else -2.0 * abs(x))
    scale = from_bits((k + 1023) << 52)
    expm1 = scale * m + (scale - 1.0)
    return math.copysign(expm1 / (2.0 + expm1), x)


@inlined
def log(x: float) -> float:
    subnormal = x < 2.0**-1022
    bits = bits_of(x * 2.0**54 if subnormal else x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (k << 52))
    whole = from_bits(k + _ROUND_BITS) - (_ROUND + 54.0 if subnormal else _ROUND)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    result = whole * _LN2[0] + (s * _atanh_series(s * s) + whole * _LN2[1])
    result = result if x < math.inf else x
    return result if x > 0.0 else (-math.inf if x == 0.0 else math.nan)


@inlined
def _shifted_sin(x: float, quarter_turns: float) -> float:
    """sin(x + quarter_turns π/2). Beyond |x| = 1e8 the error is that of rounding x itself."""
    shifted = (x * (1 / math.pi) + 0.5 * quarter_turns) + _ROUND
    whole = 2.0 * (shifted - _ROUND) - quarter_turns
    r = x - whole * _HALF_PI[0] - whole * _HALF_PI[1] - whole * _HALF_PI[2]
    r = math.nan if abs(x) > 1e15 else r
    result = r * _sin_series(r * r)
    result = math.copysign(1.0, result) if abs(result) > 1.0 else result
    return -result if bits_of(shifted) & 1 else result


@inlined
def sin(x: float) -> float:
    return _shifted_sin(x, 0.0)


@inlined
def cos(x: float) -> float:
    return _shifted_sin(x, 1.0)


@inlined
def power(x: float, y: float) -> float:
    """x**y. The exponent is usually a constant, and then all but one branch fall away."""
    if y == 0.5:
        return math.sqrt(x)
    if y == 1.5:
        return x * math.sqrt(x)
    if y == 1.0:
        return x
    if y == 2.0:
        return x * x
    size = 1.0 if y == 0.0 else exp(y * log(abs(x)))
    sign = 1.0 if np.floor(0.5 * y) == 0.5 * y else (-1.0 if np.floor(y) == y else math.nan)
    return sign * size if x < 0.0 else size
