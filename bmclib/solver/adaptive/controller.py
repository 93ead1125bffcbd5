"""Running all the points of one call of `solve` or `expectation`, side by side."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bmclib.workers import Workers

from ..arrays import hull
from ..diagnostics.contract import check_routes
from ..model.algebra import operations
from ..model.coefficients import Coefficient
from ..model.faces import by_face
from ..model.faults import check_rates
from ..model.linearity import data_of, split_off_points, with_data
from ..model.model import Model
from ..model.schemes import Symplectic
from ..sampling.request import LATEST, Points, absorbing_walls_at
from ..sampling.walker import Walker, Work
from ..symbolic.expression import coordinate, substituted
from .answer import Answer
from .limit import refine_limit
from .planning import giving_up_on_overflow, refine
from .releases import refine_releases
from .tasks import Budget, Rounds, carry_out, together


def find_answers(
    points: Points, rtol: float, atol: float, max_seconds: float, key: np.ndarray, work: Work,
    workers: Workers, progress: bool | None, model: Model,
) -> list[Answer]:  # fmt: skip
    """One answer for each point, converged or not. The path steps taken are added to `work`.

    Each `Point` and the data beside it are refined side by side too, with equal shares of `atol`,
    so that all have a value if time runs out.
    """
    model = replace(model, scheme=Symplectic())
    start_times = np.where(model.time_reversed, 0.0, np.minimum(points.t, LATEST))
    model.in_real_time().geometry.check_inside(points.x.T, start_times)
    check_rates(model.in_real_time())
    parts = split_off_points(model)
    for part in parts:
        Walker(part, key).ready()

    budget = Budget(max_seconds)
    by_part = [_first_answers(part, points, rtol, atol / len(parts)) for part in parts]
    all_rounds = together(
        _rounds(group, part)
        for part, answers in zip(parts, by_part)
        for group in _groups(answers, part)
    )
    work.steps += carry_out(all_rounds, key, budget, workers, progress)

    answers = [Answer(x, t, rtol, atol) for x, t in zip(points.x, points.t)]
    for answer, *of_parts in zip(answers, *by_part):
        answer.add_up(*of_parts)
    if answers:
        visited = (box for answer in answers for box in answer.visited)
        end = max((answer.model.end for answer in answers if answer.model), default=0)
        check_routes(model, hull(points.x.T, *visited), end)
    return answers


def _first_answers(model: Model, points: Points, rtol: float, atol: float) -> list[Answer]:
    """Exact where f is given, and elsewhere still unknown."""
    answers = [Answer(x, t, rtol, atol) for x, t in zip(points.x, points.t)]
    for k, given in _given_values(model, points).items():
        x, time = points.x[k], min(points.t[k], LATEST)
        evaluator = model.for_point(x, time).evaluator
        answers[k].settle(evaluator.finite_values(given, x[:, None], time)[0])
    return answers


def _given_values(model: Model, points: Points) -> dict[int, Coefficient]:
    """For each point that needs no path, by its index, the coefficient that f equals there.

    That is Φ at t = 0 or if all is 0, and the Dirichlet value on a wall that paths can reach.
    """
    if not (model.initial or model.has_data or model.point_source):
        return dict.fromkeys(range(len(points.t)), model.initial)
    given: dict[int, Coefficient] = {}
    dynamics = model.dynamics
    rules = by_face(dynamics.rules)
    for face, on in absorbing_walls_at(model, points).items():
        if rules[face].absorbs or face in dynamics.transform.zero_dirichlet:
            given |= dict.fromkeys(np.flatnonzero(on).tolist(), model.boundaries[face].value)
    return given | dict.fromkeys(np.flatnonzero(points.t == 0).tolist(), model.initial)


def _groups(answers: list[Answer], model: Model) -> Iterable[list[Answer]]:
    """Those that need paths, in groups that one model can serve."""
    depends_on_end = model.time_reversed and model.timed_coefficients
    groups = defaultdict(list)
    for answer in answers:
        if not answer.converged:
            groups[answer.t if depends_on_end else math.isinf(answer.t)].append(answer)
    return groups.values()


def _rounds(answers: list[Answer], model: Model) -> Rounds:
    method = refine_limit if math.isinf(answers[0].t) else refine
    method = refine_releases if model.point_source else method
    with giving_up_on_overflow(answers):
        yield from method(answers, _with_plain_zeros(model))


def _with_plain_zeros(model: Model) -> Model:
    """The same problem, with a plain 0 for each face's value that the face alone makes 0.

    One function often serves all walls and picks some by a test, such as x >= 20. A guide can steer
    clear of the others only if they are known to be homogeneous.
    """
    data = data_of(model)
    for k, (face, wall) in enumerate(model.faces, start=1):
        on_face = substituted(wall.value.formula, {coordinate(face.axis): face.place})
        is_constant = not operations(on_face) & {"coordinate", "time"}
        if wall.value.varies and is_constant and model.value(on_face, model.region.point()) == 0:
            data[k] = 0
    return with_data(model, data)
