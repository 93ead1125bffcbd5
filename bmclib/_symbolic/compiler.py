"""From a list of instructions to machine code, through the LLVM that Numba brings.

Numba itself would take ten times as long, and never frees what it has compiled.
"""

import contextlib
import functools
import operator
import time
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import config
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features

from .._kernel.block import LANES, MARKS, STRIDE
from .._kernel.elementary import DOUBLE, INTEGER, ON_LANES, Lanes
from .ufuncs import special_address

# Lanes at a time. More keep the processor busy through the slow operations, but compile slowly.
_NARROW, _WIDE, _SHORT = 8, 16, 300
_SLOW = {"take", "divide", "power", *ON_LANES}
_KEPT = 128  # compiled loops. One that drops out is freed when its last run ends.
_INDEX = ir.IntType(32)


class Stopwatch:
    """Adds up the time spent inside its `with running()` blocks."""

    seconds = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.seconds += time.monotonic() - began


compiling = Stopwatch()  # of this process, since `max_seconds` leaves that time out


class Instruction(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()  # earlier instructions
    detail: Any = None  # a row of the block, a slot of the data, or a function's name


class Compiled:
    """Machine code at `address`, which stays valid for as long as this object lives."""

    def __init__(self, engine: Any, context: Any) -> None:
        self.address: int = engine.get_function_address("loop")
        # Left to the garbage collector, the context might go before the engine that uses it.
        weakref.finalize(self, _free, engine, context).atexit = False


def _free(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


def _times(a: Lanes, b: Lanes) -> Lanes:
    product = a * b
    return product.equals(product).choose(product, 0.0)


_ON_NUMBERS = {
    **ON_LANES,
    **{name: operator.methodcaller("intrinsic", name) for name in ("sqrt", "floor", "rint")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": Lanes.equals,
    "times": _times,
    "power": lambda x, y: ON_LANES["exp"](y * ON_LANES["log"](x)),
    "sign bit": lambda x: x.like(1.0).intrinsic("copysign", x),
    "link": lambda x: x,
    "with slope of": lambda value, other: value,
}
_ON_CONDITIONS: dict[str, Any] = {"and": operator.and_, "or": operator.or_, "not": operator.invert}


def _number(x: Lanes) -> Lanes:
    return x if x.element == DOUBLE else x.choose(1.0, 0.0)


def _condition(x: Lanes) -> Lanes:
    return ~x.equals(0.0) if x.element == DOUBLE else x


class _Writer:
    """Writes `loop(lanes, time, dt, block, data)`. What all lanes share is done once, before."""

    def __init__(self, width: int, paired: set[tuple[Any, ...]]) -> None:
        self._width, self._paired = width, paired
        self.module, pointer = ir.Module(), DOUBLE.as_pointer()
        kind = ir.FunctionType(INTEGER, [INTEGER, DOUBLE, DOUBLE, pointer, pointer])
        function = ir.Function(self.module, kind, "loop")
        self.n, self.time, self.dt, self.block, self.data = function.args
        self.before, self.body, self.after = (
            ir.IRBuilder(function.append_basic_block()) for _ in range(3)
        )
        self.first = self.body.phi(INTEGER)
        self.values: list[Lanes] = []
        self._spread: dict[int, Lanes] = {}
        self._places: dict[tuple[int, ...], list[Any]] = {}

    def write(self, step: Instruction) -> None:
        operation, detail, values = step.operation, step.detail, self.values
        shared = not any(values[k].width for k in step.operands)
        operands = [values[k] if shared else self._in_lanes(k) for k in step.operands]
        if operation == "number":
            slot = self.before.gep(self.data, [INTEGER(detail)])
            result = Lanes(self.before, self.before.load(slot))
        elif operation in ("time", "step"):
            result = Lanes(self.before, self.time if operation == "time" else self.dt)
        elif operation == "row":
            result = Lanes(self.body, self.body.load(self._row(detail), align=8))
        elif operation == "store":
            result = _number(self._in_lanes(step.operands[0]))
            self.body.store(result.value, self._row(detail), align=8)
        elif operation == "mark":
            result = _condition(self._in_lanes(step.operands[0]))
            self._mark(detail, result)
        elif operation == "take":
            result = self._take(step, _number(operands[0]), _number(operands[2]))
        elif operation in ("libm", "special"):
            result = self._call(operation, detail, [*map(_number, operands)])
        elif operation == "select":
            result = _condition(operands[0]).choose(*map(_number, operands[1:]))
        elif operation in _ON_CONDITIONS:
            result = _ON_CONDITIONS[operation](*map(_condition, operands))
        else:
            result = _ON_NUMBERS[operation](*map(_number, operands))
        values.append(result)

    def finish(self) -> str:
        following = self.body.add(self.first, INTEGER(self._width))
        self.first.add_incoming(INTEGER(0), self.before.block)
        self.first.add_incoming(following, self.body.block)
        self.before.branch(self.body.block)
        more = self.body.icmp_signed("<", following, self.n)
        self.body.cbranch(more, self.body.block, self.after.block)
        self.after.ret(INTEGER(1))
        return str(self.module)

    def _row(self, index: int) -> Any:
        start = self.body.gep(self.block, [self.body.add(self.first, INTEGER(index * STRIDE))])
        return self.body.bitcast(start, ir.VectorType(DOUBLE, self._width).as_pointer())

    def _mark(self, wall: int, marked: Lanes) -> None:
        """One bit for each lane."""
        body, byte = self.body, ir.IntType(self._width)
        marks = body.bitcast(body.gep(self.block, [INTEGER(MARKS * STRIDE)]), byte.as_pointer())
        place = body.udiv(body.add(self.first, INTEGER(wall * LANES)), INTEGER(self._width))
        body.store(body.bitcast(marked.value, byte), body.gep(marks, [place]))

    def _in_lanes(self, k: int) -> Lanes:
        if self.values[k].width:
            return self.values[k]
        if k not in self._spread:
            self._spread[k] = _joined(self.before, [self.values[k].value] * self._width)
            self._spread[k].builder = self.body
        return self._spread[k]

    def _take(self, step: Instruction, index: Lanes, last: Lanes) -> Lanes:
        """Its operands are the index, the array's address and the last index that is safe."""
        builder = index.builder
        if step.operands not in self._places:
            held = (index > 0.0).choose(index, 0.0)  # also for NaN, and for lanes not in use
            held = (held < last).choose(held, last)
            whole = Lanes(builder, builder.fptosi(held.value, held.type_of(_INDEX)))
            address = self.values[step.operands[1]].recast().value
            array = self.before.inttoptr(address, DOUBLE.as_pointer())
            self._places[step.operands] = [builder.gep(array, [i]) for i in _apart(whole)]
        starts = self._places[step.operands]
        if not index.width or (step.operands, step.detail) not in self._paired:
            places = (builder.gep(at, [INTEGER(step.detail)]) for at in starts)
            return _joined(builder, [*map(builder.load, places)])
        if (key := (*step.operands, step.detail & ~1)) not in self._places:
            self._places[key] = _in_pairs(builder, starts, step.detail & ~1)
        return self._places[key][step.detail & 1]

    def _call(self, library: str, name: str, operands: list[Lanes]) -> Lanes:
        builder, flag = operands[0].builder, [_INDEX(0)] * (library == "special")  # Cython's
        if flag:
            binding.add_symbol(f"bmclib_{name}", special_address(name, len(operands)))
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands) + [_INDEX] * len(flag))
        function = get_or_insert_function(self.module, kind, f"bmclib_{name}" if flag else name)
        lanes = zip(*map(_apart, operands))
        return _joined(builder, [builder.call(function, [*lane, *flag]) for lane in lanes])


def _in_pairs(builder: Any, starts: list[Any], offset: int) -> list[Lanes]:
    """Two neighbouring numbers for each lane, with one load for both."""

    def shuffled(a: Any, b: Any, order: Any) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(order)), order))

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        a, b = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
        return shuffled(a, b, [*range(2 * a.type.count)])

    kind, n = ir.VectorType(DOUBLE, 2).as_pointer(), len(starts)
    places = (builder.bitcast(builder.gep(at, [INTEGER(offset)]), kind) for at in starts)
    pairs = [builder.load(place, align=8) for place in places]
    even, odd = joined(pairs[::2]), joined(pairs[1::2])
    orders = ([i // 2 * 2 + i % 2 * n + k for i in range(n)] for k in (0, 1))
    return [Lanes(builder, shuffled(even, odd, order)) for order in orders]


def _apart(x: Lanes) -> list[Any]:
    return [x.builder.extract_element(x.value, _INDEX(k)) for k in range(x.width)] or [x.value]


def _joined(builder: Any, numbers: list[Any]) -> Lanes:
    if len(numbers) == 1:
        return Lanes(builder, numbers[0])
    vector = ir.Constant(ir.VectorType(numbers[0].type, len(numbers)), ir.Undefined)
    for k, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(k))
    return Lanes(builder, vector)


@functools.lru_cache(maxsize=_KEPT)
@compiling.running()
def compiled(instructions: tuple[Instruction, ...]) -> Compiled:
    taken = {(step.operands, step.detail) for step in instructions if step.operation == "take"}
    paired = {(where, k) for where, k in taken if (where, k ^ 1) in taken}
    used = {step.operation for step in instructions}
    width = _WIDE if "mark" in used and used & _SLOW and len(instructions) < _SHORT else _NARROW
    writer = _Writer(width, paired)
    for step in instructions:
        writer.write(step)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        cpu=config.CPU_NAME or binding.get_host_cpu_name(),  # as Numba chooses them
        features=get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
        jit=True,
    )
    context = binding.create_context()
    module = binding.parse_assembly(writer.finish(), context)
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return Compiled(engine, context)
