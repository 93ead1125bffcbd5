"""Bounds on a formula over a box, by interval arithmetic. They are sure, but may be wide."""

import math
from typing import Any

from ..problem.walls import Box
from .expression import Expression, Formula, in_order

Range = tuple[float, float]  # for a condition, of 0 and 1
_ANY = (-math.inf, math.inf)


def bounds(formula: Formula, box: Box) -> Range:
    found: dict[Expression, Range] = {}
    for part in in_order([formula]):
        ranges = [found.get(operand, (operand, operand)) for operand in part.operands]
        low, high = box[part.detail] if part.operation == "coordinate" else _of(part, ranges)
        found[part] = (low, high) if low <= high else _ANY
    return found.get(formula, (formula, formula))


def _of(part: Expression, ranges: list[Range]) -> Range:
    whole: Any = part.operation, *ranges
    match whole:
        case "add", (a, b), (c, d):
            return a + c, b + d
        case "subtract", (a, b), (c, d):
            return a - d, b - c
        case "negative", (a, b):
            return -b, -a
        case "absolute", (a, b):
            return max(a, -b, 0), max(-a, b)
        case "and", (a, b), (c, d) if min(a, c) >= 0:
            return a > 0 and c > 0, b > 0 and d > 0
        case "multiply", (a, b), (c, d):
            corners = [x and y and x * y for x in (a, b) for y in (c, d)]
            return min(corners), max(corners)
        case "divide", (a, b), (c, d) if c == d > 0:
            return a / c, b / c
        case "less", (a, b), (c, d):
            return b < c, a < d
        case "less_equal", (a, b), (c, d):
            return b <= c, a <= d
        case "equal", (a, b), (c, d):
            return a == b == c == d, a <= d and c <= b
        case "or", (a, b), (c, d) if min(a, c) >= 0:
            return a > 0 or c > 0, b > 0 or d > 0
        case "not", (a, b) if a >= 0:
            return b == 0, a == 0
        case "select", (a, b), yes, no if a >= 0:
            return yes if a > 0 else no if b == 0 else (min(*yes, *no), max(*yes, *no))
    return _ANY
