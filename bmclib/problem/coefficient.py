"""One coefficient in a uniform shape, whichever way the user gave it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import number, refuse_units
from .expression import TIME, Formula, in_order, varies
from .function import Function, Routes, Scene
from .plain import takes_time
from .series import grid_of, how_to_give_a_series
from .table import Table, check_covers
from .walls import Box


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


def checked(name: str, given: Any, box: Box) -> Any:
    """A coefficient as floats, functions and nested tuples of them, checked as far as can be."""
    if callable(given):
        _check_arguments(name, given, box)
        return given
    refuse_units(name, given)
    if isinstance(given, list | tuple) or np.ndim(given):
        return tuple(checked(name, part, box) for part in given)
    try:
        return number(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a number, a function or a Table, not {given!r:.60}"
        ) from None


def _check_arguments(name: str, function: Any, box: Box) -> None:
    """That it takes the domain's coordinates, and that a `Table` covers them."""
    of_one_axis = grid_of(function) is not None
    try:
        takes_time(name, function, len(box))
        if of_one_axis and len(box) > 1:  # a spline would take y for the order of a derivative
            raise TypeError(f"{name} interpolates along one axis, but the domain has {len(box)}")
        for axis, (low, high) in enumerate(box if isinstance(function, Table) else ()):
            check_covers(name, function, axis, low, high)
    except (TypeError, ValueError) as error:
        if of_one_axis:
            error.args = (f"{str(error).rstrip('.')}. {how_to_give_a_series(len(box))}",)
        raise


def read_coefficient(
    name: str, given: Any, scene: Scene, routes: Routes, label: str = ""
) -> Coefficient:
    """Read a `checked` coefficient, with all that its functions read as it is now."""
    box = scene.box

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
            check_covers(name, given, len(box), 0, scene.end, "time t")
        function = Function(name, label, given, scene, routes)
        shape = function.shape if len(function.formulas) > 1 else ()  # SciPy likes to give [[y]]
        return Coefficient(name, shape, tuple(f or 0 for f in function.formulas), (function,))

    coefficient = read(given, label or name)
    _check_shape(coefficient, len(box))
    return coefficient


def _check_shape(coefficient: Coefficient, d: int) -> None:
    shape = coefficient.shape
    if coefficient.name == "diffusion":
        fits, wanted = shape in ((), (d,), (d, d)), f"a number, {d} numbers or {d} rows of {d}"
    elif coefficient.name == "noise":
        fits = len(shape) < 3 and shape[:1] in ((), (d,))
        wanted = f"a number, {d} numbers or {d} rows of any one length"
    elif coefficient.name in ("velocity", "drift"):
        fits, wanted = shape == (d,) or (not shape and (d == 1 or not coefficient)), f"{d} numbers"
    else:
        fits, wanted = shape == (), "one number"
    if not fits:
        wanted = wanted if d > 1 else "one number" + " or one row" * (coefficient.name == "noise")
        raise ValueError(
            f"{coefficient.name} must give {wanted} on a domain of {d} dimension(s), but gives "
            f"shape {shape}"
        )
