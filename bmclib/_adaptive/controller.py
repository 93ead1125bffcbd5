"""What `solve` and `expectation` share: running the controller at each point."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnostics.contract import check_routes, on_checked_routes
from .._kernel.block import ABSORB
from .._model.faults import check_rates
from .._model.model import Model
from .._sampling.request import LATEST, Points, absorbing_walls_at, hull, read_key
from .._sampling.walker import Walker, Work
from .._sampling.workers import Workers
from ..methods.estimate import Solution
from ..methods.guide import Guide
from ..problem.checks import number, place
from ..problem.errors import UnstableStep, warn
from .first_step import glance
from .parts import rounds_in_parts
from .refinement import Refinement
from .tasks import Budget, Rounds, carry_out


def to_tolerance(
    method: str, build: Callable[..., Model], points: Points, rtol: float, atol: float,
    max_seconds: float, rng: Any, workers: Workers, progress: bool | None,
) -> Solution:  # fmt: skip
    """`build` is `build_model` with its problem and its purpose."""
    rtol, atol = number("rtol", rtol, at_least=0), number("atol", atol, at_least=0)
    if rtol == atol == 0:
        raise ValueError("rtol and atol are both 0; make one of them positive")
    if not (isinstance(max_seconds, float) and max_seconds == math.inf):
        max_seconds = number("max_seconds", max_seconds, above=0)
    key, spent = read_key(rng), Work()

    def run(model: Model) -> list[Refinement]:
        model = model.with_milstein_terms()
        released = np.minimum(points.t, LATEST) * (not model.turned)
        model.in_real_time().geometry.check_inside(points.x.T, released)
        check_rates(model.in_real_time())
        walker = Walker(model, key, True, spent).ready()

        def at(state: Refinement) -> Walker:
            own = model.for_point(state.x, min(state.t, LATEST))
            return replace(walker, model=own) if model.turned else walker

        budget = Budget(max_seconds)
        states = [Refinement(*point, rtol, atol) for point in zip(points.x, points.t)]
        for k, value in _known_values(model, points).items():
            states[k].settle(value)
        unknown = [state for state in states if not state.converged]
        for state in (state for state in unknown if math.isfinite(state.t)):
            state.value, state.stderr = glance(at(state), state.x, state.t, None)
        all_rounds = [
            _giving_up_on_overflow(rounds_in_parts(state, model), state) for state in unknown
        ]
        steps = carry_out(all_rounds, key, budget, workers, progress)
        spent.steps += steps
        if states:
            visited = (state.visited for state in states if state.visited is not None)
            end = max((state.model.end for state in states if state.model), default=0)
            check_routes(model, hull(points.x.T, *visited), end)
        return states

    states = on_checked_routes(
        lambda routes: build(points.end, "euler", routes, near=points.x), run
    )
    if short := [state for state in states if not state.converged]:
        warn(
            f"{method} did not converge at {len(short)} point(s), the first at "
            f"{place(short[0].x, short[0].t)}: {_why_unconverged(short[0], max_seconds)}"
        )
    value, stderr, error = (
        np.reshape([getattr(state, name) for state in states], points.shape)
        for name in ("value", "stderr", "error")
    )
    used = Guide.of(states[0].model, points.x.shape[1]) if len(states) == 1 else None
    return Solution(value, stderr, error, not short, spent.steps, used)


def _known_values(model: Model, points: Points) -> dict[int, float]:
    """f at those points that need no path: at t = 0, on an absorbing wall, or if all is 0."""
    if not (model.initial or model.fed):
        return dict.fromkeys(range(len(points.t)), 0.0)
    known: dict[Any, float] = {}
    for (axis, side), on in absorbing_walls_at(model, points).items():
        reached = (
            model.dynamics.rules[axis][side].rule == ABSORB
            or (axis, side) in model.dynamics.transform.cold
        )
        wall = model.every_wall[
            model.dimensions + axis if axis >= model.dimensions else 2 * axis + side
        ]
        for k in np.flatnonzero(on & reached & (points.t > 0)):
            t = min(points.t[k], LATEST)
            known[k] = model.for_point(points.x[k], t).evaluator.finite_values(
                wall.value, points.x[[k]].T, t
            )[0]
    for k in np.flatnonzero(points.t == 0):
        at_start = model.for_point(points.x[k], 0.0)
        known[k] = at_start.evaluator.finite_values(model.initial, points.x[[k]].T)[0]
    return known


def _giving_up_on_overflow(rounds: Rounds, state: Refinement) -> Rounds:
    """The steps are not the user's choice, so their instability is not the user's error."""
    try:
        yield from rounds
    except UnstableStep:
        state.error = math.inf
        state.doubt = (
            "its paths or their weights overflowed even with the shortest steps that it tries. "
            "Either a force is too stiff for so long a time, or f outgrows floating point"
        )


def _why_unconverged(state: Refinement, max_seconds: float) -> str:
    if state.doubt:
        return state.doubt
    if state.error < math.inf:
        return f"max_seconds = {max_seconds:g} ran out; allow more time, or loosen rtol"
    return (
        f"max_seconds = {max_seconds:g} ran out while {state.pending}. So the error is unknown, "
        "and the value may be far off; allow more time"
    )
