"""From a list of instructions to machine code, through the LLVM that Numba brings.

Numba itself would take ten times as long, and never frees what it has compiled. The code is one
loop without branches, written directly in vectors, so it needs no optimising pass.
"""

import contextlib
import functools
import operator
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import config
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features

from ..kernel.block import LANES, MASKS, STRIDE
from ..kernel.elementary import DOUBLE, INTEGER, ON_LANES, Lanes
from .ufuncs import special_address

_WIDTH = 8  # lanes at a time. More would keep the processor a little busier, but compile slowly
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
    """One step of a loop, in static single-assignment form.

    The operations are those of an `Expression`, less what `Loop` translates, and these:

        number   the slot `detail` of the loop's data
        take     (index, an array's address, its last safe index), with the offset `detail`
        store    write the operand to the row `detail`
        mark     write the operand, a condition, to the mask `detail`
        at least, at most   (x, limit): x held on one side. NaN stays NaN
    """

    operation: str
    operands: tuple[int, ...] = ()  # earlier instructions
    detail: Any = None  # a row of the block, a slot of the data, or a function's name


class Compiled:
    """Machine code at `address`, which stays valid for as long as this object lives."""

    def __init__(self, engine: binding.ExecutionEngine, context: binding.ContextRef) -> None:
        self.address: int = engine.get_function_address("loop")
        # Left to the garbage collector, the context might go before the engine that uses it.
        weakref.finalize(self, _free, engine, context).atexit = False


def _free(engine: binding.ExecutionEngine, context: binding.ContextRef) -> None:
    engine.close()
    context.close()


def _times(a: Lanes, b: Lanes) -> Lanes:
    product = a * b
    return product.equals(product).choose(product, 0.0)


