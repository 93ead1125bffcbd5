"""Forward-mode differentiation of formulas, which gives formulas again.

It is exact, except that special functions and calls of Python are differenced.
"""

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

# Near the cube root of the machine's precision, which is best for a central difference.
_RELATIVE_STEP = 2.0**-17
# The step follows |x| between these: it must not vanish at 0, nor outgrow an oscillation.
_LEAST_SCALE, _MOST_SCALE = 2.0**-10, 16.0
_HUGE = 1e100  # a denominator beyond which a quotient is as good as constant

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
    """The derivative along a coordinate, the time or any other node. Where there is none, 0.

    If `careful`, 0 × ∞ counts as 0. Without that, a formula whose derivatives are known to be
    finite throughout is faster.
    """
    found: dict[Formula, Formula] = {variable: 1}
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
    found: dict[Formula, Formula] = {}
    for part in in_order([formula]):
        found[part] = abs(part)
        for k, operand in enumerate(part.operands):
            if varies(operand) and part.operation != "python":
                inner: list[Formula] = [0] * len(part.operands)
                inner[k] = found[operand]
                found[part] += abs(_chain(part, inner, _times))
    return found.get(formula, 0)


def _times(a: Formula, b: Formula) -> Formula:
    """A product in which 0 beats infinity, as it must in the derivative of √max(x, 0) for x < 0."""
    return node("times", a, b) if varies(a) and varies(b) else a * b


def _chain(
    part: Expression, inner: list[Formula], times: Callable[[Formula, Formula], Formula]
) -> Formula:
    """The derivative of one node, from the derivatives `inner` of its operands."""
    # The first operand and the last, which are the same if there is only one.
    a, b = part.operands[0], part.operands[-1]
    da = inner[0]
    db = inner[-1]
    if rule := _RULES.get(part.detail if part.operation == "libm" else part.operation):
        return times(rule(a, part), da)
    match part.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply" | "times":
            return times(da, b) + times(a, db)
        case "divide":
            return _of_quotient(part, b, da, db)
        case "power":
            at_zero = select(b > 1, 0.0, math.inf)
            return times(select(a > 0, b * part / a, at_zero), da)
        case "with slope of":
            return db
        case "select":
            return select(a, *inner[1:])
        case "libm" | "special" | "python":
            return sum(times(_by_difference(part, k), d) for k, d in enumerate(inner) if d)
    return 0  # conditions, floor and look-ups are constant but for their jumps


def _of_quotient(quotient: Expression, b: Formula, da: Formula, db: Formula) -> Formula:
    """The derivative of a / b."""
    found = _times(da - _times(quotient, db), 1.0 / b if b else math.inf)
    if db and any(part.operation in ("exp", "libm") for part in in_order([b])):
        # In 1 / (1 + exp(x / w)), the denominator's derivative overflows before its value does.
        return select((abs(b) < _HUGE) | (abs(found) < math.inf), found, 0)
    return found


def _by_difference(part: Expression, k: int) -> Formula:
    """The partial derivative of a call along its k-th operand, by a central difference."""
    operands = list(part.operands)
    if part.operation == "python":  # the loop takes this difference, as it knows the scales
        label, entry, along = part.detail
        return node("python", *operands, detail=(label, entry, tuple(sorted((*along, k)))))

    def at(x: Formula) -> Expression:
        operands[k] = x
        return node(part.operation, *operands, detail=part.detail)

    # A special function's argument is a pure number, so one step suits all units.
    x = operands[k]
    h = _RELATIVE_STEP * smaller(abs(x) + _LEAST_SCALE, _MOST_SCALE)
    up, down = at(x + h), at(x - h)
    one_sided = select(equal(up, up), up - part, part - down) / h  # at the edge of its domain
    central = (up - down) / (2.0 * h)
    return select(abs(central) < math.inf, central, one_sided)
