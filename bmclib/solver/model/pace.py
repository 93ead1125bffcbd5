"""How soon things change for a path, as a formula of its place: what local steps are made from.

Any function u of the place is a diffusion too, by Itô's formula. That gives the time in which u may
change by a given amount, whatever the units and however anisotropic D is. The functions watched
are those in the problem's own formulas:

- A *sheet* is the zero of a level set function, or of a comparison in a coefficient. One flat sheet
  needs no short steps, and paths that took them would stick to it. So a step must be short only
  where it could meet a second sheet, as in a corner or a thin slab, or feel the first one bend.
- A *bump* is a function such as exp(−u), which changes while its argument is of order 1.

All that is returned here is times. Infinity stands for something that never changes.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, filterfalse

import numpy as np

from ..arrays import with_coordinate
from ..symbolic.expression import (
    Expression,
    Formula,
    coordinate,
    in_order,
    larger,
    node,
    select,
    smaller,
    sqrt,
    substituted,
    varies,
)
from .algebra import depending_on, dot, switch_of
from .coefficients import Coefficient
from .feynman_kac import expanded
from .h_transform import HTransform
from .model import Model

_BUMPS, _RAMPS = {"exp", "cosh"}, {"tanh", "erf", "erfc", "atan"}
_FAINT = 8  # exp(−this) is as good as 0 in a product
_MOST_WATCHED = 16  # sheets, or bumps, in one term: each makes every step dearer
_NEVER: Formula = math.inf
_TINY = 1e-200  # keeps a level set function's slope from 0
_WEAKEST = 16  # ω over the least damping that counts
CROSSING = 8  # D / width² times this is about the rate at which paths cross the box


def soonest(times: Iterable[Formula]) -> Formula:
    """The least. One that is NaN is passed over."""
    finite = (time for time in times if varies(time) or time < math.inf)
    return functools.reduce(smaller, finite, _NEVER)


def _latest(a: Formula, b: Formula) -> Formula:
    return math.inf if math.inf in (a, b) else larger(a, b) if a and b else a or b


def _over(a: Formula, b: Formula) -> Formula:
    return a / b if b else math.inf


class Timescales:
    """Of a model's unguided paths."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._x = [*map(coordinate, model.axes)]
        # A drift that is infinite on a face has a step of its own there.
        regular = model
        if any(face.pole for face, _ in model.faces):
            regular = replace(regular, jacobian=Coefficient("jacobian", (), (1,)))
        if any(face.cusp for face, _ in model.faces):
            regular = replace(regular, diffusion=Coefficient("diffusion"))
        self._own_drift, _, self._decay, _ = expanded(regular, HTransform())
        self._equation, self.drift = model, self._own_drift
        if model.interfaces:
            self._equation, self.drift = _as_its_fastest_layer(model, self.drift)
        self._gradient = functools.cache(model.gradient)
        self.sheets: list[Formula] = []  # the time to each one that `features` has come across

    def to_change(self, u: Formula, amount: Formula) -> Formula:
        """The time in which u may change by this amount."""
        gradient = self._gradient(u)
        speed = abs(dot(self.drift, gradient)) + self._bend(u)
        return _over(amount * amount, self._spread(u) + amount * speed)

    def _conormal(self, u: Formula) -> list[Formula]:
        """D ∇u"""
        return self._equation.diffused(self._gradient(u))

    def _spread(self, u: Formula) -> Formula:
        """∇u·D∇u, the diffusion coefficient of u."""
        return dot(self._conormal(u), self._gradient(u))

    def _bend(self, u: Formula) -> Formula:
        """The size of D ∇∇u."""
        return spectral_size([self._conormal(slope) for slope in self._gradient(u)])

    def _to_zero(self, u: Formula) -> Formula:
        return self.to_change(u, abs(u))

    def _to_feel_bend(self, u: Formula) -> Formula:
        """The time to reach a sheet, or to cover its radius of curvature if that is longer."""
        bend = self._bend(u)
        return _latest(self._to_zero(u), _over(self._spread(u), bend * bend))

    def distance_to(self, level: Formula) -> tuple[Formula, Formula]:
        """A level set function with the same zero, which is the distance in units of √D.

        The Brownian-bridge test takes its level for a distance, and is otherwise wrong for a step
        that is not far shorter than the radius of curvature. This is the root of the level's
        Taylor series to second order along the conormal, which is exact for a sphere. Also returns
        the ratio of the new function's gradient to the old one's.
        """
        conormal, spread = self._conormal(level), self._spread(level) + _TINY
        hessian = map(self._gradient, self._gradient(level))
        bend = dot(conormal, [dot(conormal, row) for row in hessian]) / spread
        slope = sqrt(spread)
        other_slope = sqrt(larger(spread - 2.0 * level * bend, 0.0)) if bend else slope
        distance = 2.0 * level / (slope + other_slope)
        ratio = node("link", 1.0 / slope)
        return node("with slope of", distance, level * ratio), ratio

    @functools.cached_property
    def features(self) -> list[Formula]:
        """For each thing that may be small, the time until a path feels its shape."""
        model = self._model
        times = [
            self._to_feel(term, differentiated=coefficient in model.transport)
            for coefficient in (*model.transport, model.loss, model.source)
            for entry in coefficient.entries
            for term in _summands(entry)
        ]
        for axis, planes in model.interfaces.items():
            places = {*(plane.place for plane in planes), *filter(math.isfinite, model.box[axis])}
            times.append(self._to_second(self._to_zero(self._x[axis] - a) for a in sorted(places)))
            for plane in planes:  # a jump in v bends f within the distance 1 / kink
                bending = _over(1.0, plane.kink**2 * self._equation.diagonal[axis])
                times.append(_latest(self._to_zero(self._x[axis] - plane.place), bending))
        return [*filter(varies, dict.fromkeys([*times, *self._of_walls()]))]

    def _to_feel(self, term: Formula, differentiated: bool) -> Formula:
        """Of one term of a coefficient. In one that is not differentiated, a ramp is as a jump."""
        bumps, ramps, sheets = _arguments(term)
        if differentiated and self._model.interfaces:  # which stand for its sheets and thin ramps
            bumps, sheets = [*filterfalse(self._is_interface, bumps + ramps)], []
        elif differentiated:
            bumps += ramps
        else:
            sheets += ramps
        times = [self.to_change(u, abs(u) + 1.0) for u in bumps[:_MOST_WATCHED]]
        slabs = defaultdict(list)  # a corner does no harm here, so only sheets alike are paired
        for sheet in sheets[:_MOST_WATCHED]:
            slabs[frozenset(self._x).intersection(in_order([sheet]))].append(self._to_zero(sheet))
            times.append(self._to_feel_bend(sheet))
        times += map(self._to_second, slabs.values())
        return _latest(soonest(times), self._while_zero(term))

    def _is_interface(self, argument: Formula) -> bool:
        """Whether a function's argument changes by more than 1 within one."""
        typical = self._model.region.point()
        return any(
            np.ptp(self._model.value(argument, with_coordinate(typical, axis, [below, above]))) > 1
            for axis, planes in self._equation.interfaces.items()
            for _, below, above, _ in planes
        )

    def _of_walls(self) -> Iterator[Formula]:
        """A surface's bends and corners, its gaps to other walls, and the edges of wall data."""
        model, levels = self._model, self._equation.levels
        to_faces, to_walls = [], []
        for face, wall in model.faces:
            if math.isfinite(face.place) and not wall.wraps:
                to_faces.append(self._to_zero(face.distance))
                if not face.pole:  # the axis of a coordinate makes no corner with a surface
                    to_walls.append(to_faces[-1])
                data = substituted(
                    wall.value.formula + wall.rate.formula, {self._x[face.axis]: face.place}
                )
                yield _latest(to_faces[-1], self._to_kink(data))
                if self._whirls_at(face.axis, face.place):
                    yield to_faces[-1]
        to_surfaces = [*map(self._to_zero, levels.values())]
        for level, wall, time in zip(levels.values(), model.surfaces, to_surfaces):
            yield self._to_feel_bend(level)
            yield _latest(time, self._to_kink(level + wall.value.formula + wall.rate.formula))
        self.sheets += to_faces
        yield self._to_second([*to_surfaces, soonest(to_walls)])

    def _whirls_at(self, axis: int, place: float) -> bool:
        """Whether paths move infinitely fast along a face, as an angle does at a radius of 0."""
        model = self._model
        others = [k for k in model.axes if k != axis]
        motion = [rates[k] for rates in (model.diagonal, self._own_drift) for k in others]
        on_face = with_coordinate(self._model.region.point(), axis, [place])
        return bool(motion) and np.isinf(self._model.values(motion, on_face)).any()

    def _to_second(self, times: Iterable[Formula]) -> Formula:
        """The second least of the times to some sheets. One that is written twice counts once."""
        times = [*filter(varies, times)]
        self.sheets += times
        if len(times) < 2:
            return math.inf
        places = self._model.region.scatter(3)
        with np.errstate(all="ignore"):
            signatures = np.log(self._model.values(times, places)).round(6)
        first = second = _NEVER
        for time in dict(zip(map(tuple, signatures), times)).values():
            second = soonest([second, _latest(first, time)])
            first = soonest([first, time])
        return second

    def _to_kink(self, formula: Formula) -> Formula:
        """The time to the nearest sheet across which the branch now in use gives way to another."""
        found: dict[Formula, Formula] = {}
        for part in _outside_tables(formula):
            inner = [found.get(operand, math.inf) for operand in part.operands]
            if part.operation == "select":
                inner[1:] = [select(part.operands[0], *inner[1:])]
            elif sheet := switch_of(part):
                inner = [self._to_zero(sheet)]
            found[part] = soonest(inner)
        return found.get(formula, math.inf)

    def _while_zero(self, term: Formula) -> Formula:
        """For how long a term stays next to 0, as a product does while any of its factors does."""
        found: dict[Formula, Formula] = {}
        for part in in_order([term]):
            inner = [found.get(operand, 0) for operand in part.operands]
            if part.operation == "exp":
                (u,) = part.operands
                found[part] = self.to_change(u, larger(-u - _FAINT, 0.0))
            elif part.operation == "multiply":
                found[part] = _latest(*inner)
            elif part.operation in ("divide", "negative"):
                found[part] = inner[0]
        return found.get(term, 0)

    @property
    def stiffness(self) -> Formula:
        """The time in which the drift changes by its own doing.

        Euler's step heats an oscillator at the rate ω² dt, which must stay below its damping.
        """
        slopes = [self._gradient(drift) for drift in self._own_drift]
        time = _over(1.0, spectral_size(slopes))
        if rotation := sum(
            -slopes[j][k] * slopes[k][j] for j, k in combinations(self._equation.axes, 2)
        ):
            damping = abs(sum(row[j] for j, row in enumerate(slopes)))
            time = smaller(time, larger(damping / larger(rotation, _TINY), time * (1 / _WEAKEST)))
        return time

    @property
    def decay(self) -> Formula:
        """The time in which the weight changes."""
        return _over(1.0, abs(self._decay))

    @property
    def background(self) -> list[Formula]:
        """That, and the times in which the box is crossed."""
        times = [self.decay]
        for width, diffusion, drift in zip(
            self._equation.widths.tolist(), self._equation.diagonal, self.drift
        ):
            if math.isfinite(width):
                times.append(_over(width * width, CROSSING * diffusion + width * abs(drift)))
        return times

    def seen_from(self, starts: np.ndarray) -> np.ndarray:
        """All of the problem's time scales as seen from the points (axes, n), in rising order."""
        far_reaching = self._model.initial.formula if self._model.steady else 0
        initial = [self._to_feel(term, True) for term in _summands(far_reaching)]
        overtaking = (_over(d, b * b) for d, b in zip(self._equation.diagonal, self.drift))
        scales = [*self.features, *initial, *self.sheets, *self.background, *overtaking]
        # Not moved off a singular wall, since so slight a distance would pass for a scale.
        times = self._model.values([*scales, self.stiffness], starts)
        return np.sort(times[np.isfinite(times) & (times > 0)])


