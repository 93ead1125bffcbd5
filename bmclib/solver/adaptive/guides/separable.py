"""A separable guide: a sum of one-dimensional splines, each along one axis through the point.

It is as good as such a spline where the axes hardly act on each other, however wavy each one is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.coefficients import Coefficient
from ...model.faces import WallRule
from ...model.model import Model
from ...symbolic.expression import Formula, coordinate, substituted
from ...symbolic.function import calls_python
from .search import Fit, Search
from .spline import spline_guide


def fits(search: Search) -> Iterator[Fit]:
    """Not if f has more parts than Φ's, since the log of a sum is no sum of logs.

    Every axis must diffuse, for the grid along it to mean anything.
    """
    model = search.model
    slow = calls_python(model.evaluator.functions)
    unsuitable = model.has_data or model.release or model.local_steps
    if model.dimensions == 1 or slow or unsuitable or not all(model.diagonal):
        return
    starts = model.dynamics.off_walls(search.starts)
    total: Formula = 0
    for axis, along in enumerate(starts):
        line = _line(model, starts[:, 0], axis)
        if (found := spline_guide(line, along, search.times, search.nodes, 1)) is None:
            return
        total += substituted(found, {coordinate(0): coordinate(axis)})
    # It is probed for hidden routes, if there are places from which to probe.
    yield Fit(total, search.nodes, may_hide=bool(search.clouds.first.size))


def _line(model: Model, x: np.ndarray, axis: int) -> Model:
    """The problem of one dimension in which the other coordinates are held at x.

    It has no surfaces, which a guide need not know of.
    """
    held = {coordinate(k): coordinate(0) if k == axis else float(x[k]) for k in range(len(x))}
    own = slice(axis, axis + 1)

    def cut(coefficient: Coefficient) -> Coefficient:
        entry = coefficient.entry(axis, axis)  # of a vector too, or of one number
        return Coefficient(coefficient.name, (), (substituted(entry, held),))

    line = replace(
        model,
        box=model.box[own],
        jacobian_powers=model.jacobian_powers[own],
        diffusion_powers=model.diffusion_powers[own],
        diffusion=cut(model.diffusion),
        velocity=cut(model.velocity),
        loss=cut(model.loss),
        jacobian=cut(model.jacobian),
        initial=cut(model.initial),
        walls=(tuple(WallRule(w.place, w.rule, rate=cut(w.rate)) for w in model.walls[axis]),),
        level_sets=(),
        surfaces=(),
    )
    return line.for_point(x[own], model.end)
