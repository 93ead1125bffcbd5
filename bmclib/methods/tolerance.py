"""What `solve` and `expectation` share: running the controller at each point."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..control.parts import rounds_in_parts
from ..control.pilot import glance
from ..control.refinement import Refinement
from ..control.tasks import Budget, Plan, carry_out
from ..engine.block import ABSORB
from ..loops.faults import Overflow, check_rates
from ..loops.model import Model
from ..loops.surfaces import check_surfaces
from ..loops.values import evaluate
from ..problem.checks import number, place
from ..runs.checking import check_routes, on_checked_routes
from ..runs.doubts import hull, warn
from ..runs.request import LATEST, Points, read_key
from ..runs.walker import Walker
from ..runs.workers import Workers
from .backward import absorbing_walls_at
from .estimate import Solution
from .guide import Guide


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
    key, spent = read_key(rng), [0]

    def run(model: Model) -> list[Refinement]:
        model = _with_milstein_terms(model)
        released = np.minimum(points.t, LATEST) * (not model.turned)
        check_surfaces(model.unturned(), points.x.T, released)
        check_rates(model.unturned())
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
        plans = [_giving_up_on_overflow(rounds_in_parts(state, model), state) for state in unknown]
        steps = carry_out(plans, key, budget, workers, progress)
        spent[0] += steps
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
    return Solution(value, stderr, error, not short, spent[0], used)


def _with_milstein_terms(model: Model) -> Model:
    """Where D vanishes on a wall, Euler's bias has a term Δt log Δt, which spoils extrapolation.

    Each axis's own Milstein term removes it. That term has mean zero, so it keeps weak order 1
    also where the full scheme would need more.
    """
    return replace(model, milstein=model.equation.diffusion.varies)


def _known_values(model: Model, points: Points) -> dict[int, float]:
    """f at those points that need no path: at t = 0, on an absorbing wall, or if all is 0."""
    if not (model.initial or model.fed):
        return dict.fromkeys(range(len(points.t)), 0.0)
    known: dict[Any, float] = {}
    for (axis, side), on in absorbing_walls_at(model, points).items():
        reached = model.rules[axis][side].rule == ABSORB or (axis, side) in model.change.cold
        wall = model.every_wall[
            model.dimensions + axis if axis >= model.dimensions else 2 * axis + side
        ]
        for k in np.flatnonzero(on & reached & (points.t > 0)):
            t = min(points.t[k], LATEST)
            known[k] = evaluate(model.for_point(points.x[k], t), wall.value, points.x[[k]].T, t)[0]
    for k in np.flatnonzero(points.t == 0):
        at_start = model.for_point(points.x[k], 0.0)
        known[k] = evaluate(at_start, model.initial, points.x[[k]].T)[0]
    return known


def _giving_up_on_overflow(plan: Plan, state: Refinement) -> Plan:
    """The steps are not the user's choice, so their instability is not the user's error."""
    try:
        yield from plan
    except Overflow:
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
