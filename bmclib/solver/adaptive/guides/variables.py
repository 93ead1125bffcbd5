"""The variables in which a guide is fitted in several dimensions.

They are the coordinates, and perhaps some *potentials*: rough integrals of the velocity's terms.
With those, a steady log f is often exactly a polynomial. Each variable is scaled to run from −1 to
1 where the pilot paths went.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...arrays import hull
from ...model.algebra import depending_on
from ...model.model import Model
from ...symbolic.derivatives import derivative
from ...symbolic.expression import TIME, Formula, all_substituted, exp, in_order, log, node, varies

_MARGIN = 0.2  # of the pilots' range, on either side
_MOST_POTENTIALS = 8  # each makes every step dearer

_SMOOTH = {"coordinate", "add", "subtract", "multiply", "divide", "negative"}
_SMOOTH |= {"exp", "tanh", "sin", "cos"}
# For an operation in a force, with the operand u: the function of u whose slope holds it
_INTEGRALS: dict[str, Callable[[Formula], Formula]] = {
    "exp": exp,
    "sin": partial(node, "cos"),
    "cos": partial(node, "sin"),
    "tanh": lambda u: abs(u) + log(1.0 + exp(-2.0 * abs(u))),  # log 2 cosh u
}


def frame_for(model: Model, points: np.ndarray) -> np.ndarray:
    """The box (axes, 2) in which to fit, around the points (axes, n). It spans any period."""
    return np.where(np.c_[model.periodic], model.box, model.widened(hull(points), _MARGIN))


def scaled(x: Formula, ends: np.ndarray) -> Formula:
    """From −1 to 1 between the ends."""
    return (x - float(ends.mean())) * (2 / float(np.ptp(ends) or 2))


def potentials(model: Model, points: np.ndarray) -> Iterator[Formula]:
    """What log f is likely to hold, as it is halfway through the run, and scaled to the points.

    A force such as tanh u comes from log cosh u. Where D grows, f falls as a power of it, so
    log D is one too.
    """
    found: list[Formula] = [log(d) for d in model.diagonal if _is_positive(model, d)]
    for part in in_order(model.velocity.entries):
        if part.operation == "divide":
            found += _of_quotient(model, part.operands[1])
        elif part.operation in _INTEGRALS and _is_smooth(model, u := part.operands[0]):
            found.append(_INTEGRALS[part.operation](u))
    distinct = [*dict.fromkeys(found)]
    for potential in all_substituted(distinct[:_MOST_POTENTIALS], {TIME: model.end / 2}):
        (ends,) = hull(model.values([potential], points))
        yield scaled(potential, ends) * (1 / (1 + 2 * _MARGIN))


def _of_quotient(model: Model, denominator: Formula) -> list[Formula]:
    """For a denominator that goes as u^p: u^(1 − p), or log u if p is 1."""
    u = denominator
    while varies(u) and u.operation in ("multiply", "sqrt", "power"):
        u = max(u.operands, key=varies)  # in a product, the first factor that varies
    if not (varies(u) and _is_positive(model, u)):
        return []
    return [u / denominator if varies(derivative(denominator, u)) else log(u)]


def _is_positive(model: Model, u: Formula) -> bool:
    """By its form alone, and smooth too, as the argument of a root or a log in a guide must be."""
    signs: dict[Formula, float] = {}  # 1 for positive, 0 for not negative, and −∞ for unknown
    for part in in_order([u]):
        own = [signs.get(o, -math.inf) if varies(o) or o <= 0 else 1 for o in part.operands]
        if part.operation == "exp":
            signs[part] = 1
        elif part.operation == "add":
            signs[part] = min(sum(own), 1)
        elif part.operation in ("multiply", "divide"):
            is_square = part.operands[0] is part.operands[1]
            signs[part] = 0 if is_square else min(own)
    return _is_smooth(model, u) and signs.get(u) == 1


def _is_smooth(model: Model, u: Formula) -> bool:
    """Whether only smooth operations act on u's coordinates, and none of those is periodic."""
    parts = in_order([u])
    periodic = [model.periodic[x.detail] for x in parts if x.operation == "coordinate"]
    spatial = depending_on(parts, "coordinate")
    smooth = all(part.operation in _SMOOTH for part in parts if part in spatial)
    return smooth and bool(periodic) and not any(periodic)
