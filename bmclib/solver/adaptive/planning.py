"""Planning for several points at once: the pace, the guide and the first step, found by pilot runs.

A guide is a rough log f everywhere, so one plan is tried on all the points and times. Those that
it does not suit are split in two, and each half gets a plan of its own.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..model.model import Model
from ..model.pace import with_local_steps
from ..problem.errors import NumericalFailure, UnstableStep
from .answer import Answer
from .bridge import SamplingPlan
from .first_step import FirstStep, choose_first_step
from .guides.choice import choose_plans
from .local_steps import choose_pacing, paced_for
from .pilot import SANE
from .refinement import follow
from .tasks import Rounds, Task, perform, together
from .time_nodes import Horizon, merged_nodes, singular_nodes

_LONGER = 3  # times as long as most plain paths, those that score may live
_SUITED = 3  # the relative variance up to which a point does better with the shared guide

Alternative = Callable[[list[Answer]], Rounds]  # returns whether it has dealt with the answers


def refine(answers: list[Answer], model: Model, if_rare: Alternative | None = None) -> Rounds:
    """Bring the answers to their tolerances. One that few paths score for is offered `if_rare`."""
    if not answers:
        return
    with giving_up_on_overflow(answers):
        unsuited = yield from _with_one_search(answers, model, if_rare)
        unsuited.sort(key=lambda answer: (answer.t, *answer.x))
        half = len(unsuited) // 2
        halves = unsuited[:half], unsuited[half:]
        yield from together(refine(part, model, if_rare) for part in halves)


@contextlib.contextmanager
def giving_up_on_overflow(answers: list[Answer]) -> Iterator[None]:
    """The steps are not the user's choice, so their instability is not the user's error."""
    try:
        yield
    except UnstableStep:
        for answer in answers:
            answer.error = math.inf
            answer.doubt_message = (
                "its paths or their weights overflowed even with the shortest steps that it tries. "
                "Either a force is too stiff for so long a time, or f outgrows floating point"
            )


def _search(model: Model, starts: np.ndarray, times: np.ndarray, rtol: float) -> Rounds:
    """Returns the model with its pace, and the plans for it, the best first."""
    model = model.for_point(starts[:, 0], times.max())
    (pacing,) = yield from perform(Task(choose_pacing, model, (starts,)))
    if model.steady:
        model = model.for_point(starts[:, 0], _LONGER * pacing.lifetime)
    paced = with_local_steps(model, pacing.pace)
    (plans,) = yield from perform(Task(choose_plans, paced, (starts, times, rtol)))
    if model.steady:
        horizon = Horizon.first(pacing.longest, rtol)
        return paced, [plan.up_to(horizon) for plan in plans]
    return paced, plans


def _with_one_search(answers: list[Answer], model: Model, if_rare: Alternative | None) -> Rounds:
    """Returns the answers that the plan did not suit. One alone tries every plan in turn."""
    starts = np.column_stack([answer.x for answer in answers])
    times, rtol = np.array([answer.t for answer in answers]), answers[0].rtol
    model, plans = yield from _search(model, starts, times, rtol)
    shared = len(answers) > 1
    if if_rare and plans[0].variance > SANE and not shared and (yield from if_rare(answers)):
        return []

    for remaining, plan in zip(reversed(range(len(plans))), plans):
        guided = paced_for(model.with_guide(plan.guide), plan.nodes)
        plan = plan._replace(guide=None)  # it goes to the workers in the model
        try:
            (first,) = yield from perform(Task(choose_first_step, guided, (starts, plan)))
            if shared:
                return (yield from _side_by_side(answers, guided, plan, first))
            yield from follow(answers[0], guided, plan, first, has_fallback=remaining > 0)
            return []
        except NumericalFailure:
            if shared:
                return answers
            if not remaining:
                raise
    return []


def _side_by_side(
    answers: list[Answer], model: Model, plan: SamplingPlan, first: FirstStep
) -> Rounds:
    """Follow one plan at all the points. Returns the answers that it did not suit."""
    if plan.doubt_message or first.doubt_message:
        return answers
    if model.steered:  # the pilots have checked it for hidden routes from all the points together
        plan = plan._replace(seeks_modes=False)
    plan = plan._replace(to_beat=_SUITED if model.steered else _SUITED**3)
    unsuited = []

    def attempt(answer: Answer) -> Rounds:
        try:
            yield from follow(answer, model, *_until(answer, model, plan, first), has_fallback=True)
        except NumericalFailure:
            unsuited.append(answer)

    yield from together(map(attempt, answers))
    return unsuited


def _until(
    answer: Answer, model: Model, plan: SamplingPlan, first: FirstStep
) -> tuple[SamplingPlan, FirstStep]:
    """For a time that may be before the plan's last, with as many steps between two nodes."""
    t, nodes = answer.t, np.array(plan.nodes)
    if t >= nodes[-1]:
        return plan, first
    needed = np.r_[nodes[nodes < t * (1 - 1e-9)], t, singular_nodes(model, answer.x[:, None], t)]
    own = merged_nodes(np.unique(needed), np.array([0, t]))
    steps = max(first.steps // (len(nodes) - 1) * (len(own) - 1), 32)
    return plan._replace(nodes=tuple(own)), first._replace(steps=steps)