def _as_its_fastest_layer(model: Model, drift: list[Formula]) -> tuple[Model, list[Formula]]:
    """With a constant D and drift, since both sides of an interface must take the same step."""
    typical = model.region.scatter(16)
    sides = [
        with_coordinate(typical, axis, side)
        for axis, planes in model.interfaces.items()
        for plane in planes
        for side in (plane.below, plane.above)
    ]
    found = abs(model.values([*model.diagonal, *drift], np.hstack(sides), model.region.time()))
    diffusion, speed = np.nanmax(found, axis=1).reshape(2, -1).tolist()
    constant = Coefficient("diffusion", (len(speed),), tuple(diffusion))
    return replace(model, diffusion=constant), speed


def with_local_steps(model: Model, pace: Formula | None) -> Model:
    """The model with this pace, if any, and with distances for the levels that steps may touch."""
    if pace is None or not (model.surfaces and all(model.diagonal)):
        return replace(model, pace=pace)
    scales = Timescales(model)
    levels, walls = list(model.level_sets), list(model.surfaces)
    for k, wall in enumerate(walls):
        if wall.absorbs or wall.rate:
            distance, ratio = scales.distance_to(levels[k].formula)
            levels[k] = levels[k].with_formula(distance)
        if wall.rate:  # fluxes are per unit of the level
            value, rate = (
                each.with_formula(each.formula * ratio) for each in (wall.value, wall.rate)
            )
            walls[k] = replace(wall, value=value, rate=rate)
    return replace(model, level_sets=tuple(levels), surfaces=tuple(walls), pace=pace)


