"""Finding places where a coefficient may do something too thin for any even scan to meet.

A thin feature is nearly always written with a sum or a comparison that changes sign at it, as in
exp(−((x − a) / w)²) or a < x < b. Such a part of a formula is a switching function, as in the
event location of ODE solvers, and its zeros are the suspects.
"""

import numpy as np

from ..arrays import scatter
from ..model.algebra import depending_on, switch_of
from ..model.model import Model
from ..symbolic.expression import Formula, in_order

_SIGNED = "add", "subtract", "coordinate", "sin", "cos"  # operations that may change sign
_MOST_SWITCHES = 48  # bounds the cost for a long formula
_SIGN_SAMPLES = 2048  # points among which each switch is to show both signs
_ZEROS_PER_SWITCH = 4  # in several dimensions its zeros form a curve or a sheet
_SECTIONS, _ROUNDS = 32, 8  # of the search for a zero, which ends at 1e-12 of its bracket
_MOST_CROSSINGS = 256  # their number grows as a power of the dimension


def find_suspects(model: Model, visited: np.ndarray, time: float) -> np.ndarray:
    """Zeros (axes, n) of the switches within the box `visited`, by a many-way bisection."""
    switches = _switches(model)
    d = model.dimensions
    if not switches:
        return np.empty((d, 0))
    points = scatter(visited, _SIGN_SAMPLES)
    points[:, :2] = visited  # the two far corners bracket nearly any plane
    brackets = [
        (k, *ends)
        for k, sign in enumerate(model.values(switches, points, time))
        for ends in zip(np.flatnonzero(sign < 0)[:_ZEROS_PER_SWITCH], np.flatnonzero(sign > 0))
    ]
    if not brackets:
        return np.empty((d, 0))
    switch, negative, positive = np.array(brackets).T
    low, high, each = points[:, negative], points[:, positive], np.arange(len(switch))
    for _ in range(_ROUNDS):
        between = np.linspace(low, high, _SECTIONS + 1, axis=-1)
        values = model.values(switches, between, time)[switch, each]
        first = np.argmax(values >= 0, axis=1).clip(1)
        low, high = between[:, each, first - 1], between[:, each, first]
    return _with_crossings((low + high) / 2, switch)


def _switches(model: Model) -> list[Formula]:
    """The parts of the coefficients and of Φ that may change sign from place to place."""
    terms = [c for c in model.equation.coefficients if c not in model.equation.level_sets]
    parts = in_order([entry for term in (*terms, model.initial) for entry in term.entries])
    # The sums that interpolate a table are no features, and Python calls cost too much.
    spatial = depending_on(parts, "coordinate") - depending_on(parts, "take", "python")
    found = (
        part if part.operation in _SIGNED else switch_of(part) for part in parts if part in spatial
    )
    return [*filter(None, dict.fromkeys(found))][:_MOST_SWITCHES]


def _with_crossings(zeros: np.ndarray, switch: np.ndarray) -> np.ndarray:
    """Add the points where planes such as x = a and y = b cross, as at a small blob or box.

    `switch` tells to which switch each of the zeros (axes, n) belongs.
    """
    planes = []
    for x in zeros:
        groups = (x[switch == k] for k in set(switch))
        flat = [g[0] for g in groups if len(g) > 1 and np.ptp(g) <= 1e-9 * np.ptp(x)]
        planes.append(np.unique(flat))
    if len(zeros) > 1 and 0 < np.prod([*map(len, planes)]) <= _MOST_CROSSINGS:
        return np.hstack([zeros, np.reshape(np.meshgrid(*planes), (len(zeros), -1))])
    return np.unique(zeros, axis=1)
