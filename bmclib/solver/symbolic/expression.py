"""Formulas in the coordinates and the time, as a graph in which equal parts are one node.

A `Formula` is an `Expression` or a number. A float is data, which compiled code reads at run time,
so that a new value compiles nothing. The integers 0 and 1 are exact, and are simplified away, so
`if formula:` asks whether a term is there at all. A `Condition` is a formula that is 1 or 0.
Nodes are shared (hash consing), so `is` and `==` compare whole graphs; `equal` compares values.

These are all the operations. Users' pickles hold their names, which must therefore stay.

    coordinate        the one along the axis `detail`
    time, step        the loop's time, and the length of its time step
    turned            the time as functions see it: see `TURNED_TIME`
    row               the row `detail` of the block, before the loop writes to it
    add, subtract, multiply, divide, negative, absolute, sqrt, floor, rint, exp, log, sin, cos, tanh
    power             x**y for x ≥ 0 and a number y
    times             a product that is 0 in place of NaN, so that 0 × ∞ = 0
    sign bit          ±1, with the sign of the operand
    less, less_equal, equal, and, or, not
    select            (condition, if true, if false). Both branches are evaluated
    take N            `detail[operand + N]`, of a flat array
    with slope of     the value of the first operand, with the derivative of the second
    link              its operand, as a variable of its own: `derivative` does not look inside,
                      so the caller can apply the chain rule there once for a whole formula
    libm, special     the function `detail` of the C library, or of `scipy.special`
    python            a function that could not be traced, of the coordinates and perhaps the time.
                      `detail` is (its label, which of its numbers, the axes of a derivative)
"""

import math
import threading
import weakref
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Formula: TypeAlias = Union["Expression", float]
Condition: TypeAlias = Union["Expression", bool]

_LARGEST_BY_PRODUCTS = 64  # of exponents. Beyond it, exp(y log x) is about as cheap

_nodes: "weakref.WeakValueDictionary[tuple[object, ...], Expression]" = (
    weakref.WeakValueDictionary()
)
_making = threading.RLock()  # two nodes for one coordinate would each be a constant to the other


class Expression:
    """`operation` on `operands`, with any `detail` that it needs. Only `node` makes these."""

    __slots__ = ("__weakref__", "detail", "operands", "operation")
    __array_ufunc__ = None  # so that NumPy's numbers leave their operators to us
    operation: str
    operands: tuple[Formula, ...]
    detail: Any

    def __add__(self, other: Formula) -> Formula:
        return self if _is(other, 0) else node("add", self, other)

    def __sub__(self, other: Formula) -> Formula:
        return self if _is(other, 0) else node("subtract", self, other)

    def __rsub__(self, other: Formula) -> Formula:
        return -self if _is(other, 0) else node("subtract", other, self)

    def __mul__(self, other: Formula) -> Formula:
        if _is(other, 0):
            return 0
        return self if _is(other, 1) else node("multiply", self, other)

    def __truediv__(self, other: Formula) -> Formula:
        return node("divide", self, other)

    def __rtruediv__(self, other: Formula) -> Formula:
        return 0 if _is(other, 0) else node("divide", other, self)

    def __neg__(self) -> Formula:
        return node("negative", self)

    def __abs__(self) -> Formula:
        return node("absolute", self)

    def __lt__(self, other: Formula) -> "Expression":
        return node("less", self, other)

    def __le__(self, other: Formula) -> "Expression":
        return node("less_equal", self, other)

    def __gt__(self, other: Formula) -> "Expression":
        return node("less", other, self)

    def __ge__(self, other: Formula) -> "Expression":
        return node("less_equal", other, self)

    def __and__(self, other: Formula) -> "Expression":
        return node("and", self, other)

    def __or__(self, other: Formula) -> "Expression":
        return node("or", self, other)

    def __invert__(self) -> "Expression":
        return node("not", self)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__

    def __reduce__(self) -> tuple[object, ...]:
        """As a flat list for `_rebuilt`, since a long sum is deeper than pickle can go."""
        nodes = in_order([self])
        places: dict[Formula, list[int]] = {part: [k] for k, part in enumerate(nodes)}
        listed = [(e.operation, [places.get(o, o) for o in e.operands], e.detail) for e in nodes]
        return _rebuilt, (listed,)


def _rebuilt(listed: list[tuple[str, list[list[int] | float], object]]) -> Expression:
    """The last of these (operation, operands, detail). An operand `[k]` is the k-th of them.

    Users' pickles call this function by its name.
    """
    made: list[Expression] = []
    for operation, operands, detail in listed:
        parts = (made[o[0]] if isinstance(o, list) else o for o in operands)
        made.append(node(operation, *parts, detail=detail))
    return made[-1]


def _is(value: Formula, exact: int) -> bool:
    return type(value) is int and value == exact


