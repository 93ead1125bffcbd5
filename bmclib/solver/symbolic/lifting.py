"""A copy of a user's function that sees stand-ins where the original sees `math.exp` or a spline.

Such calls would ask a tracer for its number. To lift an object is to give an equivalent one that
accepts tracers: a function is copied with its globals, closure and defaults lifted, a container
is copied item by item, and any other object is put behind a proxy. The user's own objects are
only read, and nothing is patched, so other threads see no change.
"""

import builtins
import enum
import functools
import numbers
from collections.abc import Callable
from functools import partial
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bmclib.pickling import LIBRARIES, package_of

from ..problem.calling import call_at
from .expression import TIME, Formula, coordinate
from .splines import stand_in_for
from .stand_ins import NORMAL_METHODS, STAND_INS, is_normal, only_with_tracers
from .tracer import Array, Tracer, Untraceable, explore

_STAND_INS = {id(usual): stand_in for usual, stand_in in STAND_INS.items()}  # for any value
_SPLINE_METHODS = {"__call__": {}, "ev": {"grid": False}}  # and the options that each implies
_WRAPPED = ("py_func", "pyfunc", "__wrapped__")  # by Numba, `numpy.vectorize` and `functools`


def trace(function: Callable[..., Any], dimensions: int, timed: bool, size: int) -> list[Formula]:
    """The formulas of the `size` numbers that a function gives, with all it reads as it is now."""
    try:
        lifted = _Lifter()(function)
    except ValueError:  # Python's, for a variable of a closure that has no value yet
        raise Untraceable from None
    point = [Tracer(coordinate(axis)) for axis in range(dimensions)]
    time = Tracer(TIME) if timed else None
    formulas = explore(lambda: call_at(function, point, time, lifted), size)
    if any(formula != formula for formula in formulas):  # NaN on every branch
        raise Untraceable
    return formulas


def is_library(value: Any) -> bool:
    """Whether a function or a class is one of NumPy's, SciPy's, Python's or ours."""
    return package_of(value) in LIBRARIES or package_of(value) == "bmclib"


class _Lifter:
    """Lifts each object once, so that what the originals share their copies share too."""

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
            return self._method(value)
        if kind is functools.partial:
            return kind(self(value.func), *self(value.args), **self(value.keywords))
        if kind is np.ndarray:
            return value.view(Array)
        if kind in (list, tuple):
            return kind(map(self, value))
        if kind is dict:
            return {key: self(item) for key, item in value.items()}
        return self._object(value)

    def _method(self, bound: MethodType) -> Callable[..., Any]:
        owner, method = bound.__self__, bound.__func__
        options = _SPLINE_METHODS.get(method.__name__)
        if options is not None and (stand_in := stand_in_for(owner)):
            return only_with_tracers(bound, partial(stand_in, **options))
        if is_normal(owner) and (formula := NORMAL_METHODS.get(method.__name__)):
            frozen: Any = owner
            if hasattr(frozen, "dist"):
                formula = partial(formula, loc=frozen.mean(), scale=frozen.std())
            return only_with_tracers(bound, formula)
        return bound if is_library(method) else MethodType(self(method), self(owner))

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, type):  # `except` needs the true class of an exception
            kept = is_library(value) or issubclass(value, BaseException)
            return value if kept else _Proxy(value, self)
        if is_library(kind) and callable(value) and kind is not BuiltinFunctionType:
            for name in _WRAPPED:
                if isinstance(inner := getattr(value, name, None), FunctionType):
                    return self(inner)
        if stand_in := stand_in_for(value):
            return _Proxy(value, self, only_with_tracers(value, stand_in))
        return _Proxy(value, self) if _may_hold_functions(value) else value

    def _function(self, function: Any) -> FunctionType:
        """The same code, whose globals and imports are lifted as it reads them."""
        lift = self

        class Scope(dict[str, Any]):
            def __missing__(self, name: str) -> Any:
                scope = function.__globals__
                return lift(scope[name] if name in scope else vars(builtins)[name])

        def importing(name: str, _: object, *more: Any) -> Any:
            return lift(__import__(name, function.__globals__, *more))

        scope = Scope(__builtins__={**vars(builtins), "__import__": importing})
        closure = function.__closure__ or ()
        cells = tuple(CellType() for _ in closure)
        copy = FunctionType(function.__code__, scope, None, self(function.__defaults__), cells)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        self._done[id(function)] = function, copy  # before its closure, which may hold it
        for name, cell, old in zip(function.__code__.co_freevars, cells, closure):
            held = old.cell_contents
            cell.cell_contents = held if name == "__class__" else self(held)  # for `super()`
        return copy


def _may_hold_functions(value: object) -> bool:
    """A module, a record, a mapping, or an object of the user's that is not a kind of number."""
    kind = type(value)
    return (
        kind is ModuleType
        or kind.__name__ in ("SimpleNamespace", "Namespace")
        or hasattr(kind, "_fields")
        or hasattr(value, "keys")
        or is_normal(value)
        or not (is_library(kind) or hasattr(kind, "__mul__"))
    )


class _Proxy:
    """A module or another object, whose attributes and items are lifted as they are read."""

    def __init__(self, value: Any, lift: _Lifter, call: Callable[..., Any] | None = None) -> None:
        self.__value, self.__lift, self.__call = value, lift, call

    @property  # type: ignore[misc]
    def __class__(self) -> Any:  # for `isinstance` and `super`
        return type(self.__value)

    def __getattr__(self, name: str) -> Any:
        return self.__lift(getattr(self.__value, name))

    def __call__(self, *values: Any, **options: Any) -> Any:
        if isinstance(self.__value, type) or is_normal(self.__value):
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
