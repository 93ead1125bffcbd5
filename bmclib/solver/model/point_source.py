"""A `Point` as the source, in terms of its releases.

`solve` adds up what was released at all earlier times. A run with a fixed `dt` walks once, past the
heat kernel of what was released one step ago, whose bias is one more of first order.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.errors import place
from ..symbolic.expression import STEP, TIME, exp, select, substituted
from .heat_kernel import released
from .linearity import with_source
from .model import Model

_USUAL_AGE = 1 / 256  # of the run: that of the kernel where it is read apart from any walk


def with_kernel_as_source(model: Model) -> Model:
    """For a run with a fixed `dt`."""
    if not (model.point_source and model.end):
        return model
    x0 = np.array(model.point_source)
    kernel = released(model, x0, "source")
    assert kernel.release
    age = select(STEP > 0, STEP, model.region.time(_USUAL_AGE))
    log_density = kernel.release.log_kernel + sum(kernel.release.absorbed.values())
    source = kernel.initial.formula * exp(substituted(log_density, {TIME: age}))
    if any(face.singular and face.place == x0[face.axis] for face, _ in model.faces):
        raise ValueError(  # there the steps are wrong on the scale of a step, which is the kernel's
            "source is a Point on a wall where jacobian or diffusion vanishes, which no dt can "
            "resolve; use bmclib.solve"
        )
    jacobian = model.jacobian
    if jacobian.timed:  # the kernel has unit mass at t = 0
        if any(face.pole for face, _ in model.faces):
            raise ValueError("source may not be a Point if jacobian vanishes and depends on t")
        source *= substituted(jacobian.formula, {TIME: 0.0}) / jacobian.formula
    fed = with_source(model, source)
    return replace(fed, kernel_valid_until=kernel.kernel_valid_until)


def delayed(model: Model, delay: float) -> Model:
    """The model whose time begins at `delay`, as that of a release then does."""

    shift = {TIME: TIME + delay}

    def later(holder: Any, *names: str) -> Any:
        return replace(holder, **{n: getattr(holder, n).substituted(shift) for n in names})

    return replace(
        later(model, "diffusion", "velocity", "loss", "jacobian"),
        level_sets=tuple(level.substituted(shift) for level in model.level_sets),
        walls=tuple((later(low, "rate"), later(high, "rate")) for low, high in model.walls),
        surfaces=tuple(later(wall, "rate") for wall in model.surfaces),
        delay=delay,
    )


def check_not_at_source(x0: np.ndarray, points: np.ndarray, model: Model) -> None:
    """Raise if any of the points (n, axes) is where f is infinite."""
    on_pole = any(face.pole >= 1 and face.place == x0[face.axis] for face, _ in model.faces)
    if (len(x0) > 1 or on_pole) and (points == x0).all(axis=1).any():
        raise ValueError(f"f is infinite at {place(x0)}, where source is a Point; move x")