_ON_NUMBERS: dict[str, Callable[..., Lanes]] = {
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
    "at least": lambda x, limit: (x < limit).choose(limit, x),
    "at most": lambda x, limit: (limit < x).choose(limit, x),
    "link": lambda x: x,
    "with slope of": lambda value, other: value,
}
_ON_CONDITIONS: dict[str, Callable[..., Lanes]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


def _number(x: Lanes) -> Lanes:
    return x if x.element == DOUBLE else x.choose(1.0, 0.0)


def _condition(x: Lanes) -> Lanes:
    return ~x.equals(0.0) if x.element == DOUBLE else x


class _Writer:
    """Writes `loop(n, time, dt, block, data)` as LLVM's text.

    What all lanes share is computed once, as a scalar, in `before`. The `body` then treats `_WIDTH`
    lanes at a time from the lane `first`, and may run past n into lanes that are not in use.
    """

    def __init__(self) -> None:
        self.module = ir.Module()
        pointer = DOUBLE.as_pointer()
        kind = ir.FunctionType(INTEGER, [INTEGER, DOUBLE, DOUBLE, pointer, pointer])
        function = ir.Function(self.module, kind, "loop")
        self.n, self.time, self.dt, self.block, self.data = function.args
        self.before, self.body, self.after = (
            ir.IRBuilder(function.append_basic_block()) for _ in range(3)
        )
        self.first = self.body.phi(INTEGER)
        self.values: list[Lanes] = []  # of the instructions so far
        self._broadcasts: dict[int, Lanes] = {}
        self._first_lane = ir.VectorType(_INDEX, _WIDTH)(None)  # zeros, as a shuffle's order
        self._addresses: dict[tuple[int, ...], list[ir.Value]] = {}  # by a "take"'s operands

    def write(self, step: Instruction) -> Lanes:
        """Write one instruction, whose operands are in `values`, and give its result."""
        operation, indices, detail = step
        operands = [self.values[k] for k in indices]
        if operation in ("store", "mark") or any(operand.width for operand in operands):
            operands = [*map(self._in_lanes, indices)]
        match operation:
            case "number":
                slot = self.before.gep(self.data, [INTEGER(detail)])
                return Lanes(self.before, self.before.load(slot))
            case "time" | "step":
                return Lanes(self.before, {"time": self.time, "step": self.dt}[operation])
            case "row":
                return Lanes(self.body, self.body.load(self._row(detail), align=8))
            case "store":
                self.body.store(_number(*operands).value, self._row(detail), align=8)
                return operands[0]
            case "mark":
                self._mark(detail, _condition(*operands))
                return operands[0]
            case "select":
                return _condition(operands[0]).choose(*map(_number, operands[1:]))
        if operation in _ON_CONDITIONS:
            return _ON_CONDITIONS[operation](*map(_condition, operands))
        numbers = [*map(_number, operands)]
        if operation == "take":
            return self._take(step, numbers[0], numbers[2])
        if operation in ("libm", "special"):
            return self._call(operation, detail, numbers)
        return _ON_NUMBERS[operation](*numbers)

    def finish(self) -> str:
        """Close the loop, and give the whole module."""
        following = self.body.add(self.first, INTEGER(_WIDTH))
        self.first.add_incoming(INTEGER(0), self.before.block)
        self.first.add_incoming(following, self.body.block)
        self.before.branch(self.body.block)
        more = self.body.icmp_signed("<", following, self.n)
        self.body.cbranch(more, self.body.block, self.after.block)
        self.after.ret(INTEGER(1))
        return str(self.module)

    def _row(self, index: int) -> ir.Value:
        """A pointer to the present lanes of a row."""
        start = self.body.gep(self.block, [self.body.add(self.first, INTEGER(index * STRIDE))])
        return self.body.bitcast(start, ir.VectorType(DOUBLE, _WIDTH).as_pointer())

    def _mark(self, mask: int, marked: Lanes) -> None:
        """Store one bit for each of the present lanes. A mask has LANES bits."""
        body = self.body
        word = ir.IntType(_WIDTH)
        masks = body.bitcast(body.gep(self.block, [INTEGER(MASKS * STRIDE)]), word.as_pointer())
        place = body.udiv(body.add(self.first, INTEGER(mask * LANES)), INTEGER(_WIDTH))
        body.store(body.bitcast(marked.value, word), body.gep(masks, [place]))

    def _in_lanes(self, k: int) -> Lanes:
        """The k-th value as a vector. A scalar is broadcast once, before the loop."""
        value = self.values[k]
        if not value.width and k not in self._broadcasts:
            empty = ir.VectorType(value.element, 1)(ir.Undefined)
            single = self.before.insert_element(empty, value.value, _INDEX(0))
            vector = self.before.shuffle_vector(single, empty, self._first_lane)
            self._broadcasts[k] = Lanes(self.body, vector)
        return self._broadcasts.get(k, value)

    def _take(self, step: Instruction, index: Lanes, last: Lanes) -> Lanes:
        """A gather, by one load per lane."""
        builder = index.builder
        if step.operands not in self._addresses:
            held = (index > 0.0).choose(index, 0.0)  # also for NaN, and for lanes not in use
            held = (held < last).choose(held, last)
            whole = Lanes(builder, builder.fptosi(held.value, held.type_of(_INDEX)))
            address = self.values[step.operands[1]].recast().value
            array = self.before.inttoptr(address, DOUBLE.as_pointer())
            self._addresses[step.operands] = [builder.gep(array, [i]) for i in _apart(whole)]

        places = (builder.gep(at, [INTEGER(step.detail)]) for at in self._addresses[step.operands])
        return _joined(builder, [*map(builder.load, places)])

    def _call(self, library: str, name: str, operands: list[Lanes]) -> Lanes:
        """A scalar function of the C library or of SciPy, called for each lane in turn."""
        builder = operands[0].builder
        lanes = [*zip(*map(_apart, operands))]
        if library == "special":
            address = special_address(name, len(operands))
            name = f"bmclib_{name}"
            binding.add_symbol(name, address)
            lanes = [(*lane, _INDEX(0)) for lane in lanes]  # Cython's flag `skip_dispatch`
        kind = ir.FunctionType(DOUBLE, [argument.type for argument in lanes[0]])
        function = get_or_insert_function(self.module, kind, name)
        return _joined(builder, [builder.call(function, lane) for lane in lanes])


def _apart(x: Lanes) -> list[ir.Value]:
    """The scalar in each lane."""
    return [x.builder.extract_element(x.value, _INDEX(k)) for k in range(x.width)] or [x.value]


def _joined(builder: ir.IRBuilder, numbers: list[ir.Value]) -> Lanes:
    """The reverse of `_apart`."""
    if len(numbers) == 1:
        return Lanes(builder, numbers[0])
    vector = ir.VectorType(numbers[0].type, len(numbers))(ir.Undefined)
    for k, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(k))
    return Lanes(builder, vector)


@functools.lru_cache(maxsize=_KEPT)
@compiling.running()
def compiled(instructions: tuple[Instruction, ...]) -> Compiled:
    """The instructions as machine code for this processor."""
    writer = _Writer()
    for step in instructions:
        writer.values.append(writer.write(step))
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
