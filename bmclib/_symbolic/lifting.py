"""A copy of a user's function that sees stand-ins where the original sees `math.exp` or a spline.

The user's own objects are only read.
"""

import builtins
import enum
import functools
import numbers
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..problem.calling import call_at
from .expression import TIME, Formula, coordinate
from .splines import stand_in_for
from .stand_ins import STAND_INS, only_with_tracers
from .tracer import Array, Tracer, explore

_LIBRARIES = {"bmclib", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_STAND_INS = {id(usual): stand_in for usual, stand_in in STAND_INS.items()}


def trace(function: Callable[..., Any], dimensions: int, timed: bool, size: int) -> list[Formula]:
    """The formulas of the numbers that a function gives, with all that it reads as it is now."""
    lifted, point = _Lifter()(function), [Tracer(coordinate(a)) for a in range(dimensions)]
    return explore(lambda: call_at(function, point, Tracer(TIME) if timed else None, lifted), size)


def is_library(value: Any) -> bool:
    """Whether a function or a class is one of NumPy's, SciPy's, Python's or ours."""
    scope = getattr(value, "__globals__", None)
    home = (value.__module__ if scope is None else scope.get("__name__")) or ""
    return home.partition(".")[0] in _LIBRARIES


class _Lifter:
    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}  # the original keeps its id from being reused

    def __call__(self, value: Any) -> Any:
        if isinstance(value, numbers.Number | str | enum.Enum | Tracer | None):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, _STAND_INS.get(id(value)) or self._lift(value)
        return self._done[id(value)][1]

    def _lift(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return value if is_library(value) else self._function(value)
        if kind is MethodType:
            owner, method = value.__self__, value.__func__
            if stand_in := {"__call__": True, "ev": True}.get(method.__name__) and stand_in_for(
                owner
            ):
                options = {"grid": False} if method.__name__ == "ev" else {}
                return only_with_tracers(value, functools.partial(stand_in, **options))
            return value if is_library(method) else MethodType(self(method), self(owner))
        if kind is functools.partial:
            return kind(self(value.func), *self(value.args), **self(value.keywords))
        if kind is np.ndarray:
            return value.view(Array)
        if kind in (list, tuple):
            return kind(map(self, value))
        if kind is dict:
            return {key: self(item) for key, item in value.items()}
        if isinstance(value, type):
            return (
                value
                if is_library(value) or issubclass(value, BaseException)
                else self._view(value)
            )
        if is_library(kind) and callable(value) and kind is not BuiltinFunctionType:
            for inner in ("py_func", "pyfunc", "__wrapped__"):  # Numba, `vectorize`, `cache`
                if isinstance(getattr(value, inner, None), FunctionType):
                    return self(getattr(value, inner))
        if stand_in := stand_in_for(value):
            return self._view(value, only_with_tracers(value, stand_in))
        holds_things = kind.__name__ in ("SimpleNamespace", "Namespace") or hasattr(value, "keys")
        if kind is ModuleType or holds_things or not (is_library(kind) or hasattr(kind, "__mul__")):
            return self._view(value)
        return self._view(value) if hasattr(kind, "_fields") else value

    def _function(self, function: Any) -> Any:
        lift = self

        class Scope(dict[str, Any]):
            def __missing__(self, name: str) -> Any:
                scope = function.__globals__
                return lift(scope[name] if name in scope else vars(builtins)[name])

        def importing(*what: Any) -> Any:
            return lift(builtins.__import__(what[0], function.__globals__, *what[2:]))

        scope = Scope(__builtins__={**vars(builtins), "__import__": importing})
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, scope, None, self(function.__defaults__), cells)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        self._done[id(function)] = function, copy  # it may call itself
        for name, cell, old in zip(
            function.__code__.co_freevars, cells, function.__closure__ or ()
        ):
            cell.cell_contents = (
                old.cell_contents if name == "__class__" else self(old.cell_contents)
            )
        return copy

    def _view(self, value: Any, call: Any = None) -> Any:
        return _View(value, self, call)


class _View:
    """A module or another object, whose attributes and items are lifted as they are read."""

    def __init__(self, value: Any, lift: _Lifter, call: Any) -> None:
        self.__value, self.__lift, self.__call = value, lift, call

    @property  # type: ignore[misc]
    def __class__(self) -> Any:  # for `isinstance` and `super`
        return type(self.__value)

    def __getattr__(self, name: str) -> Any:
        return self.__lift(getattr(self.__value, name))

    def __call__(self, *values: Any, **options: Any) -> Any:
        if isinstance(self.__value, type):
            return self.__lift(self.__value(*values, **options))
        return (self.__call or self.__lift(self.__value.__call__))(*values, **options)

    def __getitem__(self, key: Any) -> Any:
        return self.__lift(self.__value[key])

    def __iter__(self) -> Any:
        return map(self.__lift, self.__value)

    def __len__(self) -> int:
        return len(self.__value)

    def __bool__(self) -> bool:
        return bool(self.__value)
