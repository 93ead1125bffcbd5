"""`Evaluator`: the values of any formulas of one run, at any points, apart from the paths."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import all_finite

from ..problem.errors import BadCoefficient, place
from ..symbolic.expression import Formula
from ..symbolic.function import Function, Mismatch, Route, agree
from ..symbolic.loop import Loop, LoopDomain
from .coefficients import Coefficient
from .equation import Equation


class Evaluator:
    """It compiles one loop for each list of formulas that it is asked for, and keeps it.

    `functions` are all the user's functions that the run reads. `whole_box` is the domain of a loop
    that reads them right up to the walls.
    """

    def __init__(self, equation: Equation) -> None:
        coefficients = *equation.coefficients, equation.user_guide
        by_label = {f.label: f for each in coefficients for f in each.functions}
        self.functions = functions = list(by_label.values())
        box, scales = equation.box, _difference_scales(equation, functions)
        self.whole_box = LoopDomain(
            box, box, equation.end, scales, equation.time_reversed, equation.delay
        )
        self._loop_for = cache(partial(Loop.of_values, functions=functions, domain=self.whole_box))

    def values(
        self, formulas: Sequence[Formula], points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """Shape (formulas, ...), at points of shape (axes, ...). They may be NaN or infinite."""
        loop = self._loop_for(tuple(formulas))
        return loop.read(loop.filled, points, times)

    def finite_values(
        self, coefficient: Coefficient, points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """Shape (n,), of a coefficient that gives one number, such as Φ. Raises unless finite."""
        n = points.shape[1]
        if not n:
            return np.empty(0)
        if not coefficient.varies:
            return np.full(n, coefficient.formula, float)
        times = np.broadcast_to(times, n)
        functions = coefficient.functions
        if functions and list(coefficient.entries) == functions[0].calls:
            values = _in_one_call(functions[0], points, times)
        else:
            values = self.values(coefficient.entries, points, times)[0]
        if not all_finite(values):
            i = int(np.argmin(np.isfinite(values)))
            time = self.whole_box.end - times[i] if self.whole_box.time_reversed else times[i]
            where = place(points[:, i], time if coefficient.timed else None)
            fault = BadCoefficient(
                f"{coefficient.name} is {values[i]} at {where}; it must be finite wherever paths go"
            )
            raise fault.located(coefficient.name, points[:, i], time)
        return values


def _in_one_call(function: Function, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A function that is not compiled, on all the points at once if it takes arrays."""
    values = function.on(points, times)[0]
    if function.route == Route.ARRAYS:
        # Such a function may mix the points, which shows first in its extreme values.
        for i in {values.argmin(), values.argmax()}:
            if not agree(values[i], function.at(points[:, i], times[i]), abs(values).max()):
                raise Mismatch(function.label)
    return values


def _difference_scales(equation: Equation, functions: list[Function]) -> tuple[float, ...]:
    """About how far paths go along each axis: the scale for finite differences, if any are used."""
    box, region = equation.box, equation.region
    time = region.time()
    if not any(function.calls for c in equation.interior for function in c.functions):
        return ()
    loop = Loop.of_values(equation.diagonal_and_flow, functions, LoopDomain(box, box))
    found = loop.read(loop.filled, region.point(), time)
    diffusion, speed = abs(found).reshape(2, -1)
    reach = np.sqrt(diffusion * time) + speed * time
    return tuple(np.where(np.isfinite(equation.widths) | (reach == 0), region.lengths, reach))
