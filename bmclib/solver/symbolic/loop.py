"""`Loop`: formulas as compiled code that fills rows of a block, with their numbers as its data.

Formulas with "python" nodes are entered through a `Callback`. It calls those functions, leaves
their values in spare rows of the block, and then runs the compiled code, which reads them there.
"""

import ctypes
import itertools
import threading
from collections.abc import Iterable, Sequence
from ctypes import c_double, c_int64, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import clip_points
from ..kernel import block as rows
from ..kernel.walk import read
from ..problem.walls import Box
from .compiler import Instruction, compiled
from .expression import Expression, Formula, in_order, varies
from .function import Function

# The result of a loop, and its arguments: the lanes in use, time, dt, the block and the data.
_SIGNATURE = c_int64, c_int64, c_double, c_double, c_void_p, c_void_p
# A difference's step over the scale, by the derivative's order. It balances the error of
# truncation against that of rounding.
_DIFFERENCE_STEP = {1: 2.0**-17, 2: 2.0**-12}
_STEPS_TO_SINGULARITY = 64  # at least, so that a difference resolves a power of the distance
_LEAST_STEP = 2.0**-36  # of |x|, so that rounding x does not swallow the step


class LoopDomain(NamedTuple):
    """Where a loop evaluates its functions."""

    box: Box
    limits: Box  # the box, drawn in a little from faces on which a derivative has no value
    end: float = 0.0  # of the times
    scales: tuple[float, ...] = ()  # per axis, a length over which functions may change
    time_reversed: bool = False  # the functions' time is `end` less the loop's
    delay: float = 0.0  # or else this much more than the loop's


