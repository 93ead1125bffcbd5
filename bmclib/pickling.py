"""Pickling a function together with the present values of what it reads.

Pickle stores an importable function, class or module as its name, and so loses what the caller has
changed. Workers in other processes need those values, and so does the compiler of a step.
"""

import abc
import dis
import functools
import importlib
import io
import marshal
import sys
import sysconfig
from collections.abc import Callable
from types import (
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any

import cloudpickle

LIBRARIES = {"cloudpickle", "numba", "numpy", "scipy", *sys.stdlib_module_names}
# The parts that Python builds itself for a new class: `__dict__`, slots, and an ABC's registry.
_BUILT = GetSetDescriptorType, MemberDescriptorType, type(vars(abc.ABC)["_abc_impl"])
_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")


def package_of(value: Any) -> str:
    """The top package in which a function or a class was defined."""
    scope = getattr(value, "__globals__", None)
    home = (value.__module__ if scope is None else scope.get("__name__")) or ""
    return home.partition(".")[0]


def _is_users(value: Any) -> bool:
    """Whether a function or a class belongs to no installed package."""
    home = package_of(value)
    file = getattr(sys.modules.get(home), "__file__", None) or ""
    return not (home in LIBRARIES or home == "bmclib" or file.startswith(_INSTALLED))


@functools.lru_cache(maxsize=256)
def _names_in(code: CodeType) -> tuple[tuple[str, str], ...]:
    """Each name that this code, or any nested in it, looks up, with the instruction that does."""
    own = tuple(
        (each.argval, each.opname)
        for each in dis.get_instructions(code)
        if each.opcode in dis.hasname
    )
    return sum((_names_in(c) for c in code.co_consts if isinstance(c, CodeType)), own)


def empty_function(marshalled: bytes, defaults: Any) -> Any:
    """Its globals and its closure are filled in later, since they may refer to the function."""
    code = marshal.loads(marshalled)
    cells = tuple(CellType() for _ in code.co_freevars)
    return FunctionType(code, {"__name__": "__main__"}, None, defaults, cells)


class Pickler(cloudpickle.Pickler):
    """Stores users' functions and classes by value, and of a module what the code may read."""

    names: set[str]  # all that the functions so far look up

    @classmethod
    def dumps(cls, value: object) -> bytes:
        names: set[str] = set()
        while True:  # until the modules have been stored with every name
            known, pickler = len(names), cls(file := io.BytesIO())
            pickler.names = names
            pickler.dump(value)
            if len(names) == known:
                return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and _is_users(value):
            return self.by_value(value, empty_function)
        if isinstance(value, ModuleType):
            read = {name: vars(value)[name] for name in sorted(self.names & vars(value).keys())}
            return _module, (value.__name__,), read, None, None, _fill
        if type(value) in (type, abc.ABCMeta) and _is_users(value):
            own = {name: item for name, item in vars(value).items() if type(item) not in _BUILT}
            return type(value), (value.__name__, value.__bases__, {}), own, None, None, _fill
        return super().reducer_override(value)

    def by_value(self, function: FunctionType, make: Callable[..., Any]) -> Any:
        """How pickle is to rebuild a function: `make` an empty one, and then fill it."""
        looked_up, scope = _names_in(function.__code__), function.__globals__
        self.names.update(name for name, _ in looked_up)
        read = {
            name: scope[name] for name, how in looked_up if how == "LOAD_GLOBAL" and name in scope
        }
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        own = vars(function) | {"__kwdefaults__": function.__kwdefaults__}
        # In marshal's format 2, the same code always has the same bytes.
        parts = marshal.dumps(function.__code__, 2), function.__defaults__
        return make, parts, (read, enclosed, own), None, None, _fill_function


def _fill_function(made: Any, state: tuple[dict[str, Any], list[Any], dict[str, Any]]) -> None:
    function, (read, enclosed, attributes) = getattr(made, "py_func", made), state
    function.__globals__.update(read)
    for cell, value in zip(function.__closure__ or (), enclosed):
        cell.cell_contents = value
    _fill(function, attributes)


def _module(name: str) -> ModuleType:
    """A module of its own, so that the real one is left as it is."""
    module = ModuleType(name)
    vars(module)["__getattr__"] = lambda item: getattr(importlib.import_module(name), item)
    return module


def _fill(target: object, attributes: dict[str, Any]) -> None:
    for name, item in attributes.items():
        setattr(target, name, item)
