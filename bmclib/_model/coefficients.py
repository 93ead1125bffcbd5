"""One coefficient in a uniform shape, whichever way the user gave it.

D and v for Itô's dX = drift dt + noise dW: D = ½ noise noiseᵀ, and v = drift − div D.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._symbolic.derivatives import derivative
from .._symbolic.expression import TIME, Formula, coordinate, in_order, varies
from .._symbolic.function import Function, Routes, SamplingRegion
from ..problem.checks import check_shape
from ..problem.definition import DiffusionOfSde, Problem, VelocityOfSde
from ..problem.table import Table, check_covers


@dataclass(frozen=True)
class Coefficient:
    """A coefficient as it is at the start of one run."""

    name: str
    shape: tuple[int, ...] = ()
    entries: tuple[Formula, ...] = (0,)  # row by row; an absent one is the exact 0
    functions: tuple[Function, ...] = ()  # from which the entries were read
    root: "Coefficient | None" = None  # of a diffusion that was given as a noise: that noise

    @property
    def varies(self) -> bool:
        return any(map(varies, self.entries))

    @property
    def timed(self) -> bool:
        return TIME in in_order(self.entries)

    def entry(self, j: int, k: int) -> Formula:
        """As a matrix. One number, or one for each axis, is its diagonal."""
        if len(self.shape) == 2:
            return self.entries[j * self.shape[1] + k]
        return self.entries[j if self.shape else 0] if j == k else 0

    def diagonal_at(self, axis: int, point: np.ndarray, time: float) -> float:
        """By plain calls: the value, or its entry for this axis."""
        if (noise := self.root) is None:
            return self._plainly(self.entry(axis, axis), point, time)
        columns = range(noise.shape[1]) if len(noise.shape) == 2 else [axis]
        return sum(noise._plainly(noise.entry(axis, k), point, time) ** 2 for k in columns) / 2

    def _plainly(self, entry: Formula, point: np.ndarray, time: float) -> float:
        for function in self.functions:
            for k, formula in enumerate(function.formulas):
                if formula is entry:
                    return float(function.at(point, time).flat[k])
        return float(entry)

    def __bool__(self) -> bool:
        return any(self.entries)


def read_coefficient(
    name: str, given: Any, region: SamplingRegion, routes: Routes, label: str = ""
) -> Coefficient:
    """Read a `checked` coefficient, with all that its functions read as it is now."""
    box = region.box

    def read(given: Any, label: str) -> Coefficient:
        if isinstance(given, float):
            return Coefficient(name, (), (given or 0,))
        if isinstance(given, tuple):
            parts = [read(part, f"{label}[{k}]") for k, part in enumerate(given)]
            if len({part.shape for part in parts}) != 1:
                raise ValueError(f"the rows of {name} must all have the same length")
            entries = tuple(entry for part in parts for entry in part.entries)
            functions = tuple(function for part in parts for function in part.functions)
            return Coefficient(name, (len(parts), *parts[0].shape), entries, functions)
        if isinstance(given, Table) and len(given._axes) > len(box):
            check_covers(name, given, len(box), 0, region.end, "time t")
        function = Function(name, label, given, region, routes)
        shape = function.shape if len(function.formulas) > 1 else ()  # SciPy likes to give [[y]]
        return Coefficient(name, shape, tuple(f or 0 for f in function.formulas), (function,))

    coefficient = read(given, label or name)
    check_shape(name, coefficient.shape, len(box), is_zero=not coefficient)
    return coefficient


def read_term(problem: Problem, name: str, region: SamplingRegion, routes: Routes) -> Coefficient:
    """One of the problem's own coefficients, which may have been given through an SDE."""
    given = problem._given[name]
    if isinstance(given, DiffusionOfSde):
        return _diffusion_of_sde(given.noise, region, routes)
    if isinstance(given, VelocityOfSde):
        return _velocity_of_sde(given, region, routes)
    return read_coefficient(name, given, region, routes)


def _diffusion_of_sde(given: Any, region: SamplingRegion, routes: Routes) -> Coefficient:
    """D = ½ noise noiseᵀ."""
    noise, d = read_coefficient("noise", given, region, routes), len(region.box)
    if len(noise.shape) < 2:
        entries = [_half_product(entry, entry) for entry in noise.entries]
        return Coefficient("noise", noise.shape, tuple(entries), noise.functions, noise)
    width = noise.shape[1]
    rows = [noise.entries[j * width : (j + 1) * width] for j in range(d)]
    pairs = (sorted(pair) for pair in itertools.product(range(d), repeat=2))
    entries = [sum(map(_half_product, rows[j], rows[k])) or 0 for j, k in pairs]
    if any(entry for k, entry in enumerate(entries) if k % (d + 1)):
        return Coefficient("noise", (d, d), tuple(entries), noise.functions, noise)
    return Coefficient("noise", (d,), tuple(entries[:: d + 1]), noise.functions, noise)


def _velocity_of_sde(sde: VelocityOfSde, region: SamplingRegion, routes: Routes) -> Coefficient:
    """v = drift − div D, for Itô's equation."""
    drift, axes = read_coefficient("drift", sde.drift, region, routes), range(len(region.box))
    diffusion = _diffusion_of_sde(sde.noise, region, routes)
    entries = [
        (drift.entries[j] if drift else 0)
        - sum(derivative(diffusion.entry(j, k), coordinate(k)) for k in axes)
        for j in axes
    ]
    functions = drift.functions + diffusion.functions
    return replace(
        drift, shape=(len(axes),), entries=tuple(e or 0 for e in entries), functions=functions
    )


def _half_product(a: Formula, b: Formula) -> Formula:
    """With √x √x as x. Its slopes would otherwise be differences of infinities where x = 0."""
    if not (a and b):
        return 0
    left, right, kept = _factors(a), _factors(b), []
    for factor in left:
        paired = varies(factor) and factor.operation == "sqrt" and factor in right
        if paired:
            right.remove(factor)
        kept.append(factor.operands[0] if paired else factor)
    return math.prod(sorted([0.5, *kept, *right], key=varies))


def _factors(formula: Formula) -> list[Formula]:
    if varies(formula) and formula.operation == "multiply":
        return [factor for operand in formula.operands for factor in _factors(operand)]
    return [formula]
