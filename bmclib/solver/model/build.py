"""Reading a `Problem`, as its functions are now, into a `Model`."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..kernel import block as rows
from ..problem.calling import CoefficientLike, checked
from ..problem.definition import Point, Problem
from ..problem.walls import Absorbing, Wall, homogeneous
from ..symbolic.expression import TIME, TURNED_TIME
from ..symbolic.function import Routes, SamplingRegion
from .boundaries import Reader, on_face, wall_rule
from .coefficients import Coefficient, read_coefficient, read_term
from .degenerate import wall_powers, with_limits_on_faces
from .faces import WallRule
from .heat_kernel import released
from .interfaces import with_interfaces
from .linearity import with_source
from .model import Model
from .point_source import check_not_at_source
from .schemes import SCHEMES, Scheme

Purpose = Literal["backward", "forward", "exits", "expectation"]


def build_model(
    problem: Problem,
    purpose: Purpose,
    end: float,
    scheme: str = "euler",
    routes: Routes | None = None,
    *,
    guide: "CoefficientLike | None" = None,
    near: np.ndarray | None = None,
    at_end: CoefficientLike = 0.0,
    on_exit: CoefficientLike = 1.0,
) -> Model:
    """The model for a run over the times 0 to `end`.

    `near` holds the points where it starts, shape (points, axes), which set the scale at which
    functions are tried. `routes` names the functions that have failed to compile. `exits` and
    `expectation` follow one particle, which is paid `at_end`, or `on_exit` at an absorbing wall,
    in place of the problem's initial value and boundary data.
    """
    stepper = _scheme_named(scheme)
    box = problem._box
    routes = routes or {}
    time_reversed = purpose == "expectation"
    followed = purpose in ("exits", "expectation")
    region = _region(problem, end, near)

    def in_run_time(coefficient: Coefficient) -> Coefficient:
        coefficient = with_limits_on_faces(coefficient, region)
        return coefficient.substituted({TIME: TURNED_TIME}) if time_reversed else coefficient

    def read(name: str, given: CoefficientLike, label: str = "") -> Coefficient:
        return in_run_time(read_coefficient(name, checked(name, given, box), region, routes, label))

    def term(name: str) -> Coefficient:
        return in_run_time(read_term(problem, name, region, routes))

    diffusion, velocity, loss, jacobian = map(term, ("diffusion", "velocity", "loss", "jacobian"))
    if followed:
        source = read("source", float(purpose == "exits"))  # the integral of 1 is the exit time
        initial = read("at_end", at_end)
    else:
        source, initial = term("source"), term("initial")
    model = Model(
        box,
        diffusion,
        velocity,
        loss,
        source,
        jacobian,
        particles=purpose != "backward",
        level_sets=tuple(
            read(f"surfaces[{k}].inside", s.inside) for k, s in enumerate(problem.surfaces)
        ),
        needs_uncoupled_axes=stepper.uses_slope and diffusion.varies,
        integrates_source=purpose != "forward" and bool(source),
        initial=initial,
        user_guide=read("guide", 0.0 if guide is None else guide),
        region=region,
        named_breaks=problem.breaks,
        time_reversed=time_reversed,
        interfaces={},
        scheme=stepper,
    )
    if model.needs_uncoupled_axes and model.tensor:
        raise ValueError(f"scheme={scheme!r} is not valid for a varying tensor D; use 'euler'")

    model = replace(
        model,
        jacobian_powers=wall_powers(model, model.evaluator, jacobian.entries * len(box)),
        diffusion_powers=wall_powers(model, model.evaluator, model.diagonal),
    )
    model = _with_walls(with_interfaces(model), problem, read, followed, on_exit)
    if isinstance(problem.source, Point) and purpose == "backward":
        x0 = np.atleast_1d(problem.source.x0)
        if near is not None:
            check_not_at_source(x0, near, model)
        model = replace(with_source(model, 0), point_source=tuple(x0))
    if isinstance(problem.initial, Point) and purpose == "backward" and end > 0:
        return released(model, np.atleast_1d(problem.initial.x0))
    return model


def _scheme_named(name: str) -> Scheme:
    if not isinstance(name, str) or name not in SCHEMES:
        raise ValueError(f"scheme must be {' or '.join(map(repr, SCHEMES))}, not {name!r:.60}")
    return SCHEMES[name]


def _region(problem: Problem, end: float, near: np.ndarray | None) -> SamplingRegion:
    """With surfaces, functions are first tried at a starting point, which lies in the domain."""
    region = SamplingRegion.around(problem._box, end, near)
    if problem.surfaces and near is not None and len(near):
        return region._replace(example=near[0])
    return region


def _with_walls(
    model: Model, problem: Problem, read: Reader, followed: bool, on_exit: CoefficientLike
) -> Model:
    """With the rules of the box's faces, and those of the surfaces."""

    def rule(wall: Wall, axis: int, side: int) -> WallRule:
        if followed and isinstance(wall, Absorbing):
            return WallRule(0.0, rows.ABSORB, read("on_exit", on_exit, f"wall {axis} {side}"))
        wall = homogeneous(wall) if followed else wall
        return wall_rule(wall, model, axis, side, read, followed)

    walls = tuple(
        tuple(on_face(rule(wall, *face.key), wall, model, face) for face, wall in zip(*pairs))
        for pairs in zip(model.face_pairs, problem._walls)
    )
    surfaces = tuple(rule(s.wall, axis, 0) for axis, s in zip(model.levels, problem.surfaces))
    return replace(model, walls=walls, surfaces=surfaces)
