"""A user's function together with the present value of everything that it reads.

Numba bakes globals and closure variables into the code. Snapshots compare equal exactly when
that code would be the same, so they are the key of the compile cache, and they carry the
caller's values to other processes.
"""

import functools
import inspect
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from .table import Table

_LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names}
_MAX_DEPTH = 24


@dataclass(frozen=True)
class Value:
    """A number, an array, or a library's function."""

    pickled: bytes


@dataclass(frozen=True)
class Spline:
    """A `Table`, or its slope along an axis."""

    pickled: bytes
    along: int | None = None


@dataclass(frozen=True)
class Namespace:
    """The attributes that a function may read of a module or another object."""

    attributes: tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Function:
    code: CodeType
    globals: Namespace
    closure: tuple[Any, ...]
    defaults: tuple[Any, ...]


def snapshot(function: Callable[..., Any], dimensions: int, timed: bool) -> Any:
    """Freeze a coefficient as a function of its coordinates and, if `timed`, the time."""
    coordinates = [f"x{axis}" for axis in range(dimensions)] + ["t"] * timed
    function, leading, keywords = _unwrap(function)
    if not isinstance(function, FunctionType) or not (leading or keywords):
        return _freeze(function, set(), 0)
    # A method or a partial becomes a plain function that reads the bound arguments as globals.
    bound = {f"a{k}": value for k, value in enumerate(leading)}
    call = [*bound, *coordinates[:dimensions], *["t=t"] * timed]
    for k, (keyword, value) in enumerate(keywords.items()):
        if not keyword.isidentifier():
            raise TypeError(f"{keyword!r} is not the name of an argument")
        bound[f"k{k}"] = value
        call.append(f"{keyword}=k{k}")
    plain = eval(f"lambda {', '.join(coordinates)}: f({', '.join(call)})", {"f": function, **bound})
    return _freeze(plain, names_in(function.__code__), 0)


def _unwrap(function: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    if isinstance(function, functools.partial):
        inner, leading, keywords = _unwrap(function.func)
        if not isinstance(inner, FunctionType):
            raise TypeError("a partial of a built-in function")
        return inner, leading + function.args, keywords | function.keywords
    if isinstance(function, MethodType):
        return function.__func__, (function.__self__,), {}
    if hasattr(function, "py_func"):  # already decorated for Numba
        return function.py_func, (), {}
    if isinstance(function, np.vectorize):
        return _unwrap(function.pyfunc)
    method = inspect.getattr_static(type(function), "__call__", None)
    if isinstance(method, FunctionType) and not _is_atom(function):
        return method, (function,), {}
    return function, (), {}


def names_in(code: CodeType) -> set[str]:
    nested = (names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*nested)


def _is_atom(value: Any) -> bool:
    if isinstance(value, numbers.Number | np.generic | np.ndarray | str | Table | None):
        return True
    if isinstance(value, FunctionType):
        home = value.__globals__.get("__name__", "")
    else:
        home = getattr(value, "__module__", None) or type(value).__module__
    return callable(value) and home.partition(".")[0] in _LIBRARIES


def _as_float_if_large(value: Any) -> Any:
    """Compiled integers wrap round where Python's grow, and one this large is hardly an index."""
    return (
        float(value) if isinstance(value, int | np.integer) and abs(int(value)) > 2**15 else value
    )


def _all_positional(function: FunctionType) -> tuple[CodeType, tuple[Any, ...]]:
    """The code and defaults without keyword-only arguments, whose defaults Numba mixes up."""
    code, given = function.__code__, function.__kwdefaults__ or {}
    count = code.co_argcount + code.co_kwonlyargcount
    named = tuple(given.get(name) for name in code.co_varnames[code.co_argcount : count])
    if named and code.co_flags & inspect.CO_VARARGS:
        raise TypeError("it has both *args and keyword-only arguments")
    defaults = (function.__defaults__ or ()) + named
    constants = tuple(map(_as_float_if_large, code.co_consts))
    return code.replace(co_argcount=count, co_kwonlyargcount=0, co_consts=constants), defaults


def _freeze(value: Any, names: set[str], depth: int) -> Any:
    """`names` are all that the function in hand mentions: only such attributes can matter."""
    if depth > _MAX_DEPTH:
        raise TypeError("it calls itself, or what it reads is nested too deeply")
    value = getattr(value, "py_func", value) if callable(value) else value
    value = _as_float_if_large(value)
    if isinstance(value, Table):
        return Spline(cloudpickle.dumps(value))
    if _is_atom(value):
        return Value(cloudpickle.dumps(value))
    if isinstance(value, FunctionType):
        own = names_in(value.__code__)

        def freeze(item: Any) -> Any:
            return _freeze(item, own | names, depth + 1)

        scope = {"pow": pow, **value.__globals__}  # so that this built-in can be replaced too
        found = sorted(own & scope.keys())
        code, defaults = _all_positional(value)
        return Function(
            code,
            Namespace(tuple((name, freeze(scope[name])) for name in found)),
            tuple(freeze(cell.cell_contents) for cell in value.__closure__ or ()),
            tuple(freeze(default) for default in defaults),
        )
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Value(cloudpickle.dumps(value))
    if isinstance(value, list | tuple):
        return tuple(_freeze(item, names, depth + 1) for item in value)
    known = vars(value).keys() if isinstance(value, ModuleType) else set(dir(value))
    return Namespace(
        tuple(
            (name, _freeze(getattr(value, name), names - {name}, depth + 1))
            for name in sorted(names & known)
        )
    )


def by_value(function: Any) -> Any:
    """A copy that pickles with its globals' present values, not as a name to import afresh."""
    if not isinstance(function, FunctionType) or _is_atom(function):
        return function
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
