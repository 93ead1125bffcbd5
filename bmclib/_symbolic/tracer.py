"""Reading a function by calling it with symbols that note down what is done to them.

Where the function asks a question, as in `if x > 0`, it is called again for each answer.
"""

import math
import numbers
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .expression import Expression, Formula, node, select, take, varies
from .ufuncs import CONDITIONS, NUMBERS, special_address

_MOST_CALLS, _MOST_QUESTIONS = 600, 48  # in all, and in one call; the cases beyond give NaN
_ON_CONDITIONS = {
    **{f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")},
    **{"invert": "logical_not", "multiply": "logical_and"},
}


class Untraceable(BaseException):
    """The function needs a real number. Not an `Exception`, which the function might catch."""


class _Unanswered(BaseException):
    """Ends a call at its first new question."""


class Tracer(NDArrayOperatorsMixin):
    """Stands for a NumPy float, or for a condition on some."""

    shape, ndim, size, imag = (), 0, 1, 0.0
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, formula: Formula, is_condition: bool = False) -> None:
        self.formula, self.is_condition = formula, is_condition

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if isinstance(options.get("out", [None])[0], Tracer):  # x += y makes a new number
            del options["out"]
        return _apply(ufunc, method, inputs, options)

    def __bool__(self) -> bool:
        return _answers.get().to(self.formula) if varies(self.formula) else bool(self.formula)

    def __index__(self) -> int:
        return next(k for size in range(_MOST_CALLS) for k in (size, -size - 1) if self == k)

    def __float__(self) -> NoReturn:
        raise Untraceable

    __int__ = __complex__ = __float__

    def __round__(self, digits: int = 0) -> Any:
        return np.rint(self * 10.0**digits) / 10.0**digits

    def __getitem__(self, index: Any) -> Any:
        return as_array(self)[index]

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, NumPy's `exp` and the like call the method of that name."""
        if name in ("item", "copy", "squeeze", "sum", "min", "max"):
            return lambda: self
        if name not in NUMBERS:
            raise AttributeError(name)
        return lambda *others: getattr(np, name)(self, *others)

    @property
    def real(self) -> "Tracer":
        return self

    def astype(self, kind: Any) -> Any:
        number = Tracer(self.formula)
        return {"f": number, "b": self != 0}.get(np.dtype(kind).kind, np.trunc(number))


class Array(np.ndarray):
    """An array that may hold tracers, or be indexed by them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply(ufunc, method, inputs, options)

    def __getitem__(self, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if self.dtype == object or len(indices) != self.ndim or not has_tracer(indices):
            return super().__getitem__(index)
        place, valid = 0, True
        for given, size in zip(map(formula_of, indices), self.shape):
            valid &= (given >= -size) & (given < size)
            place = place * size + select(given < 0, given + size, given)
        return Tracer(select(valid, take(np.array(self, float).ravel(), place), math.nan))


def as_array(items: Any) -> Array:
    return np.array(items, object).view(Array)


def has_tracer(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_tracer, value.flat))
    return any(map(has_tracer, value)) if type(value) in (list, tuple) else type(value) is Tracer


def formula_of(value: Any) -> Formula:
    value = value.item() if isinstance(value, np.ndarray) else value
    if not isinstance(value, Tracer | numbers.Real | np.bool_):
        raise Untraceable
    return value.formula if isinstance(value, Tracer) else float(value)


def is_condition(value: Any) -> bool:
    return value.is_condition if isinstance(value, Tracer) else isinstance(value, bool | np.bool_)


def each(function: Callable[..., Any], *inputs: Any) -> Any:
    """Apply a function of single numbers to numbers or, broadcasting, to arrays."""
    if not any(isinstance(given, np.ndarray | list | tuple) for given in inputs):
        return function(*inputs)
    result = np.frompyfunc(function, len(inputs), 1)(*(np.array(x, object) for x in inputs))
    return result.view(Array) if isinstance(result, np.ndarray) else result


def _apply(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    def single(*values: Any) -> Any:
        if not has_tracer(values):
            return ufunc(*values)
        name, formulas = ufunc.__name__, [*map(formula_of, values)]
        if all(map(is_condition, values)):
            name = _ON_CONDITIONS.get(name, name)
        if not any(map(varies, formulas)):
            return getattr(np, name, ufunc)(*formulas)
        if name in CONDITIONS or name in NUMBERS:
            return Tracer((CONDITIONS.get(name) or NUMBERS[name])(*formulas), name in CONDITIONS)
        if special_address(name, len(values)):
            return Tracer(node("special", *formulas, detail=name))
        raise Untraceable

    out = options.pop("out", None)
    if method == "__call__" and not ufunc.signature and has_tracer(inputs):
        if options:
            raise Untraceable
        result = each(single, *inputs)
    else:  # plain numbers, or a sum or a product of matrices, which NumPy can do with objects
        plain = (
            np.asarray(x) if has_tracer(x) else np.array(np.asarray(x).tolist()) for x in inputs
        )
        result = getattr(ufunc, method)(*plain, **options)
        result = result.view(Array) if isinstance(result, np.ndarray) else result
    if out and out[0].dtype == object:
        out[0][...] = result
    return result


class _Answers:
    """The answers that one call of a function gets, and what follows from them."""

    def __init__(self, given: tuple[bool, ...]) -> None:
        self._given, self._known = iter(given), dict[Expression, bool]()
        self._bounds: dict[Expression, list[float]] = {}
        self.unanswered: Expression | None = None

    def to(self, question: Expression) -> bool:
        if question in self._known:
            return self._known[question]
        # Without bounds, n tests of x against numbers would make 2ⁿ cases and not n + 1.
        bounds, number, side = [-math.inf, math.inf], 0.0, 0
        if question.operation.startswith("less") and not all(map(varies, question.operands)):
            side = int(varies(question.operands[0]))  # the bound that the answer "yes" moves
            number = question.operands[side]
            bounds = self._bounds.setdefault(question.operands[1 - side], bounds)
            if number < bounds[0] or number > bounds[1]:
                return (number > bounds[1]) == side
        answer = next(self._given, None)
        if answer is None:
            self.unanswered = self.unanswered or question
            raise _Unanswered
        self._known[question], bounds[side if answer else 1 - side] = answer, number
        return answer


_answers: ContextVar[_Answers] = ContextVar("answers")


def explore(call: Callable[[], Any], size: int) -> list[Formula]:
    """The formulas of the `size` numbers that a call gives. They are NaN where it raises."""
    questions, results = {}, {}
    pending: deque[tuple[bool, ...]] = deque([()])
    for _ in range(_MOST_CALLS):
        if not pending:
            break
        given = pending.popleft()
        token = _answers.set(answers := _Answers(given))
        try:
            results[given] = [*map(formula_of, as_array(call()).reshape(size))]
        except (Exception, _Unanswered):
            pass  # a plain call will tell whether the function is at fault, or the tracer
        finally:
            _answers.reset(token)
        if answers.unanswered is not None and len(given) < _MOST_QUESTIONS:
            questions[given] = answers.unanswered
            pending += [(*given, True), (*given, False)]

    def joined(given: tuple[bool, ...]) -> list[Formula]:
        if given not in questions:
            return results.get(given, [math.nan] * size)
        question, branches = questions[given], zip(joined((*given, True)), joined((*given, False)))
        return [a if not varies(a) and a == b else select(question, a, b) for a, b in branches]

    return joined(())
