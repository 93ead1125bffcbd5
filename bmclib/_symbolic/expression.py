"""Formulas in the coordinates and the time, as a graph in which equal parts are one node.

An operand is an `Expression` or a number. A float is data, which compiled code reads at run time,
so that a new value compiles nothing. The integers 0 and 1 are exact, and are simplified away.
"""

import math
import threading
import weakref
from collections.abc import Iterable
from typing import Any, TypeAlias, TypeGuard, Union

Formula: TypeAlias = Union["Expression", float]

_nodes: "weakref.WeakValueDictionary[Any, Expression]" = weakref.WeakValueDictionary()
_making = threading.RLock()  # two nodes for one coordinate would each be a constant to the other


class Expression:
    """`operation` on `operands`. A `detail` is an axis, an array or a name that it needs."""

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
        return 0 if _is(other, 0) else self if _is(other, 1) else node("multiply", self, other)

    def __truediv__(self, other: Formula) -> Formula:
        return node("divide", self, other)

    def __rtruediv__(self, other: Formula) -> Formula:
        return 0 if _is(other, 0) else node("divide", other, self)

    def __neg__(self) -> Formula:
        return node("negative", self)

    def __abs__(self) -> Formula:
        return node("absolute", self)

    def __lt__(self, other: Formula) -> Formula:
        return node("less", self, other)

    def __le__(self, other: Formula) -> Formula:
        return node("less_equal", self, other)

    def __gt__(self, other: Formula) -> Formula:
        return node("less", other, self)

    def __ge__(self, other: Formula) -> Formula:
        return node("less_equal", other, self)

    def __and__(self, other: Formula) -> Formula:
        return node("and", self, other)

    def __or__(self, other: Formula) -> Formula:
        return node("or", self, other)

    def __invert__(self) -> Formula:
        return node("not", self)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since a long sum is deeper than pickle can go."""
        places = {part: [k] for k, part in enumerate(in_order([self]))}
        listed = [(e.operation, [places.get(o, o) for o in e.operands], e.detail) for e in places]
        return _rebuilt, (listed,)


def _rebuilt(listed: list[Any]) -> Expression:
    made: list[Expression] = []
    for operation, operands, detail in listed:
        parts = (made[o[0]] if isinstance(o, list) else o for o in operands)
        made.append(node(operation, *parts, detail=detail))
    return made[-1]


def _is(value: Formula, exact: int) -> bool:
    return type(value) is int and value == exact


def varies(formula: Formula) -> TypeGuard[Expression]:
    return isinstance(formula, Expression)


def node(operation: str, *operands: Formula, detail: Any = None) -> Expression:
    """The one node for this operation on these operands."""
    operands = tuple(o if isinstance(o, Expression) else float(o) for o in operands)
    names = (id(o) if isinstance(o, Expression) else o.hex() for o in operands)
    key = (operation, detail if isinstance(detail, int | str | tuple) else id(detail), *names)
    with _making:
        made = _nodes.get(key)
        if made is None:
            made = Expression()
            made.operation, made.operands, made.detail = operation, operands, detail
            _nodes[key] = made
    return made


def in_order(formulas: Iterable[Formula]) -> list[Expression]:
    """Every node of the formulas once, each after its operands."""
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
    new = dict(changes)
    for part in in_order([formula]):
        if part not in new:
            operands = (new.get(o, o) for o in part.operands)
            new[part] = node(part.operation, *operands, detail=part.detail)
    return new.get(formula, formula)


def coordinate(axis: int) -> Expression:
    return node("coordinate", detail=axis)


TIME, STEP = node("time"), node("step")
TURNED_TIME = node("turned", TIME)  # in a run that counts the time left, the time that has passed


def select(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    if not varies(condition):
        return if_true if condition else if_false
    if if_true is if_false or (_is(if_true, 0) and _is(if_false, 0)):
        return if_true
    return node("select", condition, if_true, if_false)


def larger(a: Formula, b: Formula) -> Formula:
    """As Python's `max`: `a` if either is NaN."""
    return select(b > a, b, a)


def smaller(a: Formula, b: Formula) -> Formula:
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


def take(array: Any, index: Formula, offset: int = 0) -> Expression:
    """`array[index + offset]` of a flat array of floats. The index is held within the array."""
    return node(f"take {offset}", index, detail=array)


def power(x: Formula, y: Formula) -> Formula:
    """x**y, by multiplying where y is a small multiple of one half."""
    if not varies(y) and math.isfinite(y):
        if y % 0.5 or abs(y) > 64:
            if y % 1:
                return node("power", x, y)
        elif y < 0:
            return 1.0 / power(x, -y)
        elif y <= 1:
            return 1.0 if y == 0 else x if y == 1 else sqrt(x)
        elif y % 2:
            return power(x, y - (y % 1 or 1)) * power(x, y % 1 or 1)
        else:
            half = power(x, y / 2)
            return half * half
    if not varies(x) and x > 0:
        return exp(y * math.log(x))
    size = select(equal(y, 0), 1, exp(y * log(abs(x))))
    sign = select(equal(floor(0.5 * y), 0.5 * y), 1, select(equal(floor(y), y), -1, math.nan))
    return select(x < 0, sign * size, size)
