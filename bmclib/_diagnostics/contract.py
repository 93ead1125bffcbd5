"""Holding each function's fast route to the contract, and falling back where it fails."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._model.model import Model
from .._symbolic.derivatives import rounding_scale
from .._symbolic.function import Function, Mismatch, Route, Routes, agree
from ..problem.errors import BadCoefficient, SlowCoefficient, warn
from ..problem.table import grid_of, how_to_give_a_series, looks_like_a_series

T = TypeVar("T")
_SPREAD = 512  # points at which a fast route is evaluated
_CALLS = {Route.FORMULA: 4, Route.ARRAYS: 8}  # plain calls among them: by value, and by chance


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
    # Φ is needed once a path, and not once a step, so arrays are fast enough for it.
    slow = [
        f for f in model.evaluator.functions if f.route > (f.name in ("initial", "at_end", "guide"))
    ]
    if slow:
        names = " and ".join(dict.fromkeys(function.name for function in slow))
        cost = "a hundred" if max(f.route for f in slow) == Route.ARRAYS else "thousands of"
        warn(
            f"{names} cannot be compiled and will be called from Python, on one core and about "
            f"{cost} times slower than compiled code. To be faster, evaluate it once on a grid "
            "and pass bmclib.Table(grid, values).",
            SlowCoefficient,
        )
    return bool(slow)


def _tell_of_series(model: Model) -> None:
    in_space = {id(f.given) for f in model.evaluator.functions if not f.label.startswith("wall")}
    timeless = ("initial", "at_end")
    for function in (f for f in model.evaluator.functions if f.name not in timeless):
        grid, only_on_walls = grid_of(function.given), id(function.given) not in in_space
        domain = model.equation.box[0]
        if grid is not None and looks_like_a_series(grid, domain, model.end, only_on_walls):
            warn(
                f"{function.name} is read as a function of x, though its grid, {grid[0]:g} to "
                f"{grid[-1]:g}, fits the run's times and not the domain. {how_to_give_a_series(1)} "
                "If x is meant, lambda x: table(x) says so.",
                UserWarning,
            )


def _fast(model: Model, function: Function, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    if function.route == Route.FORMULA:
        return model.values(function.formulas, points, times)
    return function.on(points, times)


def _find_cause(model: Model, fault: BadCoefficient) -> None:
    """A formula is NaN where its function raises, or where tracing could not follow it."""
    if fault.at is None or fault.__cause__:
        return
    point, time = fault.at
    for function in model.evaluator.functions:
        if str(fault).startswith(function.name):
            try:
                plain = function.at(point, time)
            except BadCoefficient as own:
                raise own from own.__cause__
            if function.route != Route.POINTS:
                fast = _fast(model, function, point[:, None], np.array([time]))
                if not agree(fast, plain):
                    raise Mismatch(function.label)


@functools.cache
def _shares(dimensions: int) -> np.ndarray:
    return np.random.default_rng(0).random((dimensions + 1, _SPREAD))


def check_routes(model: Model, visited: np.ndarray, end: float) -> None:
    """Compare with plain calls in and around the `hull` of the paths, or raise `Mismatch`."""
    around = visited + np.ptp(visited, axis=1)[:, None] * [-0.25, 0.25]
    low, high = np.clip(around, *np.array(model.equation.box).T[..., None]).T[..., None]
    shares = _shares(model.dimensions)
    inside, times = low + (high - low) * shares[:-1], end * shares[-1]
    for function in model.evaluator.functions:
        if function.route == Route.POINTS:
            continue
        points = inside.copy()
        if function.label.startswith("wall"):
            axis, side = map(int, function.label.split()[1:3])
            if axis < model.dimensions:
                points[axis] = model.equation.box[axis][side]
        fast, n = _fast(model, function, points, times), _CALLS[function.route]
        finite = np.where(np.isfinite(fast), fast, 0)
        ranked = np.argsort(finite.sum(axis=0))[np.linspace(0, _SPREAD - 1, n).astype(int)]
        picked = [*ranked, *range(n)]
        plain = [_plain(function, points[:, i], times[i], fast[:, i]) for i in picked]
        scale = np.tile(abs(finite).max(axis=1), len(picked))
        if agree(fast[:, picked].T, np.array(plain), scale):
            continue
        # Where terms cancel, the rounding is that of the terms. This costs a compile.
        scales = [rounding_scale(formula) for formula in function.formulas]
        scale = model.values(scales, points[:, picked], times[picked]).T.ravel()
        if not agree(fast[:, picked].T, np.array(plain), np.nan_to_num(scale, posinf=0)):
            raise Mismatch(function.label)


def _plain(function: Function, point: np.ndarray, time: float, fast: np.ndarray) -> np.ndarray:
    try:
        return function.at(point, time).reshape(fast.shape)
    except ValueError as fault:  # math.exp raises where the formula goes on with infinity
        return fast if isinstance(fault.__cause__, OverflowError) else np.full(len(fast), np.nan)
