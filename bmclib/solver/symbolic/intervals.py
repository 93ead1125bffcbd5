"""Bounds on a formula over a box, by interval arithmetic. They are sure, but may be wide."""

import math
from collections.abc import Callable

from ..problem.walls import Box
from .expression import Expression, Formula, in_order, varies

Range = tuple[float, float]  # for a condition: (whether it must hold, whether it may)
_ANY = (-math.inf, math.inf)


def _product(a: float, b: float, c: float, d: float) -> Range:
    corners = [x and y and x * y for x in (a, b) for y in (c, d)]  # with 0 × ∞ = 0
    return min(corners), max(corners)


def _selected(must: float, may: float, *branches: float) -> Range:
    if must < 0:
        return _ANY
    if must > 0:
        branches = branches[:2]
    elif may == 0:
        branches = branches[2:]
    return min(branches), max(branches)


# The range of a result, for a first operand in [a, b] and a second in [c, d]. The logical rules
# need operands that are not negative. Any other operation may give anything.
_RULES: dict[str, Callable[..., Range]] = {
    "add": lambda a, b, c, d: (a + c, b + d),
    "subtract": lambda a, b, c, d: (a - d, b - c),
    "negative": lambda a, b: (-b, -a),
    "absolute": lambda a, b: (max(a, -b, 0), max(-a, b)),
    "multiply": _product,
    "divide": lambda a, b, c, d: (a / c, b / c) if c == d > 0 else _ANY,
    "less": lambda a, b, c, d: (b < c, a < d),
    "less_equal": lambda a, b, c, d: (b <= c, a <= d),
    "equal": lambda a, b, c, d: (a == b == c == d, a <= d and c <= b),
    "and": lambda a, b, c, d: (a > 0 and c > 0, b > 0 and d > 0) if min(a, c) >= 0 else _ANY,
    "or": lambda a, b, c, d: (a > 0 or c > 0, b > 0 or d > 0) if min(a, c) >= 0 else _ANY,
    "not": lambda a, b: (b == 0, a == 0) if a >= 0 else _ANY,
    "select": _selected,
}


def is_square(part: Expression) -> bool:
    return part.operation == "multiply" and part.operands[0] is part.operands[1]


def bounds(formula: Formula, box: Box) -> Range:
    """Two numbers between which the formula lies, throughout the box and at any time."""
    found: dict[Formula, Range] = {}

    def range_of(operand: Formula) -> Range:
        return found.get(operand, _ANY) if varies(operand) else (operand, operand)

    for part in in_order([formula]):
        if part.operation == "coordinate":
            low, high = box[part.detail]
            found[part] = low, high
        elif rule := _RULES.get(part.operation):
            low, high = rule(*(end for operand in part.operands for end in range_of(operand)))
            if is_square(part):
                low = max(low, 0)
            if low <= high:  # ∞ − ∞ leaves NaN
                found[part] = low, high
    return range_of(formula)
