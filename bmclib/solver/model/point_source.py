"""A `Point` as the source: the heat kernel of what it released a moment ago.

The kernel's age is in proportion to the step. So it narrows as the steps do, and its bias is one
more of first order, which extrapolation removes with the rest.
"""

from dataclasses import replace

import numpy as np

from ..kernel import block as rows
from ..problem.errors import place
from ..symbolic.expression import STEP, TIME, Formula, exp, select, substituted
from .algebra import row
from .heat_kernel import released
from .linearity import data_of, with_data
from .model import Model

_USUAL = 1 / 32  # the fineness of the steps, where the source is read apart from any walk
_YOUNG = 1 / 8  # of the soonest time scale: the kernel's age if the walk had a single step


def with_point_source(model: Model, x0: np.ndarray) -> Model:
    """For a run with a fixed `dt`, at which the kernel is one step old."""
    usual = _USUAL * model.region.time(_YOUNG)
    return _with_kernel(
        model, x0, released(model, x0, "source"), select(STEP > 0, STEP, usual), usual
    )


def narrowed_for(model: Model, x0: np.ndarray, separation: float, soonest: float) -> Model:
    """For `solve`, whose steps may be local.

    `separation` is the time in which a path diffuses from its start to the source, and `soonest`
    the least other time scale.
    """
    kernel = released(model, x0, "source")
    age = _YOUNG * min(separation or soonest, model.end, kernel.kernel_valid_until)
    # A guide is fitted to the usual kernel, and must draw paths into the narrowest.
    fineness, usual = row(rows.FINENESS), _USUAL / model.equation.true_dimensions**2
    return _with_kernel(model, x0, kernel, age * select(fineness > 0, fineness, usual), age)


def _with_kernel(model: Model, x0: np.ndarray, kernel: Model, age: Formula, about: float) -> Model:
    """`kernel` is the model with the Point as its initial value, and `about` is near `age`."""
    assert kernel.release
    log_density = kernel.release.log_kernel + sum(kernel.release.absorbed.values())
    source = kernel.initial.formula * exp(substituted(log_density, {TIME: age}))
    jacobian = model.equation.jacobian
    if jacobian.timed:  # the kernel has unit mass at t = 0
        if any(face.pole for face, _ in model.faces):
            raise ValueError("source may not be a Point if jacobian vanishes and depends on t")
        source *= substituted(jacobian.formula, {TIME: 0.0}) / jacobian.formula
    return replace(with_data(model, [source, *data_of(model)[1:]]), point_source=(tuple(x0), about))


def check_not_at_source(x0: np.ndarray, points: np.ndarray, model: Model) -> None:
    """Raise if any of the points (n, axes) is where f is infinite."""
    on_pole = any(face.pole >= 1 and face.place == x0[face.axis] for face, _ in model.faces)
    if (len(x0) > 1 or on_pole) and (points == x0).all(axis=1).any():
        raise ValueError(f"f is infinite at {place(x0)}, where source is a Point; move x")
