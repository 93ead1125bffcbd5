"""Reading a `Problem`, as its functions are now, into a `Model`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._kernel import block as rows
from .._symbolic.expression import TIME, TURNED_TIME, substituted
from .._symbolic.function import Routes, SamplingRegion
from ..problem.calling import checked
from ..problem.definition import Point, Problem
from ..problem.walls import Absorbing, Wall, without_feed
from .boundaries import WallRule, on_face, wall_rule
from .coefficients import Coefficient, read_coefficient, read_term
from .equation import Equation, wall_powers
from .heat_kernel import released
from .model import Model

Purpose = Literal["backward", "forward", "exits", "expectation"]


def build_model(
    problem: Problem, purpose: Purpose, end: float, scheme: str = "euler",
    routes: Routes | None = None, *, guide: Any = None, near: np.ndarray | None = None,
    at_end: Any = 0.0, on_exit: Any = 1.0,
) -> Model:  # fmt: skip
    """For a run over the times 0 to `end`, from points `near`, of shape (points, axes)."""
    if not isinstance(scheme, str) or scheme not in ("euler", "milstein"):
        raise ValueError(f"scheme must be 'euler' or 'milstein', not {scheme!r:.60}")
    box, known = problem._box, routes or {}
    region = SamplingRegion.around(box, end, near)
    if problem.surfaces and near is not None and len(near):
        region = region._replace(example=near[0])

    def timed(coefficient: Coefficient) -> Coefficient:
        if purpose != "expectation" or not coefficient.timed:
            return coefficient
        entries = (substituted(entry, {TIME: TURNED_TIME}) for entry in coefficient.entries)
        return replace(coefficient, entries=tuple(entries))

    def read(name: str, given: Any, label: str = "") -> Coefficient:
        return timed(read_coefficient(name, checked(name, given, box), region, known, label))

    followed = purpose in ("exits", "expectation")  # one particle, to which sources are nothing
    names = ["diffusion", "velocity", "loss", "jacobian", *["source", "initial"] * (not followed)]
    terms = {name: read_term(problem, name, region, known) for name in names}
    if followed:  # `exits` gathers a clock
        terms["source"] = read("source", float(purpose == "exits"))
    initial = read("at_end", at_end) if followed else terms.pop("initial")

    milstein = scheme == "milstein" and terms["diffusion"].varies
    equation = Equation(
        box,
        poles=wall_powers(terms["jacobian"], box, region.point(), region.time()),
        fades=wall_powers(terms["diffusion"], box, region.point(), region.time()),
        particles=purpose != "backward",
        level_sets=tuple(
            read(f"surfaces[{k}].inside", s.inside) for k, s in enumerate(problem.surfaces)
        ),
        separable=milstein and len(box) > 1,
        gathers=purpose != "forward" and bool(terms["source"]),  # `forward` launches its source
        **{name: timed(term) for name, term in terms.items()},
    )
    if milstein and equation.tensor:
        raise ValueError("scheme='milstein' is not valid for a varying tensor D; use 'euler'")

    def rule(wall: Wall, axis: int, side: int) -> WallRule:
        if followed and isinstance(wall, Absorbing):
            found = WallRule(0.0, rows.ABSORB, read("on_exit", on_exit, f"wall {axis} {side}"))
        else:
            wall = without_feed(wall) if followed else wall
            found = wall_rule(wall, equation, axis, side, read, followed)
        return found if axis >= len(box) else on_face(found, wall, equation, axis, side)

    walls = tuple(
        tuple(rule(wall, axis, side) for side, wall in enumerate(pair))
        for axis, pair in enumerate(problem._walls)
    )
    surfaces = tuple(rule(s.wall, axis, 0) for axis, s in enumerate(problem.surfaces, len(box)))
    user_guide, turned = read("guide", 0.0 if guide is None else guide), purpose == "expectation"
    model = Model(
        equation, walls, surfaces, initial, user_guide, milstein, region, problem.breaks, turned
    )
    if isinstance(problem.initial, Point) and purpose == "backward":
        return released(model, np.atleast_1d(problem.initial.x0))
    return model
