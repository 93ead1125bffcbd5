"""A separable guide: a sum of one-dimensional splines, each along one axis through the point.

It is as good as such a spline where the axes hardly act on each other, however wavy each one is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.boundaries import WallRule
from ...model.coefficients import Coefficient
from ...model.model import Model
from ...symbolic.expression import Formula, coordinate, substituted
from ...symbolic.function import SamplingRegion, calls_python
from .search import Fit, Search
from .spline import sketch


def fits(search: Search) -> Iterator[Fit]:
    """None if f has more parts than Φ's, since the log of a sum is no sum of logs."""
    model = search.model
    slow = calls_python(model.evaluator.functions)
    coupled = model.has_data or model.release or model.local_steps
    if model.dimensions == 1 or slow or coupled or not all(model.equation.diagonal):
        return
    starts = model.dynamics.off_walls(search.starts)
    total: Formula = 0
    for axis, along in enumerate(starts):
        line = _line(model, starts[:, 0], axis)
        if (found := sketch(line, along, search.times, search.nodes, 1)) is None:
            return
        total += substituted(found, {coordinate(0): coordinate(axis)})
    yield Fit(total, search.nodes, may_hide=bool(search.clouds.first.size))


def _line(model: Model, x: np.ndarray, axis: int) -> Model:
    """The problem of one dimension in which the other coordinates are held at x.

    It has no surfaces, which a guide need not know of.
    """
    held = {coordinate(k): coordinate(0) if k == axis else float(x[k]) for k in range(len(x))}
    whole = model.equation
    own = slice(axis, axis + 1)

    def cut(coefficient: Coefficient, entry: Formula | None = None) -> Coefficient:
        entry = coefficient.formula if entry is None else entry
        return Coefficient(coefficient.name, (), (substituted(entry, held),))

    equation = replace(
        whole, box=whole.box[own], jacobian_powers=whole.jacobian_powers[own],
        diffusion_powers=whole.diffusion_powers[own],
        diffusion=cut(whole.diffusion, whole.diagonal[axis]),
        velocity=cut(whole.velocity, whole.flow(axis)), loss=cut(whole.loss),
        jacobian=cut(whole.jacobian), level_sets=(),
    )  # fmt: skip
    walls = tuple(WallRule(w.place, w.rule, rate=cut(w.rate)) for w in model.walls[axis])
    region = SamplingRegion.around(equation.box, model.end, x[None, own])
    initial = cut(model.initial)
    return replace(
        model, equation=equation, walls=(walls,), surfaces=(), initial=initial, region=region
    )
