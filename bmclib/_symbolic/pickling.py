"""Sending a function to another process with the present values of what it reads.

Pickle sends an importable function or module as its name, and so loses what the caller changed.
"""

import importlib
import io
import pickle
import sysconfig
from collections.abc import Callable
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from .lifting import is_library

_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")


def by_value(name: str, function: object) -> Callable[[], Any]:
    """A picklable call that gives the function back."""
    names: set[str] = set()
    while True:  # until the modules are sent with every name that any of the code mentions
        known = len(names)
        file = io.BytesIO()
        try:
            _Pickler(file, names).dump(function)
        except Exception as error:
            raise TypeError(
                f"{name} cannot be sent to these workers ({error}); use threads, or a Table"
            ) from error
        if len(names) == known:
            return partial(pickle.loads, file.getvalue())


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that this code, or any nested in it, may read."""
    nested = (_names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*nested)


def _is_users(value: object) -> bool:
    """Whether this is a Python function that belongs to no installed package."""
    if not isinstance(value, FunctionType) or is_library(value):
        return False
    return not value.__code__.co_filename.startswith(_INSTALLED)


class _Pickler(cloudpickle.Pickler):
    """Sends users' functions by value, and modules with those attributes that are in `names`.

    It adds to `names` whatever the functions that it meets may read.
    """

    def __init__(self, file: io.BytesIO, names: set[str]) -> None:
        super().__init__(file)
        self._names = names

    def reducer_override(self, value: Any) -> Any:
        if _is_users(value):  # a copy cannot be found by its name, so it goes by value
            self._names |= _names_in(value.__code__)
            parts = value.__globals__, value.__name__, value.__defaults__, value.__closure__
            copy = FunctionType(value.__code__, *parts)
            copy.__kwdefaults__ = value.__kwdefaults__
            vars(copy).update(vars(value))
            return super().reducer_override(copy)
        if isinstance(value, ModuleType):
            read = {name: item for name, item in vars(value).items() if name in self._names}
            return _module, (value.__name__,), read, None, None, _fill
        return super().reducer_override(value)


def _module(name: str) -> ModuleType:
    """A module of its own, so that the worker's real one is left as it is."""
    module = ModuleType(name)
    vars(module)["__getattr__"] = lambda item: getattr(importlib.import_module(name), item)
    return module


def _fill(module: ModuleType, attributes: dict[str, Any]) -> None:
    vars(module).update(attributes)
