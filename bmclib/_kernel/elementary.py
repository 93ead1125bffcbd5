"""Arithmetic that writes itself as LLVM instructions, on one number or on a vector of them.

Elementary functions in plain arithmetic, accurate to a few units in the last place.

A call into the C library makes a loop scalar and its bits depend on the platform. These are
Taylor polynomials after range reduction, with selects in place of branches. They are written on
`Lanes`, so that they serve both Numba's kernels and the loops of users' coefficients.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)


def _operator(for_floats: str, for_integers: str, reflected: bool = False) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        pair = self.value, self.like(other).value
        write = getattr(self.builder, for_floats if self.element == DOUBLE else for_integers)
        return Lanes(self.builder, write(*(pair[::-1] if reflected else pair)))

    return apply


def _comparison(sign: str) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        write = self.builder.fcmp_ordered if self.element == DOUBLE else self.builder.icmp_signed
        return Lanes(self.builder, write(sign, self.value, self.like(other).value))

    return apply


class Lanes:
    """Doubles, 64-bit integers or conditions. The other operand may be a Python number."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.width = getattr(value.type, "count", 0)  # 0 for one number
        self.element = getattr(value.type, "element", value.type)

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rshift__ = _operator("fdiv", ""), _operator("", "ashr")
    __and__, __or__, __lshift__ = _operator("", "and_"), _operator("", "or_"), _operator("", "shl")
    __lt__, __le__, __gt__, equals = map(_comparison, ("<", "<=", ">", "=="))

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.xor(self.value, self.like(1).value))

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    def type_of(self, element: Any) -> Any:
        return ir.VectorType(element, self.width) if self.width else element

    def like(self, other: Any, element: Any = None) -> "Lanes":
        """A Python number in every lane."""
        if isinstance(other, Lanes):
            return other
        element = element or self.element
        number = float(other) if element == DOUBLE else int(other)
        filled = [ir.Constant(element, number)] * self.width or number
        return Lanes(self.builder, ir.Constant(self.type_of(element), filled))

    def intrinsic(self, name: str, *others: Any) -> "Lanes":
        """One of LLVM's own functions, such as sqrt."""
        values = [self.value, *(self.like(other).value for other in others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        suffix = f"v{self.width}f64" if self.width else "f64"
        function = get_or_insert_function(self.builder.module, kind, f"llvm.{name}.{suffix}")
        return Lanes(self.builder, self.builder.call(function, values))

    def fma(self, factor: Any, addend: Any) -> "Lanes":
        return self.intrinsic("fmuladd", factor, addend)

    def choose(self, if_true: Any, if_false: Any) -> "Lanes":
        """Doubles, picked by this condition."""
        pair = (self.like(option, DOUBLE).value for option in (if_true, if_false))
        return Lanes(self.builder, self.builder.select(self.value, *pair))

    def recast(self) -> "Lanes":
        """The bits of doubles as integers, or the reverse."""
        kind = self.type_of(INTEGER if self.element == DOUBLE else DOUBLE)
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))


_ROUND = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Constants in parts whose products with a whole number are exact (Cody and Waite).
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233995736766e-17)


def _series(x: Lanes, coefficients: Iterable[float]) -> Lanes:
    """c0 + c1 x + c2 x² + ..."""
    highest, *others = reversed(list(coefficients))
    total = x.like(highest)
    for coefficient in others:
        total = total.fma(x, coefficient)
    return total


def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """k and m with exp(x) = 2^k (1 + m)."""
    shifted = x.fma(1 / math.log(2.0), _ROUND)
    whole = shifted - _ROUND
    r = whole.fma(-_LN2[1], whole.fma(-_LN2[0], x))
    square = r * r
    # Even and odd terms apart: two short chains of dependent operations instead of a long one.
    odd, even = (_series(square, (1 / math.factorial(k) for k in range(n, 14, 2))) for n in (1, 2))
    return shifted.recast() - _ROUND_BITS, r.fma(odd, square * even)


def _two_to_the(k: Lanes) -> Lanes:
    return ((k + 1023) << 52).recast()


def _exp(x: Lanes) -> Lanes:
    x = (x < -750.0).choose(-750.0, x)
    k, m = _split_exp((x > 750.0).choose(750.0, x))
    half = k >> 1  # 2^k in two factors, so that the result overflows and underflows as it should
    return (1.0 + m) * _two_to_the(half) * _two_to_the(k - half)


def _tanh(x: Lanes) -> Lanes:
    k, m = _split_exp((abs(x) > 20.0).choose(-40.0, -2.0 * abs(x)))
    scale = _two_to_the(k)
    expm1 = scale * m + (scale - 1.0)
    return (expm1 / (2.0 + expm1)).intrinsic("copysign", x)


def _log(x: Lanes) -> Lanes:
    subnormal = x < 2.0**-1022
    bits = subnormal.choose(x * 2.0**54, x).recast()
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = (bits - (k << 52)).recast()
    whole = (k + _ROUND_BITS).recast() - subnormal.choose(_ROUND + 54.0, _ROUND)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    atanh = _series(s * s, (2 / n for n in range(1, 20, 2)))
    result = (x < math.inf).choose(whole * _LN2[0] + (s * atanh + whole * _LN2[1]), x)
    return (x > 0.0).choose(result, x.equals(0.0).choose(-math.inf, math.nan))


def _sin(x: Lanes, quarter_turns: float = 0.0) -> Lanes:
    """sin(x + quarter_turns π/2). Beyond |x| = 1e8 the error is that of rounding x itself."""
    shifted = (x * (1 / math.pi) + 0.5 * quarter_turns) + _ROUND
    whole = 2.0 * (shifted - _ROUND) - quarter_turns
    r = x - whole * _HALF_PI[0] - whole * _HALF_PI[1] - whole * _HALF_PI[2]
    r = (abs(x) > 1e15).choose(math.nan, r)
    result = r * _series(r * r, ((-1) ** k / math.factorial(2 * k + 1) for k in range(11)))
    result = (abs(result) > 1.0).choose(x.like(1.0).intrinsic("copysign", result), result)
    return (shifted.recast() & 1).equals(1).choose(-result, result)


ON_LANES: dict[str, Callable[[Lanes], Lanes]] = {
    "exp": _exp,
    "log": _log,
    "tanh": _tanh,
    "sin": _sin,
    "cos": lambda x: _sin(x, 1.0),
}


def _for_numba(function: Callable[[Lanes], Lanes]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return function(Lanes(builder, args[0])).value

    return intrinsic(lambda typing, x: (types.float64(types.float64), generate))


exp, log = _for_numba(_exp), _for_numba(_log)
