"""Compiling a snapshot of a user's function so that a loop around it can be vectorised."""

import builtins
import functools
import math
import operator
import pickle
import re
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit, types
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.extending import overload

from ..engine import elementary
from ..engine.native import OPTIONS, inlined
from .snapshot import Function, Namespace, Spline, Value
from .table import compile_table

_REAL = (types.Float, types.Integer)


def _vectorisable(usual: Any, fast: Any) -> Callable[..., Any]:
    """A stand-in for `usual` that is `fast` for real numbers, and unchanged for arrays."""

    def stand_in(x: Any) -> Any:
        raise NotImplementedError("for compiled code only")

    @overload(stand_in, jit_options={"forceinline": True, **OPTIONS}, strict=False)
    def choose(x: Any) -> Any:
        return (lambda x: fast(np.float64(x))) if isinstance(x, _REAL) else (lambda x: usual(x))

    return stand_in


def _power(x: Any, y: Any) -> Any:
    raise NotImplementedError("for compiled code only")


@overload(_power, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _choose_power(x: Any, y: Any) -> Any:
    if isinstance(x, types.Integer) and isinstance(y, types.Integer):  # else 10**-3 is 0
        return lambda x, y: np.float64(x) ** y
    if isinstance(x, _REAL) and isinstance(y, types.Float):
        return lambda x, y: elementary.power(np.float64(x), np.float64(y))
    return lambda x, y: x**y


_STAND_INS: dict[Any, Any] = {
    np.power: _power,
    math.pow: _power,
    pow: _power,
    np.clip: inlined(lambda x, low, high: np.minimum(np.maximum(x, low), high)),  # of numbers too
}
for _name in ("exp", "log", "sin", "cos", "tanh"):
    _STAND_INS[getattr(np, _name)] = _STAND_INS[getattr(math, _name)] = _vectorisable(
        getattr(np, _name), getattr(elementary, _name)
    )


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Streamline(compiler_machinery.FunctionPass):
    """Send `**` to our own power, and spare a coefficient the list or array that it returns."""

    _name = "bmclib_streamline"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for expression in (*block.find_exprs("binop"), *block.find_exprs("inplace_binop")):
                base, exponent = (
                    ir_utils.guard(ir_utils.find_const, code, side)
                    for side in (expression.lhs, expression.rhs)
                )
                multiplies = base is None and isinstance(exponent, int) and exponent >= 0
                if expression.fn in (operator.pow, operator.ipow) and not multiplies:
                    expression.op, expression.fn = "binop", _power
            if state.func_id.func.is_coefficient:  # a helper's caller may need a real array
                for returned in list(block.find_exprs("cast")):
                    _make_tuple(code, returned.value)
        return True


def _make_tuple(code: Any, variable: Any) -> None:
    """Turn an unnamed `[a, b]` or `np.array([a, b])` into `(a, b)`, which needs no memory."""

    def definition(name: Any) -> Any:
        return ir_utils.guard(ir_utils.get_definition, code, name)

    made = definition(variable)
    if not (variable.is_temp and isinstance(made, ir.Expr)):
        return
    if made.op in ("build_list", "build_tuple"):
        made.op = "build_tuple"
        for item in made.items:
            _make_tuple(code, item)
    elif made.op == "call" and len(made.args) == 1 and not made.kws:
        is_array = getattr(definition(made.func), "attr", None) == "array"
        if is_array and getattr(definition(made.args[0]), "op", None) == "build_list":
            _make_tuple(code, made.args[0])
            made.op, made._kws = "cast", {"value": made.args[0]}


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Streamline, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


@functools.lru_cache(maxsize=64)
def _splines(pickled: bytes) -> Any:
    return compile_table(pickle.loads(pickled))


@functools.lru_cache(maxsize=512)
def thaw(frozen: Any, is_coefficient: bool = False) -> Any:
    """What Numba should see in place of a snapshot, or a part of one."""
    if isinstance(frozen, Spline):
        return _splines(frozen.pickled)(frozen.along)
    if isinstance(frozen, Value):
        value = pickle.loads(frozen.pickled)
        if isinstance(value, np.ufunc) and value.__name__ in ("erf", "erfc"):  # SciPy's
            return getattr(math, value.__name__)
        return _STAND_INS.get(value, value) if callable(value) else value
    if isinstance(frozen, Namespace):  # Numba reads a module's attributes as constants
        module = ModuleType("constants")
        vars(module).update((name, thaw(item)) for name, item in frozen.attributes)
        return module
    if isinstance(frozen, Function):
        function = FunctionType(
            frozen.code,
            {**vars(thaw(frozen.globals)), "__builtins__": builtins},
            argdefs=thaw(frozen.defaults),
            closure=tuple(CellType(item) for item in thaw(frozen.closure)),
        )
        vars(function)["is_coefficient"] = is_coefficient
        options = {"forceinline": True, "boundscheck": True, "no_cpython_wrapper": True}
        return njit(function, pipeline_class=_Compiler, **options, **OPTIONS)
    return tuple(thaw(item) for item in frozen)


def cannot_compile(name: str, error: Exception) -> TypeError:
    lines = [line.strip() for line in str(error).splitlines()]
    telling = [line for line in lines if line and not line.startswith("Failed in")]
    cause = (telling[0] if telling else type(error).__name__)[:120]
    if unknown := re.search(r"attribute '(\w+)'", cause):
        cause = "it calls a method" if unknown[1] == "__call__" else f"it uses {unknown[1]}"
    elif "getitem" in cause:
        cause = "it indexes a dict or a mixed list"
    elif re.search(r"unhashable|Untyped global name 'f\d+'", cause):
        cause = "it is, or uses, an object of another library"
    elif "stand_in" in cause:
        cause = "exp, log and the like take one number"
    return TypeError(
        f"Numba cannot compile {name} ({cause}). Write it more plainly, or evaluate it on a grid "
        "and pass bmclib.Table(grid, values)."
    )
