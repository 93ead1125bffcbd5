"""Small operations on formulas, and on vectors and matrices of them."""

from collections.abc import Callable, Iterable

import numpy as np

from ..symbolic.expression import Condition, Expression, Formula, in_order, node, select, sqrt

_SIGNED = "add", "subtract", "coordinate", "sin", "cos"  # operations that may change sign
ROUNDING = 1e-10  # by how much, relative to its diagonal, a tensor may miss being valid


def row(index: int) -> Expression:
    """What each lane holds in this row of the kernel's block."""
    return node("row", detail=index)


def dot(a: Iterable[Formula], b: Iterable[Formula]) -> Formula:
    """The sum of products, as far as the shorter goes. Terms with a zero are left out."""
    return sum(x * y for x, y in zip(a, b) if x and y)


def operations(*formulas: Formula) -> set[str]:
    """The names of all the operations that occur in the formulas."""
    return {part.operation for part in in_order(formulas)}


def holding(parts: list[Expression], held: Iterable[Formula]) -> set[Formula]:
    """The `held` ones, and those of the parts, listed `in_order`, that depend on any of them."""
    found = set(held)
    for part in parts:
        if found.intersection(part.operands):
            found.add(part)
    return found


def depending_on(parts: list[Expression], *operations: str) -> set[Formula]:
    """Those of the parts, listed `in_order`, that hold an operation whose name begins so."""
    return holding(parts, (part for part in parts if part.operation.startswith(operations)))


def switch_of(part: Expression) -> Formula:
    """The function at whose zero this operation jumps or has a kink, or else 0."""
    if part.operation.startswith("less"):
        return node("subtract", *part.operands)
    return part.operands[0] if part.operation == "absolute" else 0


def switches(parts: list[Expression]) -> list[Formula]:
    """Those of the parts that may change sign, and the functions at whose zeros the others jump.

    The sums that interpolate a table are no features, and calls of Python cost too much.
    """
    varying = depending_on(parts, "coordinate", "time") - depending_on(parts, "take", "python")
    found = (p if p.operation in _SIGNED else switch_of(p) for p in parts if p in varying)
    return [*filter(None, dict.fromkeys(found))]


def least_eigenvalue(matrix: np.ndarray) -> float:
    """Of a symmetric matrix of numbers, scaled to a unit diagonal so that no units matter."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return np.linalg.eigvalsh(matrix / scale / scale[:, None])[0]


def cholesky(entry: Callable[[int, int], Formula], d: int) -> tuple[list[list[Formula]], Condition]:
    """Cholesky's factorisation L Lᵀ of the d × d matrix with these entries.

    Returns the rows of L, each up to its diagonal, and the condition that the matrix is symmetric
    and positive semidefinite. Where it is singular, the column of the zero pivot is 0.
    """
    factor: list[list[Formula]] = [[] for _ in range(d)]
    valid: Condition = True
    for k in range(d):
        diagonal = node("link", entry(k, k))  # a formula even if it is constant
        pivot = diagonal - dot(factor[k], factor[k])
        valid &= pivot >= -ROUNDING * diagonal
        positive = pivot > ROUNDING * diagonal
        root = sqrt(select(positive, pivot, 0))
        for j in range(k + 1, d):
            below, above = entry(j, k), entry(k, j)
            if below is not above:
                valid &= abs(below - above) <= ROUNDING * (diagonal + entry(j, j))
            if rest := below - dot(factor[j], factor[k]):
                negligible = rest * rest <= ROUNDING * diagonal * entry(j, j)
                valid &= positive | negligible
                rest *= select(positive, 1.0 / root, 0)
            factor[j].append(rest)
        factor[k].append(root)
    return factor, valid
