"""The basis of a guide in several dimensions: products of polynomials, and splines.

Its variables are the coordinates, and the arguments of any nonlinear functions in the velocity. As
in projection pursuit, a spline in such an argument follows what no polynomial of low degree can.
Others are the potentials of those functions, one term each, in which log f is often exact.
Each variable is scaled to where the pilot paths went, and levels off beyond.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import hull
from ...model.algebra import depending_on
from ...model.model import Model
from ...symbolic.derivatives import derivative
from ...symbolic.expression import (
    TIME,
    Formula,
    all_substituted,
    clipped,
    coordinate,
    exp,
    in_order,
    larger,
    log,
    node,
    select,
    sqrt,
    substituted,
    take,
    varies,
)
from ...symbolic.intervals import bounds, is_square
from ...symbolic.loop import Loop, LoopDomain
from ...symbolic.splines import find_cell

# Of the splines, in z. Few places lie further out, and a spline fitted to those would run wild.
_KNOTS = (-0.42, -0.23, -0.075, 0.075, 0.23, 0.42)
_LEVEL = 0.6  # how far beyond ±1 a coordinate goes before it has levelled off
_SPLINES = 9  # the order that stands for the first of them
_MARGIN = 0.2  # of the pilots' range, on either side
_ARITHMETIC = {"coordinate", "add", "subtract", "multiply", "divide", "negative"}
_SMOOTH = {*_ARITHMETIC, "exp", "tanh", "sin", "cos"}
_PRODUCTS = _SMOOTH - {"divide"}
_NONLINEAR = {"exp", "log", "tanh", "sqrt", "power", "libm", "sin", "cos"}
_MOST_ARGUMENTS = 8
_TINY = 1e-15  # stands for an exponential's least value. A product of sixteen is still above 0
_GROWS, _MISFIT = 1.3, 0.2  # the least growth of D, and the most by which it may miss a parabola
# For an operation in a force, with the operand u: the function of u whose slope holds it
_POTENTIALS: dict[str, Callable[[Formula], Formula]] = {
    "exp": exp,
    "sin": functools.partial(node, "cos"),
    "cos": functools.partial(node, "sin"),
    "tanh": lambda u: abs(u) + log(1.0 + exp(-2.0 * abs(u))),  # log 2 cosh u
}

Term = tuple[tuple[int, int], ...]  # a product, as the variable and the order of each factor


class Richness(NamedTuple):
    degree: int  # of the polynomials
    splines: bool = False  # along each coordinate,
    arguments: bool = False  # or in the arguments of the velocity's functions, if it has any
    mixed: int = 48  # at most so many products of several coordinates, beyond the quadratic ones
    potentials: bool = False  # not for marching in time, which they can make unstable


class Variable(NamedTuple):
    z: Formula  # from −1 to 1 where paths go
    waves: bool = False  # it goes round a periodic axis, so its factors are sines and cosines


@dataclass(frozen=True)
class Basis:
    """Beyond |z| = 1, which paths hardly reach, each variable levels off.

    A guide that falls too slowly is safe, and one that falls too fast makes the weights run wild.
    """

    model: Model
    variables: list[Variable]
    terms: tuple[Term, ...]  # the constant first

    @property
    def splined(self) -> np.ndarray:
        """Which terms are splines."""
        return np.array([any(order >= _SPLINES for _, order in term) for term in self.terms])

    def _factors(self, z: np.ndarray, derivatives: int) -> tuple[np.ndarray, np.ndarray]:
        """Each term's factors (1 + derivatives, slots, k, n), and their variables (slots, k)."""
        slots = max(map(len, self.terms))
        which, orders = np.transpose(
            [term + ((0, 0),) * (slots - len(term)) for term in self.terms]
        )
        loops = (_family_loop(v.waves, int(orders.max()), derivatives) for v in self.variables)
        tables = np.array([loop.read(loop.filled, [own]) for loop, own in zip(loops, z)])
        tables = tables.reshape(len(z), 1 + derivatives, -1, z.shape[1]).swapaxes(0, 1)
        return tables[:, which, orders], which

    def _z(self, points: np.ndarray) -> np.ndarray:
        return self.model.values([variable.z for variable in self.variables], points)

    def reaches(self, points: np.ndarray) -> np.ndarray:
        """At which points no argument has levelled off. A misfit elsewhere would spoil the rest."""
        return abs(self._z(points)[len(points) :]).max(axis=0, initial=0) <= 1

    def values(self, points: np.ndarray) -> np.ndarray:
        """Shape (n, k)."""
        return self._factors(self._z(points), 0)[0][0].prod(axis=0).T

    def at(self, points: np.ndarray, diffusion: np.ndarray) -> tuple[np.ndarray, ...]:
        """Values (n, k), gradients (axes, n, k) and D:∇∇ (n, k), for D of shape (axes, axes, n)."""
        d, n = points.shape
        found = self.model.values(self._jets, points).reshape(len(self.variables), -1, n)
        z, gradients, hessians = found[:, 0], found[:, 1 : 1 + d], found[:, 1 + d :]
        metric = np.einsum("ian,abn,jbn->ijn", gradients, diffusion, gradients, optimize=True)
        curvature = np.einsum("icn,cn->in", hessians, diffusion.reshape(-1, n))
        factors, which = self._factors(z, 2)

        def product(*along: int) -> np.ndarray:
            own = (factors[along.count(slot), slot] for slot in range(len(which)))
            return functools.reduce(np.multiply, own)

        slopes, spreading = np.zeros((d, *factors.shape[2:])), np.zeros(factors.shape[2:])
        for slot, variable in enumerate(which):
            slope = product(slot)
            slopes += gradients.swapaxes(0, 1)[:, variable] * slope
            spreading += curvature[variable] * slope
            for other in range(slot + 1):
                pairs = 1 if other == slot else 2
                spreading += pairs * metric[variable, which[other]] * product(slot, other)
        return product().T, slopes.swapaxes(1, 2), spreading.T

    @functools.cached_property
    def _jets(self) -> list[Formula]:
        """For each variable: itself, its gradient and its Hessian."""
        x, jets = [*map(coordinate, self.model.equation.axes)], []
        for z, _ in self.variables:
            gradient = [derivative(z, along) for along in x]
            jets += [z, *gradient, *(derivative(slope, along) for slope in gradient for along in x)]
        return jets

    def formula(self, weights: np.ndarray, nodes: np.ndarray, reach: float = 1.0) -> Formula:
        """The sum with these `weights` (nodes, k), which go linearly from node to node.

        One row serves for all times. Terms that are too slight to matter are left out. The
        variables level off at `reach`, which may exceed 1 if the fit is known to hold out there.
        """
        kept = np.flatnonzero(abs(weights).max(axis=0) > 1e-6)
        weights, count = weights[:, kept], len(kept)
        amounts = weights[0].tolist()
        if len(weights) > 1:
            rates = np.diff(weights, axis=0) / np.diff(nodes)[:, None]
            table, interval = np.hstack([weights[:-1], rates]).ravel(), find_cell(nodes, TIME)
            start, elapsed = interval * (2.0 * count), TIME - take(nodes, interval)
            amounts = [
                take(table, start, k) + take(table, start, count + k) * elapsed
                for k in range(count)
            ]
        sums: dict[Term, Formula] = {self.terms[k]: amount for k, amount in zip(kept, amounts)}
        beyond: Formula = 0
        for index, (z, waves) in reversed(list(enumerate(self.variables))):
            z = z if waves else z * (1 / reach)
            w = z if waves else node("link", _squashed(z)) * reach
            if not waves and index < self.model.dimensions:
                excess = larger(abs(node("link", z)) - 1.0, 0.0)
                beyond += excess * excess / (1.0 + excess)
            for term in [term for term in sums if term and term[-1][0] == index]:
                # Nested as in Horner's rule, which saves most of the products.
                sums[term[:-1]] = sums.get(term[:-1], 0) + sums.pop(term) * _factor(
                    w, term[-1][1], waves
                )
        return sums.get((), 0.0) - 2.0 * beyond  # gently turn strays back


