"""Stand-ins for those functions of Python and NumPy that would ask a tracer for its number.

A tracer is what a user's function is given in place of a coordinate: it records the arithmetic and
has no value. `STAND_INS` maps each such function to its stand-in. Parameters keep NumPy's names,
since a user may pass them by keyword.
"""

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .expression import larger, node, select, smaller
from .splines import find_cell, interp
from .tracer import Tracer, as_array, each, formula_of, has_tracer, is_condition
from .ufuncs import NUMBERS, Rule

# A new array of at most this many entries is made to hold objects, so that tracers can be stored in
# it. Such arrays are slow, and a larger one is surely data.
_LARGEST_OPEN = 1024


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    def single(*values: Any) -> Tracer:
        return Tracer(select(*map(formula_of, values)), all(map(is_condition, values[1:])))

    return each(single, condition, if_true, if_false)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """`numpy.piecewise`: the last condition that holds wins, and a spare piece is the default."""
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    return _select(condlist[::-1], values[: len(condlist)][::-1], *values[len(condlist) :])


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _extreme(pick: Rule) -> Callable[..., Tracer]:
    """Python's `max` or `min`, without the branch that each comparison would make."""

    def stand_in(*values: Any) -> Tracer:
        items = values[0] if len(values) == 1 else values
        return Tracer(functools.reduce(pick, map(formula_of, items)))

    return stand_in


def _search(a: Any, v: Any, side: str = "left") -> Tracer:
    """`numpy.searchsorted`"""
    edges = np.array(a, float)
    x = formula_of(v)
    if side == "left":  # x is beyond an edge only from the next number on
        edges = np.nextafter(edges, np.inf)
    inside = find_cell(edges, x) + 1
    return Tracer(select(x < edges[0], 0, select(x >= edges[-1], len(edges), inside)))


def _on_formulas(rule: Rule) -> Callable[..., Tracer]:
    return lambda *values: Tracer(rule(*map(formula_of, values)))


def _normal_pdf(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return np.exp(-0.5 * ((x - loc) / scale) ** 2) / (math.sqrt(2 * math.pi) * scale)


def _normal_cdf(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return 0.5 * each(_on_formulas(NUMBERS["erfc"]), (loc - x) / (math.sqrt(2) * scale))


NORMAL_METHODS: dict[str, Callable[..., Any]] = {
    "pdf": _normal_pdf,
    "cdf": _normal_cdf,
    "sf": lambda x, loc=0, scale=1: _normal_cdf(-x, -loc, scale),
}


def is_normal(value: object) -> bool:
    """Whether it is `scipy.stats.norm`, or that with its parameters frozen."""
    from_stats = type(value).__module__.startswith("scipy.stats")
    return from_stats and type(getattr(value, "dist", value)).__name__ == "norm_gen"


def _array(items: Any, dtype: Any = None, **options: Any) -> Any:
    return items if isinstance(items, Tracer) else as_array(items)


_WITH_TRACERS: dict[Any, Callable[..., Any]] = {
    max: _extreme(larger),
    min: _extreme(smaller),
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.interp: interp,
    np.searchsorted: _search,
    np.round: round,
    np.sinc: lambda x: _where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
    np.isscalar: lambda x: isinstance(x, Tracer),
    np.zeros_like: lambda x, **options: each(lambda _: 0.0, x),
    np.ones_like: lambda x, **options: each(lambda _: 1.0, x),
    np.full_like: lambda x, value, **options: each(lambda _: value, x),
    **dict.fromkeys((np.array, np.asarray, np.asanyarray), _array),
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *sides: np.sqrt(sum(side * side for side in sides)),
    math.fsum: sum,
    math.pow: np.power,
    math.erf: _on_formulas(NUMBERS["erf"]),
    math.erfc: _on_formulas(NUMBERS["erfc"]),
    math.gamma: _on_formulas(partial(node, "special", detail="gamma")),
    math.lgamma: _on_formulas(partial(node, "special", detail="gammaln")),
}
# The rest of `math` is as NumPy's ufunc of the same name, but for its IEEE remainder.
for _name, _function in vars(math).items():
    if isinstance(getattr(np, _name, None), np.ufunc) and _name != "remainder":
        _WITH_TRACERS.setdefault(_function, getattr(np, _name))


def only_with_tracers(
    usual: Callable[..., Any], stand_in: Callable[..., Any]
) -> Callable[..., Any]:
    """Call the stand-in if an argument holds a tracer, and otherwise the usual function."""

    def either(*values: Any, **options: Any) -> Any:
        # Looking for tracers must not use up an iterator.
        values = tuple(list(v) if hasattr(v, "__next__") else v for v in values)
        return (stand_in if has_tracer([*values, *options.values()]) else usual)(*values, **options)

    return either


def _number_type(usual: type) -> type:
    """A stand-in for a type such as `float`, which also serves in `isinstance` and as a dtype."""

    class Kind(type):
        dtype = np.dtype(usual)

        def __call__(cls, value: Any = 0) -> Any:
            return Tracer(formula_of(value)).astype(usual) if has_tracer(value) else usual(value)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(np.float64(0) if isinstance(value, Tracer) else value, usual)

    return Kind(usual.__name__, (), {})


def _open_to_tracers(make: Callable[..., np.ndarray]) -> Callable[..., Any]:
    """A new array of floats, which the function may go on to fill."""

    def stand_in(*values: Any, **options: Any) -> Any:
        made = make(*values, **options)
        return as_array(made) if made.dtype == float and made.size <= _LARGEST_OPEN else made

    return stand_in


STAND_INS: dict[Any, Any] = {
    **{usual: only_with_tracers(usual, stand_in) for usual, stand_in in _WITH_TRACERS.items()},
    **{make: _open_to_tracers(make) for make in (np.zeros, np.ones, np.eye, np.identity)},
    np.empty: _open_to_tracers(np.zeros),
    **{kind: _number_type(kind) for kind in (float, np.float64, int, np.int64)},
}
