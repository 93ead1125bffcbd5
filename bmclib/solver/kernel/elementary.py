"""Elementary functions in plain arithmetic, accurate to a few units in the last place.

A call into the C library makes a loop scalar and its bits depend on the platform. These are
Taylor polynomials after range reduction, with selects in place of branches. They are written on
`Lanes`, whose operators emit LLVM instructions, so that they serve both Numba's kernels and the
loops of users' coefficients.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)


_ROUND = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_ROUND_BITS = int(np.float64(_ROUND).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Constants in parts whose products with a whole number are exact (Cody and Waite).
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233995736766e-17)
_EXP_LIMIT = 750.0  # beyond ± this, exp is 0 or infinite
_TANH_LIMIT = 20.0  # beyond this, tanh rounds to 1
_SIN_LIMIT = 1e15  # beyond this, rounding has lost the phase


def _operator(for_doubles: str, for_integers: str, *sign: str) -> Callable[..., "Lanes"]:
    """A binary operator, from the names of the builder's methods. A comparison has a sign."""

    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        write = getattr(self.builder, for_doubles if self.element == DOUBLE else for_integers)
        return Lanes(self.builder, write(*sign, self.value, self.like(other).value))

    return apply


@functools.cache
def _constant(element: ir.Type, width: int, number: float) -> ir.Constant:
    """Kept, since llvmlite is slow to write one as text, and remembers that text."""
    scalar = element(number if isinstance(element, ir.IntType) else float(number))
    return ir.VectorType(element, width)([scalar] * width) if width else scalar


class Lanes:
    """An LLVM value, scalar or vector: doubles, 64-bit integers or conditions.

    Each operation writes its instruction with `builder`. The other operand may be a Python number.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.width = getattr(value.type, "count", 0)  # 0 for one number
        self.element = getattr(value.type, "element", value.type)

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __truediv__ = _operator("fdiv", "")
    __and__, __or__ = _operator("", "and_"), _operator("", "or_")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "ashr")
    __lt__, __le__, __gt__, equals = (
        _operator("fcmp_ordered", "icmp_signed", sign) for sign in ("<", "<=", ">", "==")
    )

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    def type_of(self, element: ir.Type) -> ir.Type:
        """The type that holds one such element in each lane."""
        return ir.VectorType(element, self.width) if self.width else element

    def like(self, other: "Lanes | float", element: ir.Type | None = None) -> "Lanes":
        """A Python number in every lane, by default of this one's type."""
        if isinstance(other, Lanes):
            return other
        return Lanes(self.builder, _constant(element or self.element, self.width, other))

    def intrinsic(self, name: str, *others: "Lanes | float") -> "Lanes":
        """One of LLVM's own functions, such as sqrt."""
        values = [self.value, *(self.like(other).value for other in others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        suffix = f"v{self.width}f64" if self.width else self.element.intrinsic_name
        function = get_or_insert_function(self.builder.module, kind, f"llvm.{name}.{suffix}")
        return Lanes(self.builder, self.builder.call(function, values))

    def fma(self, factor: "Lanes | float", addend: "Lanes | float") -> "Lanes":
        """self × factor + addend, rounded once if the processor can. Emulation is far slower."""
        return self.intrinsic("fmuladd", factor, addend)

    def choose(self, if_true: "Lanes | float", if_false: "Lanes | float") -> "Lanes":
        """Doubles, picked by this condition."""
        pair = (self.like(option, DOUBLE).value for option in (if_true, if_false))
        return Lanes(self.builder, self.builder.select(self.value, *pair))

    def recast(self) -> "Lanes":
        """The bits of doubles as integers, or the reverse."""
        kind = self.type_of(INTEGER if self.element == DOUBLE else DOUBLE)
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))


def _series(x: Lanes, coefficients: Iterable[float]) -> Lanes:
    """c0 + c1 x + c2 x² + ..., by Horner's rule."""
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
    """For integers k, by writing them into a double's exponent."""
    return ((k + 1023) << 52).recast()


def _exp(x: Lanes) -> Lanes:
    x = (x < -_EXP_LIMIT).choose(-_EXP_LIMIT, x)
    k, m = _split_exp((x > _EXP_LIMIT).choose(_EXP_LIMIT, x))
    half = k >> 1  # 2^k in two factors, so that the result overflows and underflows as it should
    return (1.0 + m) * _two_to_the(half) * _two_to_the(k - half)


def _tanh(x: Lanes) -> Lanes:
    """From exp(−2|x|) − 1, which keeps its precision near 0."""
    size = abs(x)
    k, m = _split_exp(-2.0 * (size > _TANH_LIMIT).choose(_TANH_LIMIT, size))
    scale = _two_to_the(k)
    expm1 = scale * m + (scale - 1.0)
    return (expm1 / (2.0 + expm1)).intrinsic("copysign", x)


def _log(x: Lanes) -> Lanes:
    """With x = 2^k m and m between √½ and √2, this is k ln 2 + 2 atanh((m − 1) / (m + 1))."""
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
    r = (abs(x) > _SIN_LIMIT).choose(math.nan, r)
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


@intrinsic
def exp(typing: object, x: types.Float) -> Any:
    """For kernels, on one float."""

    def generate(
        context: object, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        return _exp(Lanes(builder, *args)).value

    return x(x), generate
