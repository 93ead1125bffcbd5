"""Finding the interfaces: planes, normal to an axis, across which D, J or v jumps.

A jump across such a plane comes from a part of a formula that depends on that coordinate alone. So
those parts are scanned along the axis, and each place where one changes abruptly is tried on the
coefficients themselves. A ramp so thin that its width cannot matter counts as a jump. What is not
found here is left for the `jump` diagnostic to name.
"""

import math
from dataclasses import replace

import numpy as np

from bmclib.results import midpoints

from ..arrays import finite_or, fixed_random, with_coordinate
from ..symbolic.derivatives import derivative
from ..symbolic.expression import (
    Expression,
    Formula,
    coordinate,
    in_order,
    select,
)
from .algebra import holding, operations, switches
from .equation import Interface
from .jumps import LEAST_JUMP, find_jumps
from .model import Model

_ABRUPT = {"less", "less_equal", "sign bit", "floor", "rint", "tanh", "exp", "libm"}
_SCAN = np.linspace(0, 1, 2049)  # shares of a finite axis
_DISTANCES = np.geomspace(1e-30, 1e30, 1024)  # along an infinite one, in units of any size
_SAMPLES = 32  # per axis: places and times on a plane at which it is tried
_THIN = 1e-4  # of the domain's width or the diffusion length: the half width of the widest ramp
_ROUNDING = 1e-12  # of |x|: over a shorter distance, rounding makes any function jump
_SETTLED = 1e-3  # of a jump: a change so small lies beyond the ramp
_LADDER = 0.5 ** np.arange(40, -2, -1)  # distances from a plane, in units of the widest ramp
_MOST = 64  # planes on one axis, each of which costs every step a comparison


def with_interfaces(model: Model) -> Model:
    """The equation with its interfaces, and with coefficients that are never read within one.

    So a ramp's huge slope kicks no path, and a point on a plane belongs to its upper side.
    """
    used = model.transport_operations
    if "python" in used or not used & _ABRUPT:  # Python is called only where the path is
        return model
    with np.errstate(all="ignore"):
        places = [_abrupt_places(model, axis) for axis in model.axes]
        found = {
            axis: planes
            for axis in model.axes
            if 0 < len(planes := _planes(model, axis, places)) <= _MOST
        }
    outside: dict[Expression, Formula] = {}
    for axis, planes in found.items():
        x = coordinate(axis)
        outside[x] = x
        for place, below, above, _ in planes:
            beside = select(x < place, below, above)
            outside[x] = select((below < x) & (x < above), beside, outside[x])
    diffusion, jacobian, velocity = (term.substituted(outside) for term in model.transport)
    return replace(
        model, interfaces=found, diffusion=diffusion, jacobian=jacobian, velocity=velocity
    )


def _watched(model: Model, axis: int) -> list[Formula]:
    """D, J and the flow along an axis. For an SDE the last is its drift, which has no spike."""
    diffusion, flow = model.diagonal[axis], model.flow(axis)
    if model.diffusion.ito:
        flow += derivative(diffusion, coordinate(axis))
    return [diffusion, model.jacobian.formula, flow]


def _scanned(watched: list[Formula], x: Expression) -> list[Formula]:
    """Parts that depend on x alone: the signs of their switches, and the largest ones.

    A sum's zero is how the middle of a ramp or of a layer is written, as in |x − a| < w.
    """
    parts = in_order(watched)
    others = [p for p in parts if not p.operands and p is not x]
    mixed = holding(parts, others)
    largest = {*watched, *(operand for part in parts if part in mixed for operand in part.operands)}
    alone = [part for part in parts if part not in mixed]
    if not operations(*alone) & _ABRUPT:
        return []
    return [*(switch < 0 for switch in switches(alone)), *(p for p in alone if p in largest)]


def _abrupt_places(model: Model, axis: int) -> np.ndarray:
    """Where the `_scanned` parts jump. A second scan, through those places, finds thin layers."""
    scanned, found = _scanned(_watched(model, axis), coordinate(axis)), np.empty(0)
    if not scanned:
        return found
    low, high = model.box[axis]

    def along(x: np.ndarray) -> np.ndarray:
        return model.values(scanned, np.array([x] * model.dimensions))

    origin = finite_or(low, finite_or(high, 0))
    grid = origin + np.r_[-_DISTANCES, 0, _DISTANCES, (high - low) * _SCAN]
    for _ in range(2):
        both_sides = [found, np.nextafter(found, -np.inf)]  # so each gets a cell of its own
        grid = np.union1d(grid[(low <= grid) & (grid <= high) & np.isfinite(grid)], both_sides)
        found = np.union1d(found, find_jumps(along, grid))
    return found


