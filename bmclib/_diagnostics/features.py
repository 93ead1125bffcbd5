"""Finding places where a coefficient may do something too thin for any even scan to meet.

A thin feature is nearly always written with a sum or a comparison that changes sign at it, as in
exp(−((x − a) / w)²) or a < x < b. So those are followed between points that the paths visited.
"""

import numpy as np

from .._model.model import Model
from .._symbolic.expression import Formula, in_order, node, varies

_PAIRS, _PER_SWITCH, _MOST_SWITCHES = 1024, 4, 48


def _switches(formulas: list[Formula]) -> list[Formula]:
    found: dict[Formula, None] = {}
    spatial, looked_up = set[Formula](), set[Formula]()
    for part in in_order(formulas):
        if part.operation == "coordinate" or spatial.intersection(part.operands):
            spatial.add(part)
        if part.operation.startswith(("take", "python")) or looked_up.intersection(part.operands):
            looked_up.add(part)
        if part not in spatial or part in looked_up:
            continue
        if part.operation.startswith("less"):
            found[node("subtract", *part.operands)] = None
        elif part.operation in ("add", "subtract", "coordinate", "sin", "cos"):
            found[part] = None
    return list(found)[:_MOST_SWITCHES]


def suspects(model: Model, visited: np.ndarray, time: float) -> np.ndarray:
    """Points of shape (axes, n) within the `hull` that the paths visited."""
    terms = (c for c in model.equation.coefficients if c not in model.equation.level_sets)
    formulas = [f for c in (*terms, model.initial) for f in c.entries]
    switches, d = _switches([*filter(varies, formulas)]), model.dimensions
    if not switches:
        return np.empty((d, 0))
    shares = np.random.default_rng(0).random((d, 2 * _PAIRS))
    shares[:, :2] = 0, 1
    points = visited[:, :1] + np.ptp(visited, axis=1)[:, None] * shares
    which, below, above = [], [], []
    for k, values in enumerate(model.values(switches, points, time)):
        for pair in zip(*(np.flatnonzero(side)[:_PER_SWITCH] for side in (values < 0, values > 0))):
            which.append(k)
            below.append(pair[0])
            above.append(pair[1])
    low, high, lanes = points[:, below], points[:, above], np.arange(len(which))
    for _ in range(8 if which else 0):  # each round narrows the gap 32 times
        between = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, 33)
        values = model.values(switches, between.reshape(d, -1), time).reshape(
            len(switches), len(which), -1
        )
        first = np.argmax(values[which, lanes] >= 0, axis=1).clip(1)
        low, high = between[:, lanes, first - 1], between[:, lanes, first]
    return _in_corners((low + high) / 2, which)


def _in_corners(points: np.ndarray, which: list[int]) -> np.ndarray:
    """A small blob or box lies where the switches of several axes meet, so combine them."""
    d, firsts = len(points), np.unique(which, return_index=True)[1].astype(int)
    levels = []
    for axis in range(d):
        groups = (points[axis, np.equal(which, which[k])] for k in firsts)
        fixed = [g[0] for g in groups if len(g) > 1 and np.ptp(g) <= 1e-9 * np.ptp(points[axis])]
        levels.append(np.unique(fixed))
    if d == 1 or not 0 < np.prod([len(level) for level in levels]) <= 256:
        return np.unique(points, axis=1)
    return np.hstack([points, np.reshape(np.meshgrid(*levels), (d, -1))])
