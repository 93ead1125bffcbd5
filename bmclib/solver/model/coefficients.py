"""`Coefficient`: one coefficient as formulas, whichever way the user gave it.

It may have been a number, a function, a table, nested lists of those, or part of an Itô SDE.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..problem.calling import Checked
from ..problem.definition import DiffusionOfSde, Problem, VelocityOfSde
from ..problem.shapes import check_shape, common_shape
from ..problem.table import Table, check_covers
from ..symbolic.derivatives import derivative
from ..symbolic.expression import (
    TIME,
    Expression,
    Formula,
    all_substituted,
    coordinate,
    in_order,
    varies,
)
from ..symbolic.function import Function, Routes, SamplingRegion


@dataclass(frozen=True)
class Coefficient:
    """A coefficient as it is at the start of one run. It is false if it is 0 everywhere."""

    name: str  # as messages give it
    shape: tuple[int, ...] = ()
    entries: tuple[Formula, ...] = (0,)  # row by row; an absent one is the exact 0
    functions: tuple[Function, ...] = ()  # from which the entries were read
    ito: bool = False  # it is a diffusion that was given as the noise of an SDE

    def __bool__(self) -> bool:
        return any(self.entries)

    @property
    def varies(self) -> bool:
        """In space or in time."""
        return any(map(varies, self.entries))

    @property
    def timed(self) -> bool:
        return TIME in in_order(self.entries)

    @property
    def formula(self) -> Formula:
        """Of a coefficient that gives one number."""
        return self.entries[0]

    def with_formula(self, formula: Formula) -> "Coefficient":
        return replace(self, entries=(formula,))

    def substituted(self, changes: dict[Expression, Formula]) -> "Coefficient":
        """With some nodes of its formulas replaced."""
        return replace(self, entries=tuple(all_substituted(self.entries, changes)))

    def entry(self, j: int, k: int) -> Formula:
        """As a matrix. One number, or one for each axis, is its diagonal."""
        if len(self.shape) == 2:
            return self.entries[j * self.shape[1] + k]
        if j != k:
            return 0
        return self.entries[j if self.shape else 0]


def read_term(problem: Problem, name: str, region: SamplingRegion, routes: Routes) -> Coefficient:
    """One of the problem's own coefficients, which may have been given through an SDE."""
    given = problem._given[name]
    if isinstance(given, DiffusionOfSde):
        return _diffusion_of_sde(given.noise, region, routes)
    if isinstance(given, VelocityOfSde):
        return _velocity_of_sde(given, region, routes)
    return read_coefficient(name, given, region, routes)


def read_coefficient(
    name: str, given: Checked, region: SamplingRegion, routes: Routes, label: str = ""
) -> Coefficient:
    """Trace a coefficient's functions into formulas, which fix all that they read as it is now."""
    coefficient = _read_part(name, given, region, routes, label or name)
    check_shape(name, coefficient.shape, len(region.box), is_zero=not coefficient)
    return coefficient


def _read_part(
    name: str, given: Checked, region: SamplingRegion, routes: Routes, label: str
) -> Coefficient:
    """A whole coefficient, one of its rows, or one entry."""
    if isinstance(given, float):
        return Coefficient(name, (), (given or 0,))
    if isinstance(given, tuple):
        parts = [_read_part(name, p, region, routes, f"{label}[{k}]") for k, p in enumerate(given)]
        shape = common_shape(name, [part.shape for part in parts])
        entries = sum((part.entries for part in parts), ())
        return Coefficient(name, shape, entries, sum((part.functions for part in parts), ()))
    if isinstance(given, Table) and len(given._axes) > len(region.box):
        check_covers(name, given, len(region.box), 0, region.end, "time t")
    function = Function(name, label, given, region, routes)
    shape = function.shape if len(function.formulas) > 1 else ()  # SciPy likes to give [[y]]
    return Coefficient(name, shape, tuple(f or 0 for f in function.formulas), (function,))


def _diffusion_of_sde(given: Checked, region: SamplingRegion, routes: Routes) -> Coefficient:
    """D = ½ noise noiseᵀ, as a diagonal if it has no cross terms."""
    noise = read_coefficient("noise", given, region, routes)
    if len(noise.shape) < 2:
        entries = tuple(map(_half_product, noise.entries, noise.entries))
        return replace(noise, entries=entries, ito=True)
    d, width = noise.shape
    rows = [noise.entries[j * width : (j + 1) * width] for j in range(d)]
    # In one order for both (j, k) and (k, j), so that D is symmetric to the last bit.
    pairs = list(map(sorted, np.ndindex(d, d)))
    entries = tuple(sum(map(_half_product, rows[j], rows[k])) or 0 for j, k in pairs)
    if any(entry for entry, (j, k) in zip(entries, pairs) if j != k):
        return replace(noise, shape=(d, d), entries=entries, ito=True)
    return replace(noise, shape=(d,), entries=entries[:: d + 1], ito=True)


def _velocity_of_sde(sde: VelocityOfSde, region: SamplingRegion, routes: Routes) -> Coefficient:
    """v = drift − div D, for Itô's equation."""
    drift = read_coefficient("drift", sde.drift, region, routes)
    diffusion = _diffusion_of_sde(sde.noise, region, routes)
    axes = range(len(region.box))
    divergence = [sum(derivative(diffusion.entry(j, k), coordinate(k)) for k in axes) for j in axes]
    entries = tuple(drift.entry(j, j) - divergence[j] or 0 for j in axes)
    return Coefficient("drift", (len(axes),), entries, drift.functions + diffusion.functions)


def _half_product(a: Formula, b: Formula) -> Formula:
    """a b / 2, with √x √x as x. Its derivatives would otherwise be ∞ − ∞ where x = 0."""
    if not (a and b):
        return 0
    unpaired = _factors(b)
    kept = []
    for factor in _factors(a):
        if varies(factor) and factor.operation == "sqrt" and factor in unpaired:
            unpaired.remove(factor)
            factor = factor.operands[0]
        kept.append(factor)
    return math.prod(sorted([0.5, *kept, *unpaired], key=varies))  # numbers first, to fold them


def _factors(formula: Formula) -> list[Formula]:
    if varies(formula) and formula.operation == "multiply":
        return [factor for operand in formula.operands for factor in _factors(operand)]
    return [formula]