@functools.cache
def _products(waves: tuple[bool, ...], richness: Richness) -> list[Term]:
    """The terms that hold several coordinates. `waves` tells which of those are periodic."""
    d, room = len(waves), richness.mixed

    def products(count: int, total: int) -> list[Term]:
        """Of so many coordinates, with this total degree. A wave counts as a square."""
        return [
            tuple(zip(axes, orders))
            for axes in itertools.combinations(range(d), count)
            for orders in itertools.product(range(1, total + 2), repeat=count)
            if total == sum(o + o % 2 * waves[a] for a, o in zip(axes, orders))
        ]

    terms = products(2, 2)
    for count, total in itertools.product(range(2, 5), range(3, richness.degree + 1)):
        if math.comb(d, count) * math.comb(total - 1, count - 1) <= room:
            terms += (more := products(count, total))
            room -= len(more)
    return terms


def _factor(w: Formula, order: int, waves: bool) -> Formula:
    if waves and order:
        return node("sin" if order % 2 else "cos", w * (math.pi * ((order + 1) // 2)))
    if order >= _SPLINES:  # a cubic that rises from its knot toward the nearer end
        knot = _KNOTS[order - _SPLINES]
        past = larger((w - knot) * math.copysign(1 / (1 - abs(knot)), knot), 0.0)
        return past * past * past
    return math.prod([w] * order)


def _squashed(z: Formula) -> Formula:
    """z, levelling off beyond ±1."""
    excess = z - clipped(z, -1.0, 1.0)
    return z - excess + excess / sqrt(1.0 + excess * excess * _LEVEL**-2)


@functools.lru_cache(maxsize=64)
def _family_loop(waves: bool, highest: int, derivatives: int) -> Loop:
    """The factors of one variable, then their derivatives, and so on."""
    z = coordinate(0)
    line = ((-math.inf, math.inf),)
    formulas = [_factor(z if waves else _squashed(z), order, waves) for order in range(highest + 1)]
    for _ in range(derivatives):
        formulas += [derivative(formula, z, careful=False) for formula in formulas[-highest - 1 :]]
    return Loop.of_values(formulas, (), LoopDomain(line, line))


def basis_for(model: Model, points: np.ndarray, frame: np.ndarray, richness: Richness) -> Basis:
    """One that spans the box `frame` (axes, 2) around the points (axes, n)."""
    arguments = _arguments(model) if richness.arguments else []
    splines = range(_SPLINES, _SPLINES + len(_KNOTS))
    variables, terms = list[Variable](), list[Term]([()])

    def add(z: Formula, orders: Iterable[int], waves: bool = False) -> None:
        terms.extend(((len(variables), order),) for order in orders)
        variables.append(Variable(z, waves))

    for axis, waves in enumerate(model.periodic):
        splined = richness.splines and not (waves or arguments)
        orders = [1, 2, 3, 4, *splines] if splined else range(1, 1 + richness.degree)
        z = _scaled(coordinate(axis), frame[axis])
        if not (waves or richness.potentials):  # which have their own term for a growing D
            z = _lamperti(
                z, *model.values([z, model.equation.diagonal[axis]], points, model.end / 2)
            )
        add(z, orders, waves)
    # The quadratic terms hold an argument's first two powers, if it is linear.
    others = [(argument, [3, 4, *splines]) for argument in arguments]
    if richness.potentials:
        others += [(potential, [1]) for potential in _potentials(model)]
    for x, orders in others:
        low, high = hull(model.values([x], points))[0]
        add(_scaled(x, [low, high] + _MARGIN * (high - low) * np.r_[-1, 1]), orders)
    return Basis(model, variables, (*terms, *_products(tuple(model.periodic), richness)))


def _lamperti(z: Formula, places: np.ndarray, diffusion: np.ndarray) -> Formula:
    """Where D grows as width² + (z − middle)², the coordinate in which it is constant. Else z.

    That is Lamperti's transform, here an asinh. `diffusion` is D at these `places` of z.
    """
    if not 0 < _GROWS * diffusion.min() < diffusion.max() < np.inf:
        return z
    powers = np.vander(places, 3) * (diffusion.max() / diffusion)[:, None]
    a, b, c = parabola = np.linalg.lstsq(powers, np.ones(len(places)))[0].tolist()
    # A parabola that dips below 0 has no such coordinate.
    if not (a > 0 and b * b / (4 * a) < c + 1e-4 * a and np.std(powers @ parabola) < _MISFIT):
        return z
    middle = -b / (2 * a)
    width = math.sqrt(max(c / a - middle**2, 1e-6))
    y = (z - middle) * (1 / width)
    asinh = select(y < 0, -1.0, 1.0) * log(abs(y) + sqrt(y * y + 1.0))
    return _scaled(asinh, np.arcsinh((np.array([-1, 1]) - middle) / width))


def frame_for(model: Model, points: np.ndarray) -> np.ndarray:
    """The box (axes, 2) in which to fit."""
    return np.where(np.c_[model.periodic], model.box, model.widened(hull(points), _MARGIN))


def _scaled(x: Formula, ends: np.ndarray) -> Formula:
    """From −1 to 1 between the ends."""
    return (x - float(ends.mean())) * (2 / float(np.ptp(ends) or 2))


def is_made_of(formulas: Iterable[Formula], allowed: set[str] = _ARITHMETIC) -> bool:
    """Whether only these operations act on the coordinates. The time may enter in any way."""
    parts = in_order(formulas)
    spatial = depending_on(parts, "coordinate")
    return all(part.operation in allowed for part in parts if part in spatial)


def _arguments(model: Model) -> list[Formula]:
    """Those of the velocity's nonlinear functions."""
    found: list[Formula] = []
    for part in in_order(model.equation.velocity.entries):
        if is_square(part) or part.operation in _NONLINEAR:
            inner = part.operands[0]
            repeats = len(set(found).intersection(in_order([inner]))) == 1  # as 1 + y² repeats y
            if _may_enter(model, inner) and not repeats:
                found.append(inner)
    return _halfway(model, found)


def _potentials(model: Model) -> list[Formula]:
    """What log f is likely to hold: rough integrals of the velocity's terms, and log D.

    A force such as tanh u comes from log cosh u, and one such as y sin x from y cos x. Where D
    grows, f falls as a power of it.
    """
    velocity = model.equation.velocity.entries
    alone: list[Formula] = [log(d) for d in model.equation.diagonal if _is_positive(model, d)]
    with_factors = []
    for part in in_order(velocity):
        if part.operation == "divide":
            alone += _of_quotient(model, part.operands[1])
        elif part.operation in _POTENTIALS and _may_enter(model, u := part.operands[0], _SMOOTH):
            alone.append(potential := _POTENTIALS[part.operation](u))
            factors = (derivative(force, part, careful=False) for force in velocity)
            with_factors += [potential * c for c in factors if _may_enter(model, c, _PRODUCTS)]
    return _halfway(model, alone + with_factors)


def _of_quotient(model: Model, denominator: Formula) -> list[Formula]:
    """For a denominator that goes as u^p: u^(1 − p), or log u if p is 1."""
    u = denominator
    while varies(u) and u.operation in ("multiply", "sqrt", "power"):
        u = max(u.operands, key=varies)
    if not (varies(u) and _is_positive(model, u)):
        return []
    return [u / denominator if varies(derivative(denominator, u)) else log(u)]


def _is_positive(model: Model, u: Formula) -> bool:
    """And smooth, as the argument of a root or a log in a guide must be."""
    above_zero = {part: abs(part) + _TINY for part in in_order([u]) if part.operation == "exp"}
    return _may_enter(model, u, _SMOOTH) and bounds(substituted(u, above_zero), model.box)[0] > 0


def _may_enter(model: Model, u: Formula, allowed: set[str] = _ARITHMETIC) -> bool:
    """Whether it `is_made_of` these, in some coordinates of which none is periodic."""
    periodic = [model.periodic[x.detail] for x in in_order([u]) if x.operation == "coordinate"]
    return bool(periodic) and not any(periodic) and is_made_of([u], allowed)


def _halfway(model: Model, formulas: list[Formula]) -> list[Formula]:
    """The first few distinct ones, as they are halfway through the run."""
    return all_substituted([*dict.fromkeys(formulas)][:_MOST_ARGUMENTS], {TIME: model.end / 2})