def _planes(model: Model, axis: int, places: list[np.ndarray]) -> list[Interface]:
    """Those of an axis's `places` that are interfaces, in rising order."""
    candidates, region = places[axis], model.region
    if not candidates.size or any(model.entry(axis, k) for k in model.axes if k != axis):
        return []
    # A jump may cover only a part of its plane, which the other axes' places then bound.
    random, n = fixed_random(), _SAMPLES * len(places)
    points = region.scatter(n)
    for x, edges, length, ends in zip(points, places, region.lengths, model.box):
        if edges.size:
            cells = midpoints(np.clip(np.r_[edges[0] - length, edges, edges[-1] + length], *ends))
            x[::2] = random.choice(cells, n // 2)
    times = region.time(random.permutation(n) / n)

    def at(x: np.ndarray) -> np.ndarray:
        """D, J and the flow, shape (3, ..., samples)."""
        return model.values(
            _watched(model, axis), with_coordinate(points, axis, x[..., None]), times
        )

    spread = np.sqrt(abs(at(candidates)[0]).min(axis=1) * region.end)
    widest = _THIN * finite_or(np.fmin(model.widths[axis], spread), region.lengths[axis])
    # Nearly all candidates are smooth places, across which the change grows with the distance.
    values = at(candidates + widest * np.array([[-2], [-1], [1], [2]]))
    inner, outer = abs(values[:, 2] - values[:, 1]), abs(values[:, 3] - values[:, 0])
    abrupt = (inner > 0.9 * outer) & (inner > LEAST_JUMP * abs(values[:, 1]))
    abrupt[:, widest < _ROUNDING * abs(candidates)] = False

    gaps = []
    for place, most in np.c_[candidates, widest][abrupt.any(axis=(0, 2))].tolist():
        reach = most * _LADDER
        gaps.append((_gap(at(place - reach), at(place + reach), reach), place))
    low, high = model.box[axis]
    planes: list[Interface] = []
    for gap, place in sorted(gaps):  # of the candidates in one ramp, the most central comes first
        below, above = place - gap, place + gap
        apart = all(above < plane.below or plane.above < below for plane in planes)
        if apart and low < below and above < high:
            within = at(np.r_[np.linspace(below, above), candidates.clip(below, above)])
            diffusion, _, flow = sides = at(np.array([below, above]))
            if _is_plain_ramp(within, sides):
                kink = float(finite_or(np.diff(flow / diffusion, axis=0), 0).mean())
                planes.append(Interface(place, below, above, kink))
    return sorted(planes)


def _gap(below: np.ndarray, above: np.ndarray, reach: np.ndarray) -> float:
    """From how far off a plane its jump is complete, tails and all. ∞ if it never is.

    `below` and `above` hold D, J and the flow at the distances `reach`, shape (3, reach, samples).
    """
    jump = abs(above - below)
    whole = jump[:, -1:]
    later = abs(np.diff(below, axis=1)) + abs(np.diff(above, axis=1))
    settled = (jump[:, :-1] > whole / 2) & (later <= _SETTLED * whole)
    matters = whole > LEAST_JUMP * abs(below[:, -1:])
    # A part that only slopes changes by twice as much at twice the distance, and never settles.
    matters &= jump[:, -2:-1] > 0.75 * whole
    settled = (settled | ~matters).all(axis=(0, 2))
    return 4 * float(reach[settled.argmax()]) if settled.any() else math.inf


def _is_plain_ramp(within: np.ndarray, sides: np.ndarray) -> bool:
    """Whether D and J are positive, and no barrier or well hides in it, which acts however thin.

    Both hold D, J and the flow, shape (3, places, samples).
    """
    least, most = sides.min(axis=1, keepdims=True), sides.max(axis=1, keepdims=True)
    bump = (within < least - abs(least) / 2) | (within > most + abs(most) / 2)
    return not (bump.any() or (least[:2] <= 0).any())