def separation(centre: np.ndarray, diffusion: np.ndarray) -> Formula:
    """Σ (x − centre)² / D over the axes that diffuse: about the time that it takes to get there."""
    offsets = (coordinate(axis) - place for axis, place in enumerate(centre.tolist()))
    return sum(y * y * (1 / d) for y, d in zip(offsets, diffusion.tolist()) if d > 0)


def spectral_size(matrix: list[list[Formula]]) -> Formula:
    """√(Σ |Aⱼₖ Aₖⱼ|), which is about the largest eigenvalue, and free of the axes' units."""
    total = sum(abs(a * matrix[k][j]) for j, row in enumerate(matrix) for k, a in enumerate(row))
    return sqrt(total) if varies(total) else math.sqrt(total)


def _summands(formula: Formula) -> Iterator[Expression]:
    """The terms that vary, without their constant factors."""
    pending = [formula]
    while pending:
        if varies(part := pending.pop()):
            scales = part.operation == "multiply" and not all(map(varies, part.operands))
            if scales or part.operation in ("add", "subtract"):
                pending += part.operands
            else:
                yield part


def _outside_tables(formula: Formula) -> list[Expression]:
    """Its parts, `in_order`, that look nothing up. A table's knots are no features."""
    parts = in_order([formula])
    looked_up = depending_on(parts, "take")
    return [part for part in parts if part not in looked_up]


def _arguments(term: Formula) -> tuple[list[Formula], list[Formula], list[Formula]]:
    """Those of a term's bumps and of its ramps, and its sheets."""
    parts = _outside_tables(term)
    divided = (p.operands[-1] for p in parts if p.operation == "divide")
    powered = (p.operands[0] for p in parts if p.operation == "power")
    singular = set(in_order([*divided, *powered]))
    bumps, ramps = {}, {}
    for part in parts:
        name = part.detail if part.operation == "libm" else part.operation
        if name in _BUMPS:
            bumps[part] = part.operands[0]
        elif name in _RAMPS:
            ramps[part] = part.operands[0]
        elif name == "add" and part in singular:
            constant, rest = sorted(part.operands, key=varies)
            if rest in bumps:  # 1 / (1 + exp(u))
                ramps[part] = bumps.pop(rest)
            elif constant and not varies(constant):  # 1 / (1 + u), or any power of that
                bumps[part] = rest / constant
    return [*bumps.values()], [*ramps.values()], [*filter(None, map(switch_of, parts))]
