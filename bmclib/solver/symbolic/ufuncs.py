"""NumPy's and SciPy's functions of single numbers, as formulas.

`CONDITIONS` and `NUMBERS` give a rule for each ufunc's name. Those that are not operations of
their own are written in terms of others, which gives them their derivatives too.
"""

import ctypes
import functools
import math
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from .expression import (
    Formula,
    equal,
    exp,
    floor,
    larger,
    log,
    node,
    power,
    select,
    smaller,
    sqrt,
    varies,
)

Rule = Callable[..., Formula]


def _libm(name: str) -> Rule:
    return partial(node, "libm", detail=name)


def _keeping_nan(pick: Rule) -> Rule:
    """`larger` or `smaller` as NumPy has it: NaN if either operand is. One of them varies."""

    def rule(a: Formula, b: Formula) -> Formula:
        a, b = (a, b) if varies(a) else (b, a)
        return select(equal(b, b), pick(a, b), b) if varies(b) or math.isnan(b) else pick(a, b)

    return rule


def _remainder(a: Formula, b: Formula) -> Formula:
    """Python's a % b, which has the sign of b where C's `fmod` has that of a."""
    fmod = _libm("fmod")(a, b)
    exact = select(~equal(fmod, 0) & ~equal(fmod < 0, b < 0), fmod + b, fmod)
    return node("with slope of", exact, a - floor(a / b) * b)


def _log_add_exp(a: Formula, b: Formula) -> Formula:
    return larger(a, b) + _libm("log1p")(exp(smaller(b, a) - larger(a, b)))


def _angle(y: Formula, x: Formula) -> Formula:
    """atan2, with the derivative of whichever arctangent has the smaller argument."""
    tangent = select(abs(x) > abs(y), _libm("atan")(y / x), -_libm("atan")(x / y))
    return node("with slope of", _libm("atan2")(y, x), tangent)


CONDITIONS: dict[str, Rule] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": equal,
    "not_equal": lambda a, b: ~equal(a, b),
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_xor": lambda a, b: ~equal(node("not", a), node("not", b)),
    "logical_not": operator.invert,
    "isnan": lambda x: ~equal(x, x),
    "isinf": lambda x: equal(abs(x), math.inf),
    "isfinite": lambda x: abs(x) < math.inf,
}
_OWN = "add subtract multiply divide negative absolute sqrt exp log sin cos tanh floor rint"
_OF_LIBM = "tan sinh cosh expm1 log1p cbrt erf erfc"
NUMBERS: dict[str, Rule] = {
    **{name: partial(node, name) for name in _OWN.split()},
    **{name: _libm(name) for name in _OF_LIBM.split()},
    **{f"arc{name}": _libm(f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    "power": power,
    "float_power": power,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "arctan2": _angle,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "hypot": lambda x, y: sqrt(x * x + y * y),
    "exp2": lambda x: power(2.0, x),
    "log2": lambda x: log(x) / math.log(2),
    "log10": lambda x: log(x) / math.log(10),
    "logaddexp": _log_add_exp,
    "ceil": lambda x: -floor(-x),
    "trunc": lambda x: select(x < 0, -floor(-x), floor(x)),
    "remainder": _remainder,
    "floor_divide": lambda a, b: node("rint", (a - _remainder(a, b)) / b),
    "sign": lambda x: select(x > 0, 1, select(x < 0, -1, x * 0.0)),
    "copysign": lambda a, b: abs(a) * node("sign bit", b),
    "heaviside": lambda x, at_0: select(x > 0, 1, select(x < 0, 0, select(equal(x, 0), at_0, x))),
    "maximum": _keeping_nan(larger),
    "minimum": _keeping_nan(smaller),
    "fmax": lambda a, b: select(equal(a, a), larger(a, b), b),
    "fmin": lambda a, b: select(equal(a, a), smaller(a, b), b),
    "expit": lambda x: 1.0 / (1.0 + exp(-x)),
    "ndtr": lambda x: 0.5 * _libm("erfc")(x * -math.sqrt(0.5)),
}


@functools.cache
def special_address(name: str, arguments: int) -> int | None:
    """The address of SciPy's special function of so many doubles, if it exports one to Cython.

    Each export is a capsule that is named by its C signature. A function with several signatures
    has one export for each, with a prefix.
    """
    from scipy.special import cython_special

    def capsule_api(call: str, result: type, *more: type) -> Callable[..., Any]:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *more)((call, ctypes.pythonapi))

    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    for exported, capsule in vars(cython_special)["__pyx_capi__"].items():
        named = re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{re.escape(name)}", exported)
        if named and capsule_api("PyCapsule_GetName", ctypes.c_char_p)(capsule) == wanted:
            pointer = capsule_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)
            return int(pointer(capsule, wanted))
    return None
