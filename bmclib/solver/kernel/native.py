"""How kernels are compiled and cached, and the few machine operations that Numba lacks."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.extending import intrinsic

from bmclib import jit, normals
from bmclib.jit import F

Pointer = Any  # raw memory: unlike an array it costs no reference counting in a hot loop

variable: Any = np.int64  # hides a constant, for each of which Numba would compile a kernel anew

_ROW = types.CPointer(types.float64)
_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(normals.__file__), Path(jit.__file__)]
_SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


# No fastmath: it would break the NaN checks and make the bits depend on the processor.
kernel = partial(jit.loop, no_cpython_wrapper=True)  # a function that only other kernels call
# Pasted into its one caller, as Numba compiles all callees anew at each level.
pasted = partial(jit.loop, inline="always")


def entry_point(function: F) -> F:
    """Compile a function that Python calls: it frees the GIL and is cached on disk."""
    # Numba notices a change only in the function's own file, and may fail to read what another
    # version left. With the digest in their names, the cache's files are this version's alone.
    function.__qualname__ += f"_{_SOURCE_DIGEST[:16]}"
    return jit.cached(function)


# An intrinsic takes the types of its arguments. It returns its signature, and a function
# `generate` that writes its LLVM instructions.


def _bitcast(source: types.Type, target: types.Type) -> Callable[[Any], Any]:
    """An intrinsic that reads the same bits as another type."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), generate))


as_uint64 = _bitcast(_ROW, types.CPointer(types.uint64))
as_int32 = _bitcast(_ROW, types.CPointer(types.int32))
as_float32 = _bitcast(_ROW, types.CPointer(types.float32))


@intrinsic
def never_inline(typing: object) -> Any:
    """Call this first in a large kernel. Copies of it would add seconds to compiling."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def pointer_to(typing: object, array: types.Array) -> Any:
    """The first element of a contiguous array."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def advanced(typing: object, pointer: types.CPointer, count: types.Integer) -> Any:
    """A pointer `count` elements further on."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        return builder.gep(args[0], args[1:])

    return pointer(pointer, types.int64), generate


@intrinsic
def call(
    typing: object,
    address: types.Integer,
    lanes: types.Integer,
    time: types.Float,
    dt: types.Float,
    block: types.CPointer,
) -> Any:
    """Run a problem's loop, so that the kernel is compiled once for all problems.

    `address` is that of the loop's data, which start with the address of its code. It returns 1,
    or 0 if a user's function raised.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: list[ir.Value]
    ) -> ir.Value:
        data = builder.inttoptr(args[0], args[-1].type)
        kind = ir.FunctionType(ir.IntType(64), [arg.type for arg in (*args[1:], data)])
        code = builder.load(builder.inttoptr(args[0], kind.as_pointer().as_pointer()))
        return builder.call(code, [*args[1:], data])

    whole, real = types.int64, types.float64
    return whole(whole, whole, real, real, _ROW), generate
