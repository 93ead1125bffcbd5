"""Exact derivatives of formulas, by the chain rule."""

import math
import operator
from collections.abc import Callable

from .expression import (
    Expression,
    Formula,
    equal,
    exp,
    in_order,
    node,
    select,
    smaller,
    sqrt,
    varies,
)

# For a function of one argument: (the argument, the function's value) -> its derivative
_RULES: dict[str, Callable[[Formula, Formula], Formula]] = {
    "negative": lambda x, y: -1.0,
    "turned": lambda x, y: -1.0,
    "absolute": lambda x, y: select(x < 0, -1, 1),
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1.0 / x,
    "sin": lambda x, y: node("cos", x),
    "cos": lambda x, y: -node("sin", x),
    "tanh": lambda x, y: 1.0 - y * y,
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * exp(-x * x),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * exp(-x * x),
    "expm1": lambda x, y: y + 1.0,
    "log1p": lambda x, y: 1.0 / (1.0 + x),
    "cbrt": lambda x, y: (1 / 3) / (y * y),
    "tan": lambda x, y: 1.0 + y * y,
    "asin": lambda x, y: 1.0 / sqrt(1.0 - x * x),
    "acos": lambda x, y: -1.0 / sqrt(1.0 - x * x),
    "atan": lambda x, y: 1.0 / (1.0 + x * x),
    "sinh": lambda x, y: node("libm", x, detail="cosh"),
    "cosh": lambda x, y: node("libm", x, detail="sinh"),
    "asinh": lambda x, y: 1.0 / sqrt(x * x + 1.0),
    "acosh": lambda x, y: 1.0 / sqrt(x * x - 1.0),
    "atanh": lambda x, y: 1.0 / (1.0 - x * x),
}


def derivative(formula: Formula, variable: Expression, careful: bool = True) -> Formula:
    """The derivative along a coordinate or the time. It is the exact 0 where there is none.

    A formula that is known to have finite slopes throughout is faster if not `careful`.
    """
    found: dict[Expression, Formula] = {variable: 1}
    for part in in_order([formula]):
        inner = [found.get(operand, 0) for operand in part.operands]
        if part is not variable and any(inner):
            found[part] = _chain(part, inner, _times if careful else operator.mul)
    return found.get(formula, 0)


def rounding_scale(formula: Formula) -> Formula:
    """A bound on a formula's rounding error, in units of the machine's precision.

    This is running error analysis: each operation adds the size of its own result to the errors
    of its operands, which it passes on by the chain rule.
    """
    found: dict[Expression, Formula] = {}
    for part in in_order([formula]):
        found[part] = abs(part)
        for k, operand in enumerate(part.operands if part.operation != "python" else ()):
            inner = [found.get(operand, 0) if j == k else 0 for j in range(len(part.operands))]
            if inner[k]:
                found[part] += abs(_chain(part, inner, _times))
    return found.get(formula, 0)


def _times(a: Formula, b: Formula) -> Formula:
    """A product in which 0 beats infinity, as it must in the slope of √max(x, 0) for x < 0."""
    return node("times", a, b) if varies(a) and varies(b) else a * b


def _chain(part: Expression, inner: list[Formula], times: Callable[..., Formula]) -> Formula:
    operation, (a, *others), (da, *more) = part.operation, part.operands, inner
    rule = _RULES.get(part.detail if operation == "libm" else operation)
    if rule:
        return times(rule(a, part), da)
    match operation:
        case "add":
            return da + more[0]
        case "subtract":
            return da - more[0]
        case "multiply" | "times":
            return times(da, others[0]) + times(a, more[0])
        case "divide":
            return _of_quotient(part, da, more[0])
        case "power":
            at_zero = 0.0 if others[0] > 1 else math.inf
            return times(select(a > 0, others[0] * part / a, at_zero), da)
        case "with slope of":
            return more[0]
        case "select":
            return select(a, *more)
        case "libm" | "special":
            return sum(times(_by_difference(part, k), d) for k, d in enumerate(inner) if d)
        case "python":  # its operands are the coordinates and the time
            function, entry, along = part.detail
            further = ((function, entry, tuple(sorted((*along, k)))) for k in range(len(inner)))
            return sum(
                node(operation, *part.operands, detail=f) * d for f, d in zip(further, inner)
            )
    return 0  # conditions, floor and look-ups are constant but for their jumps


def _of_quotient(quotient: Expression, da: Formula, db: Formula) -> Formula:
    b = quotient.operands[1]
    found = _times(da - _times(quotient, db), 1.0 / b if b else math.inf)
    if db and any(part.operation in ("exp", "libm") for part in in_order([b])):
        # In 1 / (1 + exp(x / w)), the slope of the denominator overflows before its value does.
        return select((abs(b) < 1e100) | (abs(found) < math.inf), found, 0)
    return found


def _by_difference(part: Expression, k: int) -> Formula:
    """For a special function. Its argument is a pure number, so one step suits all units."""
    before, x, after = part.operands[:k], part.operands[k], part.operands[k + 1 :]
    h = 2.0**-17 * smaller(abs(x) + 2.0**-10, 16.0)
    up, down = (
        node(part.operation, *before, y, *after, detail=part.detail) for y in (x + h, x - h)
    )
    one_sided = select(equal(up, up), up - part, part - down) / h  # at the edge of its domain
    central = (up - down) / (2.0 * h)
    return select(abs(central) < math.inf, central, one_sided)
