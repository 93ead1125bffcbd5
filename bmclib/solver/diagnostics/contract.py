"""Holding each function's fast route to the contract, and falling back where it fails.

The contract is that a user's function means what it gives when called plainly, at one point. A
traced formula, or one call on whole arrays, is faster but may give something else. So each is
compared with plain calls, and on a `Mismatch` the run is repeated with the next slower `Route`.
The notices of a slow function, and of a table that looks like a series in time, are given here too.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bmclib.checks import warn

from ..arrays import finite_or, scatter
from ..model.model import Model
from ..problem.errors import BadCoefficient, SlowCoefficient
from ..problem.series import grid_of, how_to_give_a_series, looks_like_a_series
from ..symbolic.derivatives import rounding_scale
from ..symbolic.function import Function, Mismatch, Route, Routes, agree
from .suspects import on_own_face

T = TypeVar("T")
_SPREAD = 512  # points at which a fast route is evaluated
_CALLS = {Route.FORMULA: 4, Route.ARRAYS: 8}  # over the values' range, and as many at random
_TIMELESS = ("initial", "at_end")
# These are read once a path, and not once a step.
_FAST_ENOUGH = dict.fromkeys([*_TIMELESS, "guide"], Route.ARRAYS)


def on_checked_routes(build: Callable[[Routes], Model], run: Callable[[Model], T]) -> T:
    """Run a model, and again with a slower route for any function whose own proves wrong."""
    routes: Routes = {}
    told = False
    while True:
        model = build(routes)
        told = told or _tell_if_slow(model)
        if not routes:
            _tell_of_series(model)
        try:
            try:
                return run(model)
            except BadCoefficient as fault:
                _find_cause(model, fault)
                raise
        except Mismatch as mismatch:
            function = next(f for f in model.evaluator.functions if f.label == mismatch.args[0])
            routes[function.label] = Route(function.route + 1)


def _tell_if_slow(model: Model) -> bool:
    """Warn of the functions that will slow the run down, and say whether there are any."""
    slow = [
        f for f in model.evaluator.functions if f.route > _FAST_ENOUGH.get(f.name, Route.FORMULA)
    ]
    if slow:
        names = " and ".join(dict.fromkeys(function.name for function in slow))
        warn(
            f"{names} cannot be compiled and will be called from Python, on one core and "
            "a hundred times slower or more. To be faster, evaluate it once on a grid "
            "and pass bmclib.Table(grid, values).",
            SlowCoefficient,
        )
    return bool(slow)


def _tell_of_series(model: Model) -> None:
    """Warn of a table that is read as a function of x, and looks like a series in time."""
    interior = *model.interior, model.initial, model.user_guide
    in_space = {id(f.given) for coefficient in interior for f in coefficient.functions}
    for function in model.evaluator.functions:
        grid = grid_of(function.given)
        if grid is None or function.name in _TIMELESS:
            continue
        only_on_walls = id(function.given) not in in_space
        if looks_like_a_series(grid, model.box[0], model.end, only_on_walls):
            warn(
                f"{function.name} is read as a function of x, though its grid, {grid[0]:g} to "
                f"{grid[-1]:g}, fits the run's times and not the domain. {how_to_give_a_series(1)} "
                "If x is meant, lambda x: table(x) says so.",
                UserWarning,
            )


def _find_cause(model: Model, fault: BadCoefficient) -> None:
    """Raise what lies behind a formula's bad value: its function's own error, or a `Mismatch`."""
    if fault.at is None or fault.__cause__:
        return
    point, time = fault.at
    for function in model.evaluator.functions:
        if function.name == fault.name:
            try:
                plain = function.at(point, time)
            except BadCoefficient as own:
                raise own from own.__cause__  # the user's exception, and not the formula's NaN
            if function.route != Route.POINTS:
                fast = _fast(model, function, point[:, None], np.array([time]))
                if not agree(fast, plain):
                    raise Mismatch(function.label)


def check_routes(model: Model, visited: np.ndarray, end: float) -> None:
    """Compare with plain calls in and around the box `visited`, (axes, 2), or raise `Mismatch`."""
    around = model.widened(visited, 0.25)
    events = scatter(np.vstack([around, [0, end]]), _SPREAD)
    owners = {function: c for c in model.coefficients for function in c.functions}
    for function in model.evaluator.functions:
        if function.route != Route.POINTS:
            points = on_own_face(model, owners.get(function), events[:-1])
            _compare(model, function, points, events[-1])


def _compare(model: Model, function: Function, points: np.ndarray, times: np.ndarray) -> None:
    """Plain calls are slow, so make a few: over the range of the values, and at random."""
    fast = _fast(model, function, points, times)
    n = _CALLS[function.route]
    finite = finite_or(fast, 0)
    by_value = np.argsort(finite.sum(axis=0))[np.linspace(0, _SPREAD - 1, n, dtype=int)]
    picked = [*by_value, *range(n)]
    points, times, fast = points[:, picked], times[picked], fast.T[picked]
    plain = np.array([_plain(function, *each) for each in zip(points.T, times, fast)])
    if agree(fast, plain, np.tile(abs(finite).max(axis=1), len(picked))):
        return
    # Where terms cancel, the rounding is that of the terms. This costs a compile.
    scale = model.values([*map(rounding_scale, function.formulas)], points, times)
    if not agree(fast, plain, finite_or(scale.T.ravel(), 0)):
        raise Mismatch(function.label)


def _fast(model: Model, function: Function, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Shape (numbers given, n), by the function's present route."""
    if function.route == Route.FORMULA:
        return model.values(function.formulas, points, times)
    return function.on(points, times)


def _plain(function: Function, point: np.ndarray, time: float, fast: np.ndarray) -> np.ndarray:
    """One plain call, to compare with `fast`. NaN if it fails, or gives another shape."""
    try:
        plain = function.at(point, time).ravel()
        if plain.shape == fast.shape:
            return plain
    except BadCoefficient as fault:
        if isinstance(fault.__cause__, OverflowError):
            return fast  # math.exp raises where the formula goes on with infinity
    return np.full(len(fast), np.nan)