def varies(formula: Formula) -> "TypeIs[Expression]":
    """Whether this is an `Expression`, and not a plain number."""
    return isinstance(formula, Expression)


def node(operation: str, *operands: Formula, detail: object = None) -> Expression:
    """The one node for this operation on these operands."""
    operands = tuple(o if isinstance(o, Expression) else float(o) for o in operands)
    # As text, NaN equals itself and 0.0 differs from -0.0. An array is known by its identity.
    names = (id(o) if isinstance(o, Expression) else o.hex() for o in operands)
    key = (operation, detail if isinstance(detail, int | str | tuple) else id(detail), *names)
    with _making:
        made = _nodes.get(key)
        if made is None:
            made = _nodes[key] = Expression()
            made.operation, made.operands, made.detail = operation, operands, detail
    return made


def in_order(formulas: Iterable[Formula]) -> list[Expression]:
    """Every node of the formulas once, each after its operands: a topological sort.

    The search is depth first, on a stack of its own, since graphs outgrow Python's recursion limit.
    """
    done: dict[Expression, None] = {}
    pending = [(formula, False) for formula in formulas if varies(formula)][::-1]
    while pending:
        part, ready = pending.pop()
        if ready:
            done[part] = None
        elif part not in done:
            pending.append((part, True))
            pending += [(o, False) for o in reversed(part.operands) if isinstance(o, Expression)]
    return list(done)


def substituted(formula: Formula, changes: dict[Expression, Formula]) -> Formula:
    """The formula with some of its nodes replaced."""
    return all_substituted([formula], changes)[0]


def all_substituted(
    formulas: Collection[Formula], changes: dict[Expression, Formula]
) -> list[Formula]:
    """The same for several, whose shared parts are visited once."""
    new: dict[Formula, Formula] = dict(changes.items())
    for part in in_order(formulas):
        if part not in new:
            operands = (new.get(o, o) for o in part.operands)
            new[part] = node(part.operation, *operands, detail=part.detail)
    return [new.get(formula, formula) for formula in formulas]


def coordinate(axis: int) -> Expression:
    return node("coordinate", detail=axis)


TIME, STEP = node("time"), node("step")
# The time that has passed, in a run whose own time counts what is left: see `LoopDomain.turned`.
TURNED_TIME = node("turned", TIME)


def select(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    """As `numpy.where`. A condition that is a plain number is decided at once."""
    if not varies(condition):
        return if_true if condition else if_false
    if if_true is if_false or (_is(if_true, 0) and _is(if_false, 0)):
        return if_true
    return node("select", condition, if_true, if_false)


def larger(a: Formula, b: Formula) -> Formula:
    """As Python's `max`: `a` if either is NaN."""
    return select(b > a, b, a)


def smaller(a: Formula, b: Formula) -> Formula:
    """As Python's `min`: `a` if either is NaN."""
    return select(b < a, b, a)


def clipped(x: Formula, low: Formula, high: Formula) -> Formula:
    return smaller(larger(x, low), high)


def equal(a: Formula, b: Formula) -> Expression:
    return node("equal", a, b)


def sqrt(x: Formula) -> Expression:
    return node("sqrt", x)


def exp(x: Formula) -> Expression:
    return node("exp", x)


def log(x: Formula) -> Expression:
    return node("log", x)


def floor(x: Formula) -> Expression:
    return node("floor", x)


def take(array: np.ndarray, index: Formula, offset: int = 0) -> Expression:
    """`array[index + offset]` of a flat array of floats. The index is held within the array."""
    return node(f"take {offset}", index, detail=array)


def power(x: Formula, y: Formula) -> Formula:
    """x**y as NumPy has it, in the cheapest form that the operands allow."""
    if not varies(y) and math.isfinite(y):
        if y % 0.5 == 0 and abs(y) <= _LARGEST_BY_PRODUCTS:
            return _by_products(x, y)
        if y % 1:
            return node("power", x, y)
    if not varies(x) and x > 0:
        return exp(y * math.log(x))
    size = select(equal(y, 0), 1, exp(y * log(abs(x))))
    # A negative base needs a whole exponent, whose parity gives the sign.
    sign = select(equal(floor(0.5 * y), 0.5 * y), 1, select(equal(floor(y), y), -1, math.nan))
    return select(x < 0, sign * size, size)


def _by_products(x: Formula, y: float) -> Formula:
    """x**y for a multiple y of one half, by repeated squaring."""
    if y < 0:
        return 1.0 / _by_products(x, -y)
    if y < 1:
        return sqrt(x) if y else 1.0
    if y == 1:
        return x
    if y % 2:
        rest = y % 1 or 1
        return _by_products(x, y - rest) * _by_products(x, rest)
    half = _by_products(x, y / 2)
    return half * half
