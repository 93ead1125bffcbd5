"""A `Point` beside a source. One guide cannot follow both, but the equation is linear."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from .._sampling.request import read_key
from ..problem.definition import Point, Problem
from ..problem.errors import warn
from ..problem.walls import feeds, without_feed
from .estimate import Estimate, Solution

Method = TypeVar("Method", bound=Callable[..., Any])


def superposed(method: Method) -> Method:
    """Let a method find what the point gives and what the rest gives apart, and add them."""
    defaults = {name: p.default for name, p in inspect.signature(method).parameters.items()}

    @functools.wraps(method)
    def whole(problem: Problem, *arguments: Any, **options: Any) -> Any:
        parts = _parts(problem)
        if not parts:
            return method(problem, *arguments, **options)
        asked, options["rng"] = (
            defaults | options,
            np.random.default_rng(read_key(options.get("rng"))),
        )
        options |= {name: asked[name] / 2 for name in ("atol", "max_seconds") if name in asked}
        a, b = (method(part, *arguments, **options) for part in parts)
        value, stderr = a.value + b.value, np.hypot(a.stderr, b.stderr)
        if not isinstance(a, Solution):
            return Estimate(value, stderr)
        met = np.all(
            a.error + b.error <= (asked["atol"] + asked["rtol"] * abs(value)) * (1 + 1e-12)
        )
        if a.converged and b.converged and not met:
            warn("solve did not converge: the Point and the sources nearly cancel; give an atol")
        converged = bool(met and a.converged and b.converged)
        larger = a if np.all(abs(a.value) >= abs(b.value)) else b
        steps = a.steps + b.steps
        return Solution(value, stderr, a.error + b.error, converged, steps, larger.guide)

    return cast(Method, whole)


def _parts(problem: Any) -> list[Problem]:
    if not (isinstance(problem, Problem) and isinstance(problem.initial, Point)):
        return []
    if problem._given["source"] == 0 and not any(map(feeds, problem._every_wall)):
        return []
    walls = [tuple(map(without_feed, pair)) for pair in problem._walls]
    surfaces = [replace(surface, wall=without_feed(surface.wall)) for surface in problem.surfaces]
    return [replace(problem, source=0, walls=walls, surfaces=surfaces), replace(problem, initial=0)]
