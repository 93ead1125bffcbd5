"""Finding places where a coefficient may do something too thin for any even scan to meet.

A thin feature is nearly always written with a sum or a comparison that changes sign at it, as in
exp(−((x − a) / w)²) or a < x < b. Such a part of a formula is a switching function, as in the
event location of ODE solvers, and its zeros are the suspects.
"""

import math
from itertools import chain, product

import numpy as np

from ..arrays import finite_or, in_box, scatter, with_coordinate
from ..model.algebra import switches
from ..model.coefficients import Coefficient
from ..model.model import Model
from ..symbolic.expression import Formula, in_order

_AT_ONCE = 48  # switches, since each is read in the brackets of all the others
_SIGN_SAMPLES = 2048  # points among which each switch is to show both signs
_ZEROS_PER_SWITCH = 4  # in several dimensions its zeros form a curve or a sheet
_SECTIONS, _ROUNDS = 32, 10  # of the search for a zero, which ends at 1e-15 of its bracket
_FAR, _SLIGHT = 1e6, 1e-6  # times the size of x; of the largest Φ
_MOST_CROSSINGS = 4096  # beyond which only planes that are neighbours in the formula are crossed


def on_own_face(model: Model, coefficient: Coefficient | None, points: np.ndarray) -> np.ndarray:
    """Boundary data mean something only on their face, so move the points (axes, n) onto it."""
    for face, wall in model.faces:
        if coefficient is wall.value or coefficient is wall.rate:
            return with_coordinate(points, face.axis, face.place)
    return points


def find_suspects(model: Model, visited: np.ndarray, time: float) -> np.ndarray:
    """The places (axes, n) in the box `visited` where a switch is zero at this time."""
    terms = (c for c in model.coefficients if c.varies and c not in model.level_sets)
    found = [find_zeros(model, term, visited, (time, time))[:-1] for term in terms]
    return np.unique(np.hstack([np.empty((len(visited), 0)), *found]), axis=1)


def peaks_of_initial(model: Model, x: np.ndarray) -> np.ndarray:
    """The suspects (axes, n) of Φ, however far from x, at which it is not slight."""
    if model.time_reversed or not model.initial.varies:
        return np.empty((len(x), 0))
    box = model.into_box(x[:, None] + _FAR * np.outer(1 + abs(x), [-1, 1]))
    places = find_zeros(model, model.initial, box, (0, 0))[:-1]
    sizes = finite_or(abs(model.value(model.initial.formula, places)), 0)
    return places[:, (sizes > _SLIGHT * sizes.max(initial=0)) & model.geometry.inside(places, 0.0)]


def find_zeros(
    model: Model, coefficient: Coefficient, box: np.ndarray, times: tuple[float, float]
) -> np.ndarray:
    """The events (axes + 1, n) at which its switches change sign, with the time last.

    Boundary data are searched on their own face, if that is in the box (axes, 2).
    """
    on_face = on_own_face(model, coefficient, box)
    watched = switches(in_order(coefficient.entries)) if in_box(on_face, box).all() else []
    box = np.vstack([on_face, times])
    groups = (watched[k : k + _AT_ONCE] for k in range(0, len(watched), _AT_ONCE))
    zeros = list(chain.from_iterable(_bisect(model, group, box) for group in groups))
    return np.hstack([*zeros, _crossings(zeros, box)]) if zeros else box[:, :0]


def _bisect(model: Model, watched: list[Formula], box: np.ndarray) -> list[np.ndarray]:
    """For each switch that has any, some zeros (axes + 1, n), by a many-way bisection."""
    events = scatter(box, _SIGN_SAMPLES)
    events[:, :2] = box  # the two far corners bracket nearly any plane
    brackets = []
    for k, values in enumerate(model.values(watched, events[:-1], events[-1])):
        sides = np.flatnonzero(values < 0), np.flatnonzero(values > 0)
        if all(map(len, sides)):  # a sign that only one sample has serves for all the brackets
            brackets += [
                (k, *ends) for ends in zip(*(np.resize(s, _ZEROS_PER_SWITCH) for s in sides))
            ]
    if not brackets:
        return []
    switch, negative, positive = np.array(brackets).T
    low, high, each = events[:, negative], events[:, positive], np.arange(len(switch))
    for _ in range(_ROUNDS):
        between = np.linspace(low, high, _SECTIONS + 1, axis=-1)
        values = model.values(watched, between[:-1], between[-1])[switch, each]
        first = np.argmax(values >= 0, axis=1).clip(1)
        low, high = between[:, each, first - 1], between[:, each, first]
    return [(low + high)[:, switch == k] / 2 for k in np.unique(switch)]


def _crossings(zeros: list[np.ndarray], box: np.ndarray) -> np.ndarray:
    """Where planes such as x = a and y = b cross, as at a small blob or box."""
    corner, corners = box.mean(axis=1), []
    planes: list[set[float]] = [set() for _ in box]
    for own in zeros:
        flat = np.ptp(own, axis=1) < 1e-9 * np.ptp(box, axis=1)
        for axis in np.flatnonzero(flat):
            corner[axis] = own[axis, 0]
            planes[axis].add(corner[axis])
            corners.append(corner.copy())
    lines = [sorted(places) or [middle] for places, middle in zip(planes, corner)]
    if corners and math.prod(map(len, lines)) <= _MOST_CROSSINGS:
        return np.transpose([*product(*lines)])
    return np.reshape(corners, (-1, len(box))).T
