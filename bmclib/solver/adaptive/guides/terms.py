"""The terms of which a guide in several dimensions is a weighted sum.

A term is a product of *factors*, each a function of one of the `variables`. A factor is known by
its *order*: its power, or on a periodic axis the number of a sine or a cosine.
"""

import functools
import itertools
import math
from typing import NamedTuple

from ...symbolic.derivatives import derivative
from ...symbolic.expression import Formula, clipped, coordinate, node, sqrt
from ...symbolic.loop import Loop, LoopDomain

_MOST_FACTORS = 4
_OVERSHOOT = 0.6  # how far beyond ±1 a variable goes before it has levelled off

Term = tuple[tuple[int, int], ...]  # the variable and the order of each factor


class Richness(NamedTuple):
    """Which terms a fit may use."""

    degree: int  # of the polynomials
    mixed: int = 48  # about so many products of several coordinates, beyond the quadratic ones
    potentials: bool = False  # not for marching in time, which they can make unstable


@functools.cache
def terms_of_coordinates(periodic: tuple[bool, ...], richness: Richness) -> tuple[Term, ...]:
    """The constant, the terms of each axis alone, and as many products as there is room for."""
    orders = range(1, 1 + richness.degree)
    terms: list[Term] = [
        (),
        *(((axis, order),) for axis in range(len(periodic)) for order in orders),
    ]
    terms += _products(periodic, 2, 2)
    room = richness.mixed
    for count in range(2, 1 + _MOST_FACTORS):
        for degree in range(3, 1 + richness.degree):
            # Counted beforehand, since in many dimensions they are too many to list.
            if math.comb(len(periodic), count) * math.comb(degree - 1, count - 1) <= room:
                terms += (more := _products(periodic, count, degree))
                room -= len(more)
    return tuple(terms)


def _products(periodic: tuple[bool, ...], count: int, degree: int) -> list[Term]:
    """Of `count` coordinates, with this total degree. The n-th sine and cosine each count as 2n."""
    return [
        tuple(zip(axes, orders))
        for axes in itertools.combinations(range(len(periodic)), count)
        for orders in itertools.product(range(1, degree + 2), repeat=count)
        if degree == sum(order + order % 2 * periodic[axis] for axis, order in zip(axes, orders))
    ]


def factor(z: Formula, order: int, waves: bool) -> Formula:
    """Of the variable z, which `waves` if it goes round a periodic axis."""
    if waves and order:
        harmonic = (order + 1) // 2
        return node("sin" if order % 2 else "cos", z * (math.pi * harmonic))
    return math.prod([z] * order)


def levelled(z: Formula) -> Formula:
    """z, levelling off smoothly beyond ±1, where no pilot path has told the fit anything.

    A guide that falls too slowly is safe, and one that falls too fast makes the weights run wild.
    """
    excess = z - clipped(z, -1.0, 1.0)
    return z - excess + excess / sqrt(1.0 + excess * excess * _OVERSHOOT**-2)


@functools.lru_cache(maxsize=64)
def factor_loop(waves: bool, highest: int, derivatives: int) -> Loop:
    """It gives a variable's factors up to the `highest` order, then their slopes, and so on."""
    z = coordinate(0)
    line = ((-math.inf, math.inf),)
    formulas = [factor(z if waves else levelled(z), order, waves) for order in range(highest + 1)]
    for _ in range(derivatives):
        formulas += [derivative(formula, z, careful=False) for formula in formulas[-highest - 1 :]]
    return Loop.of_values(formulas, (), LoopDomain(line, line))