class Callback:
    """An entry at `address` that fills some rows from Python, and then runs the compiled `code`.

    `wanted` gives the row for each "python" node.
    """

    def __init__(
        self, code: int, wanted: dict[Expression, int], functions: Iterable[Function],
        domain: LoopDomain, own_times: bool,
    ) -> None:  # fmt: skip
        self._code = ctypes.PYFUNCTYPE(*_SIGNATURE)(code)  # which keeps the GIL
        self._functions = {function.label: function for function in functions}
        self._wanted, self._domain, self._own_times = wanted, domain, own_times
        self._raised = threading.local()
        self._entry = ctypes.CFUNCTYPE(*_SIGNATURE)(self._run)
        self.address = ctypes.cast(self._entry, c_void_p).value or 0

    def raise_any(self) -> None:
        if error := vars(self._raised).pop("error", None):
            raise error

    def _run(self, n: int, time: float, dt: float, memory: int, data: int) -> int:
        try:
            size = (max(self._wanted.values()) + 1) * rows.STRIDE
            block = np.frombuffer(memoryview((c_double * size).from_address(memory)))
            if n:
                self._fill(block.reshape(-1, rows.STRIDE)[:, :n], time)
            return self._code(n, time, dt, memory, data)
        except BaseException as error:  # it cannot pass through compiled code
            self._raised.error = error
            return 0

    def _fill(self, block: np.ndarray, time: float) -> None:
        """Fill the wanted rows of a block of shape (rows, lanes in use)."""
        limits = self._domain.limits
        times = block[rows.TIME] if self._own_times else np.full(block.shape[1], time)
        _, _, end, _, time_reversed, delay = self._domain
        times = end - times if time_reversed else delay + times
        places = np.vstack([clip_points(block[rows.POSITION :][: len(limits)], limits), times])
        found = {}  # one call gives all the entries of a function
        for part, row in self._wanted.items():
            label, entry, along = part.detail
            if (label, along) not in found:
                stencil, weights = self._stencil(places, along)
                values = self._functions[label].on(stencil[:-1], stencil[-1])
                with np.errstate(all="ignore"):
                    found[label, along] = (values.reshape(-1, *weights.shape) * weights).sum(axis=1)
            block[row] = found[label, along][entry]

    def _stencil(self, places: np.ndarray, along: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Nested central differences along these axes, shifted inward beside a face of the box.

        `places` has shape (axes + 1, n), with the time last. For m terms, the points have shape
        (axes + 1, m n) and the weights (m, n).
        """
        box, limits, end, scales, _, delay = self._domain
        span = delay, delay + end
        box, limits, scales = (*box, span), (*limits, span), (*scales, end or 1.0)
        terms = [(places, np.ones(places.shape[1]))]
        for axis in along:
            x = places[axis]
            low, high = box[axis]
            h = _DIFFERENCE_STEP[len(along)] * scales[axis]
            for face, limit in zip(box[axis], limits[axis]):
                if face != limit:
                    h = np.minimum(h, abs(x - face) / _STEPS_TO_SINGULARITY)
            h = np.maximum(h, _LEAST_STEP * abs(x))
            halves = []
            for (points, weight), sign in itertools.product(terms, (-1, 1)):
                middle = points[axis].clip(low + h, high - h)
                moved = points.copy()
                moved[axis] = (middle + sign * h).clip(low, high)
                halves.append((moved, sign * weight / ((middle + h) - (middle - h))))  # as rounded
            terms = halves
        stencil, weights = zip(*terms)
        return np.hstack(stencil), np.array(weights)


class Loop:
    """Fills each row of `formulas`, and sets each mask of `masks` where its condition holds.

    All rows are read before any is written. With `own_times`, each lane's time is in the row TIME.
    The kernel runs the loop by its `address`, which is valid for as long as this object lives, on
    a block with `extra_rows` more than the usual.
    """

    def __init__(
        self, formulas: dict[int, Formula], functions: Iterable[Function], domain: LoopDomain,
        own_times: bool = False, masks: dict[int, Formula] | None = None,
    ) -> None:  # fmt: skip
        self.dimensions = len(domain.box)
        self._own_times = own_times
        self.filled = list(formulas)
        masks = masks or {}
        # These keep alive the arrays that the code reads.
        self._nodes = in_order([*formulas.values(), *masks.values()])
        calls = [part for part in self._nodes if part.operation == "python"]
        free = max(rows.size(self.dimensions) - 1, *formulas) + 1
        self._call_rows = dict(zip(calls, itertools.count(free)))
        self.extra_rows = free + len(calls) - rows.size(self.dimensions)
        self._instructions: list[Instruction] = []
        self._numbers = [0.0]  # the data, whose first slot is for the address of the entry
        self._made: dict[Expression, int] = {}  # the instruction that gives each node
        self._arrays: dict[int, tuple[int, int]] = {}  # by id: see `_take`
        for part in self._nodes:
            self._made[part] = self._translate(part, domain)
        for row, formula in formulas.items():
            self._add("store", self._operand(formula), detail=row)
        for wall, condition in masks.items():
            self._add("mark", self._operand(condition), detail=wall)

        self._code = compiled(tuple(self._instructions))
        self._callback = None
        if calls:
            self._callback = Callback(
                self._code.address, self._call_rows, functions, domain, own_times
            )
        self._data = np.array(self._numbers)
        self._data.view(np.int64)[0] = (self._callback or self._code).address
        self.address = self._data.ctypes.data

    @classmethod
    def of_values(
        cls, formulas: Sequence[Formula], functions: Iterable[Function], domain: LoopDomain
    ) -> "Loop":
        """Any formulas, at each lane's own place and time. Their rows are `filled`."""
        wanted = itertools.chain([rows.VALUE], itertools.count(rows.CONORMALS))
        return cls(dict(zip(wanted, formulas)), functions, domain, own_times=True)

    def _add(self, operation: str, *operands: int, detail: object = None) -> int:
        """Append an instruction, and give its number."""
        self._instructions.append(Instruction(operation, operands, detail))
        return len(self._instructions) - 1

    def _operand(self, formula: Formula) -> int:
        """Each use of a number has a slot of its own, so that equal values change no code."""
        if varies(formula):
            return self._made[formula]
        self._numbers.append(formula)
        return self._add("number", detail=len(self._numbers) - 1)

    def _translate(self, part: Expression, domain: LoopDomain) -> int:
        """Add the instructions for one node, whose operands are done."""
        operation = part.operation
        if operation == "coordinate":  # held within the limits
            x = self._add("row", detail=rows.POSITION + part.detail)
            for hold, limit, face in zip(
                ("at least", "at most"), domain.limits[part.detail], domain.box[part.detail]
            ):
                if limit != face:
                    x = self._add(hold, x, self._operand(limit))
            return x
        if operation == "turned":
            time = self._operand(*part.operands)
            return (
                self._add("subtract", self._operand(domain.end), time)
                if domain.time_reversed
                else time
            )
        if operation == "python" or (operation == "time" and self._own_times):
            return self._add("row", detail=self._call_rows.get(part, rows.TIME))
        if operation.startswith("take"):
            return self._take(part)
        return self._add(operation, *map(self._operand, part.operands), detail=part.detail)

    def _take(self, part: Expression) -> int:
        """An array's address, and the last index that is safe at all its offsets, are data."""
        array = part.detail
        if id(array) not in self._arrays:
            last = len(array) - 1 - max(_offset(p) for p in self._nodes if p.detail is array)
            address = np.int64(array.ctypes.data).view(float)
            self._arrays[id(array)] = self._operand(address), self._operand(last)
        index = self._operand(*part.operands)
        return self._add("take", index, *self._arrays[id(array)], detail=_offset(part))

    def raise_any(self) -> None:
        """Raise what a user's function raised in this thread's last run of the loop."""
        if self._callback:
            self._callback.raise_any()

    def read(
        self,
        wanted: Sequence[int],
        points: Iterable[ArrayLike],
        time: ArrayLike = 0.0,
        dt: float = 0.0,
    ) -> np.ndarray:
        """The wanted rows, shape (rows, ...), at points (axes, ...) broadcast against the time."""
        events = np.array(np.broadcast_arrays(*points, time), float, order="C")
        flat = events.reshape(len(events), -1)  # any other layout would compile anew
        block = rows.new_block(self.dimensions, self.extra_rows)
        result = np.empty((len(wanted), flat.shape[1]))
        if not read(self.address, flat[:-1], flat[-1], float(dt), np.array(wanted), block, result):
            self.raise_any()
        return result.reshape(len(wanted), *events.shape[1:])


def _offset(take: Expression) -> int:
    """The N of "take N"."""
    return int(take.operation.removeprefix("take "))
