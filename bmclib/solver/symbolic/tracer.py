"""Tracing by operator overloading: a function is called with symbols that record what is done.

Where the function asks a question, as in `if x > 0`, it is called again for each answer, as in
symbolic execution. `explore` joins the branches into one formula.
"""

import itertools
import math
import numbers
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .expression import Condition, Expression, Formula, node, select, take, varies
from .ufuncs import CONDITIONS, NUMBERS, special_address

_MOST_CALLS, _MOST_QUESTIONS = 600, 48  # in all, and in one call; the cases beyond give NaN
_ON_CONDITIONS = {  # what these ufuncs mean when all their operands are conditions
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
    "multiply": "logical_and",
}


class Untraceable(BaseException):
    """The function needs a real number. Not an `Exception`, which the function might catch."""


class _Unanswered(BaseException):
    """Ends a call at its first new question."""


def _apply(_: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's `__array_ufunc__`, through which all arithmetic on tracers and their arrays goes."""
    out = options.pop("out", [None])[0]
    if method == "__call__" and not ufunc.signature and has_tracer(inputs):
        if options:
            raise Untraceable
        result = each(lambda *values: _on_numbers(ufunc, values), *inputs)
    else:  # plain numbers, or a sum or a product of matrices, which NumPy can do with objects
        plain = (np.asarray(x if has_tracer(x) else np.asarray(x).tolist()) for x in inputs)
        result = _viewed(getattr(ufunc, method)(*plain, **options))
    # Only the trace's own arrays change in place. On anything else, `x += y` makes a new value.
    if isinstance(out, np.ndarray) and out.dtype == object:
        out[...] = result
    return result


def _on_numbers(ufunc: np.ufunc, values: tuple[object, ...]) -> Any:
    """A ufunc of single numbers, any of which may be tracers."""
    if not has_tracer(values):
        return ufunc(*values)
    name = ufunc.__name__
    formulas = [*map(formula_of, values)]
    if all(map(is_condition, values)):
        name = _ON_CONDITIONS.get(name, name)
    if not any(map(varies, formulas)):
        return getattr(np, name, ufunc)(*formulas)
    if rule := CONDITIONS.get(name) or NUMBERS.get(name):
        return Tracer(rule(*formulas), name in CONDITIONS)
    if special_address(name, len(values)):
        return Tracer(node("special", *formulas, detail=name))
    raise Untraceable


def _viewed(result: object) -> Any:
    return result.view(Array) if isinstance(result, np.ndarray) else result


class Tracer(NDArrayOperatorsMixin):
    """Stands for a NumPy float, or for a condition on some."""

    shape, ndim, size, imag = (), 0, 1, 0.0
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, formula: Formula, is_condition: bool = False) -> None:
        self.formula = formula
        self.is_condition = is_condition

    __array_ufunc__ = _apply

    def __bool__(self) -> bool:
        return _answers.get().to(self.formula) if varies(self.formula) else bool(self.formula)

    def __index__(self) -> int:
        """For an index into a list: ask whether it is 0, −1, 1, −2, ... until the answer is yes."""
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

    __array_ufunc__ = _apply

    def __getitem__(self, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if self.dtype == object or len(indices) != self.ndim or not has_tracer(indices):
            return super().__getitem__(index)
        place: Formula = 0  # in the flattened array
        valid: Condition = True
        for given, size in zip(map(formula_of, indices), self.shape):
            valid &= (given >= -size) & (given < size)
            place = place * size + select(given < 0, given + size, given)
        return Tracer(select(valid, take(np.array(self, float).ravel(), place), math.nan))


def as_array(items: object) -> Array:
    return np.array(items, object).view(Array)


def has_tracer(value: Any) -> bool:
    """Whether this is a tracer, or nested arrays, lists or tuples with one inside."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_tracer, value.flat))
    return any(map(has_tracer, value)) if type(value) in (list, tuple) else type(value) is Tracer


def formula_of(value: Any) -> Formula:
    """The formula of a tracer, or a real number as a float. Anything else ends the trace."""
    value = value.item() if isinstance(value, np.ndarray) else value
    if not isinstance(value, Tracer | numbers.Real | np.bool_):
        raise Untraceable
    return value.formula if isinstance(value, Tracer) else float(value)


def is_condition(value: object) -> bool:
    return value.is_condition if isinstance(value, Tracer) else isinstance(value, bool | np.bool_)


def each(function: Callable[..., Any], *inputs: Any) -> Any:
    """Apply a function of single numbers to numbers or, broadcasting, to arrays."""
    if not any(isinstance(given, np.ndarray | list | tuple) for given in inputs):
        return function(*inputs)
    return _viewed(np.frompyfunc(function, len(inputs), 1)(*(np.array(x, object) for x in inputs)))


class _Answers:
    """The answers that one call of a function gets, and what follows from them."""

    def __init__(self, given: tuple[bool, ...]) -> None:
        self._given = iter(given)
        self._known: dict[Expression, bool] = {}
        self._bounds: dict[Formula, list[float]] = {}  # [low, high], from the answers so far
        self.unanswered: Expression | None = None

    def to(self, question: Expression) -> bool:
        """What earlier answers imply, or else the next given one. If none is left, end the call."""
        if question in self._known:
            return self._known[question]
        # Without bounds, n tests of x against numbers would make 2ⁿ cases and not n + 1.
        bounds, number, side = [-math.inf, math.inf], 0.0, 0
        if question.operation.startswith("less"):
            side = int(varies(question.operands[0]))  # the bound that the answer "yes" moves
            if not varies(threshold := question.operands[side]):
                number = threshold
                bounds = self._bounds.setdefault(question.operands[1 - side], bounds)
        if number < bounds[0] or number > bounds[1]:
            return (number > bounds[1]) == side
        answer = next(self._given, None)
        if answer is None:
            self.unanswered = self.unanswered or question
            raise _Unanswered
        self._known[question] = answer
        bounds[side if answer else 1 - side] = number
        return answer


_answers: ContextVar[_Answers] = ContextVar("answers")


def explore(call: Callable[[], object], size: int) -> list[Formula]:
    """The formulas of the `size` numbers that a call gives. They are NaN where it raises.

    The tree of its branches is searched breadth first. A branch is the answers that lead to it.
    """
    questions, results = {}, {}
    branches: list[tuple[bool, ...]] = [()]  # a queue, which grows as it is read
    for given in itertools.islice(branches, _MOST_CALLS):
        token = _answers.set(answers := _Answers(given))
        try:
            results[given] = [*map(formula_of, as_array(call()).reshape(size))]
        except (Exception, _Unanswered):
            pass  # a plain call will tell whether the function is at fault, or the tracer
        finally:
            _answers.reset(token)
        if answers.unanswered and len(given) < _MOST_QUESTIONS:
            questions[given] = answers.unanswered
            branches += [(*given, True), (*given, False)]

    def joined(given: tuple[bool, ...]) -> list[Formula]:
        if given not in questions:
            return results.get(given, [math.nan] * size)
        pairs = zip(joined((*given, True)), joined((*given, False)))
        return [a if a == b else select(questions[given], a, b) for a, b in pairs]

    return joined(())
