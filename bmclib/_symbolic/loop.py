"""The slow way into a loop: Python fills in what could not be compiled, and then runs the rest.

`Loop`: formulas as compiled code that fills rows of a block, with their numbers as its data.
"""

import ctypes
import itertools
import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernel import block as rows
from .._kernel.walk import read
from ..problem.walls import Box
from .compiler import Instruction, compiled
from .expression import Expression, Formula, in_order, varies
from .function import Function

_LOOP = (ctypes.c_int64,) * 2 + (ctypes.c_double,) * 2 + (ctypes.c_void_p,) * 2
_DIFFERENCE_STEP = {
    1: 2.0**-17,
    2: 2.0**-12,
}  # of a difference over the scale, by the derivative's order


class LoopDomain(NamedTuple):
    """Where a loop evaluates its functions."""

    box: Box
    limits: Box  # the box, drawn in a little from walls on which a slope has no value
    end: float = 0.0  # of the times
    scales: tuple[float, ...] = ()  # per axis, a length over which functions may change
    turned: bool = False  # the functions' time is `end` less the loop's


class Callback:
    """`wanted` gives for each row a function's label, its entry, and the axes of its derivative."""

    def __init__(
        self, code: int, wanted: dict[int, Any], functions: Iterable[Function], domain: LoopDomain,
        own_times: bool,
    ) -> None:  # fmt: skip
        self._code, self._wanted = ctypes.PYFUNCTYPE(*_LOOP)(code), wanted
        self._functions = {function.label: function for function in functions}
        self._domain, self._own_times, self._raised = domain, own_times, threading.local()
        self._entry = ctypes.CFUNCTYPE(*_LOOP)(self._run)
        self.address = ctypes.cast(self._entry, ctypes.c_void_p).value or 0

    def raise_any(self) -> None:
        if error := vars(self._raised).pop("error", None):
            raise error

    def _run(self, n: int, time: float, dt: float, memory: int, data: int) -> int:
        try:
            size = (max(self._wanted) + 1) * rows.STRIDE
            block = np.frombuffer(memoryview((ctypes.c_double * size).from_address(memory)))
            if n:
                self._fill(block.reshape(-1, rows.STRIDE)[:, :n], time)
            return int(self._code(n, time, dt, memory, data))
        except BaseException as error:  # it cannot pass through the engine
            self._raised.error = error
            return 0

    def _fill(self, block: np.ndarray, time: float) -> None:
        low, high = np.array(self._domain.limits).T[..., None]
        times = block[rows.TIME] if self._own_times else np.full(block.shape[1], time)
        times = self._domain.end - times if self._domain.turned else times
        places = np.vstack([block[rows.POSITION : rows.POSITION + len(low)].clip(low, high), times])
        found: dict[Any, np.ndarray] = {}
        for row, (label, entry, along) in self._wanted.items():
            if (label, along) not in found:
                stencil, weights = self._stencil(places, along)
                values = self._functions[label].on(stencil[:-1], stencil[-1])
                with np.errstate(all="ignore"):
                    found[label, along] = (values.reshape(-1, *weights.shape) * weights).sum(axis=1)
            block[row] = found[label, along][entry]

    def _stencil(self, places: np.ndarray, along: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights of central differences, which shift inward beside a wall."""
        box, limits, end, scales, _ = self._domain
        terms = [(places, np.ones(places.shape[1]))]
        for axis in along:
            (low, high), x = (*box, (0, end))[axis], places[axis]
            h = np.full(len(x), _DIFFERENCE_STEP[len(along)] * (*scales, end or 1.0)[axis])
            for wall, limit in zip((low, high), (*limits, (0, end))[axis]):
                h = h if wall == limit else np.minimum(h, abs(x - wall) / 64)
            h, halves = np.maximum(h, 2.0**-36 * abs(x)), []
            for (points, weight), sign in itertools.product(terms, (-1, 1)):
                middle, moved = points[axis].clip(low + h, high - h), points.copy()
                moved[axis] = (middle + sign * h).clip(low, high)
                halves.append((moved, sign * weight / ((middle + h) - (middle - h))))
            terms = halves
        return np.hstack([points for points, _ in terms]), np.array([weight for _, weight in terms])


class Loop:
    """Fills each row of `formulas`, and sets the `marks` of walls where their conditions hold.

    With `own_times`, each lane's time is in the row TIME.
    """

    def __init__(
        self, formulas: dict[int, Formula], functions: Iterable[Function], domain: LoopDomain,
        own_times: bool = False, marks: dict[int, Formula] | None = None,
    ) -> None:  # fmt: skip
        self.dimensions, self._own_times = len(domain.box), own_times
        self.filled, marks = list(formulas), marks or {}
        # These keep alive the arrays that the code reads.
        self._nodes = in_order([*formulas.values(), *marks.values()])
        calls = [part for part in self._nodes if part.operation == "python"]
        free = max(rows.size(self.dimensions) - 1, *formulas) + 1
        self._call_rows = {part: free + k for k, part in enumerate(calls)}
        self.extra_rows = free + len(calls) - rows.size(self.dimensions)
        self._instructions: list[Instruction] = []
        self._numbers, self._made = [0.0], dict[Any, int]()  # the first is the code's address
        for part in self._nodes:
            self._made[part] = self._translate(part, domain)
        for row, formula in formulas.items():
            self._add("store", self._operand(formula), detail=row)
        for wall, condition in marks.items():
            self._add("mark", self._operand(condition), detail=wall)

        self._code = compiled(tuple(self._instructions))
        self._data, self._callback, entry = np.array(self._numbers), None, self._code.address
        if calls:
            wanted = {row: part.detail for part, row in self._call_rows.items()}
            self._callback = Callback(entry, wanted, functions, domain, own_times)
            entry = self._callback.address
        self._data.view(np.int64)[0] = entry
        self.address = self._data.ctypes.data

    @classmethod
    def of_values(
        cls, formulas: Sequence[Formula], functions: Iterable[Function], domain: LoopDomain
    ) -> "Loop":
        """Any formulas, at each lane's own place and time. The first goes to the row VALUE."""
        wanted = itertools.chain([rows.VALUE], itertools.count(rows.TILT))
        return cls(dict(zip(wanted, formulas)), functions, domain, own_times=True)

    def _add(self, operation: str, *operands: int, detail: Any = None) -> int:
        self._instructions.append(Instruction(operation, operands, detail))
        return len(self._instructions) - 1

    def _operand(self, formula: Formula) -> int:
        """Each use of a number has a slot of its own, so that equal values change no code."""
        if varies(formula):
            return self._made[formula]
        self._numbers.append(formula)
        return self._add("number", detail=len(self._numbers) - 1)

    def _translate(self, part: Expression, domain: LoopDomain) -> int:
        operation, _, offset = part.operation.partition("take ")
        if operation == "coordinate":
            x = self._add("row", detail=rows.POSITION + part.detail)
            for side, limit in enumerate(domain.limits[part.detail]):
                if limit != domain.box[part.detail][side]:
                    pair = x, (held := self._operand(limit))
                    x = self._add(
                        "select", self._add("less", *(pair[::-1] if side else pair)), held, x
                    )
            return x
        if operation == "turned":
            time = self._operand(*part.operands)
            return self._add("subtract", self._operand(domain.end), time) if domain.turned else time
        if operation == "python" or (operation == "time" and self._own_times):
            return self._add("row", detail=self._call_rows.get(part, rows.TIME))
        if offset:
            array = part.detail
            if id(array) not in self._made:
                takes = (p.operation for p in self._nodes if p.detail is array)
                last = len(array) - 1 - max(int(name.partition(" ")[2]) for name in takes)
                self._made[id(array)] = self._operand(np.int64(array.ctypes.data).view(float))
                self._operand(last)
            address, index = self._made[id(array)], self._operand(part.operands[0])
            return self._add("take", index, address, address + 1, detail=int(offset))
        return self._add(operation, *map(self._operand, part.operands), detail=part.detail)

    def raise_any(self) -> None:
        """Raise what a user's function raised in this thread's last run of the loop."""
        if self._callback:
            self._callback.raise_any()

    def read(
        self, wanted: Sequence[int], points: np.ndarray, time: Any = 0.0, dt: float = 0.0
    ) -> np.ndarray:
        """The wanted rows at points of shape (axes, n)."""
        n, block = points.shape[1], rows.new_block(self.dimensions, self.extra_rows)
        points, result = np.require(points, float, ["C", "W"]), np.empty((len(wanted), n))
        times = np.full(n, time, float)
        if not read(self.address, points, times, float(dt), np.array(wanted), block, result):
            self.raise_any()
        return result
