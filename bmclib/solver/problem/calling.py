"""Calling a user's function as Python does. What it gives at one point is what it means.

Every faster way to evaluate a function is checked against `sample`. That passes NumPy's floats, so
that 1 / 0 is infinite and raises nothing. But NumPy adds conditions as `or`, where Python counts
them: (x > 0) + (x > 1) must be 2 for x = 3. `Real` and `Counting` mend just that.
"""

import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import number, refuse_units

from .errors import BadCoefficient, place
from .series import grid_of, how_to_give_a_series
from .table import Table, check_covers
from .walls import Box

# A user's function may take and give anything: floats, arrays, or the tracer's symbols.
UserFunction: TypeAlias = "Callable[..., Any]"
CoefficientLike: TypeAlias = "ArrayLike | UserFunction | Sequence[CoefficientLike]"
Checked: TypeAlias = "float | UserFunction | tuple[Checked, ...]"

# From Python 3.14 a signature evaluates type hints, whose names may exist for type checkers alone.
_UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    import annotationlib

    _UNEVALUATED["annotation_format"] = annotationlib.Format.STRING


def checked(name: str, given: Any, box: Box) -> Checked:
    """A coefficient as floats, functions and nested tuples of them, checked as far as can be."""
    if callable(given):
        _check_arguments(name, given, box)
        return given
    refuse_units(name, given)
    if isinstance(given, list | tuple) or np.ndim(given):
        return tuple(checked(name, part, box) for part in given)
    try:
        return number(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a number, a function or a Table, not {given!r:.60}"
        ) from None


def _check_arguments(name: str, function: UserFunction, box: Box) -> None:
    """That it takes the domain's coordinates, and that a `Table` covers them."""
    of_one_axis = grid_of(function) is not None
    try:
        takes_time(name, function, len(box))
        if of_one_axis and len(box) > 1:  # a spline would take y for the order of a derivative
            raise TypeError(f"{name} interpolates along one axis, but the domain has {len(box)}")
        if isinstance(function, Table):
            for axis, ends in enumerate(box):
                check_covers(name, function, axis, *ends)
    except (TypeError, ValueError) as error:  # raised again, perhaps with a hint
        if of_one_axis:
            error.args = (f"{str(error).rstrip('.')}. {how_to_give_a_series(len(box))}",)
        raise


def takes_time(name: str, function: UserFunction, dimensions: int) -> bool:
    """Whether a function has `t` after its coordinates. Raises if it has other arguments."""
    if isinstance(function, Table):
        if len(function._axes) not in (dimensions, dimensions + 1):
            raise ValueError(f"{name} is a {function}, but the domain has {dimensions} axes")
        return len(function._axes) > dimensions
    if isinstance(function, np.vectorize):
        return takes_time(name, function.pyfunc, dimensions)
    try:
        signature = inspect.signature(getattr(function, "py_func", function), **_UNEVALUATED)
    except (TypeError, ValueError):  # a built-in function may have no signature
        return False
    if "time" in signature.parameters:
        raise TypeError(f"{name} has an argument named time; the time must be named t")
    time = signature.parameters.get("t")
    timed = time is not None and (
        time.kind == time.KEYWORD_ONLY or list(signature.parameters).index("t") >= dimensions
    )
    try:
        signature.bind(*[0.0] * dimensions, **({"t": 0.0} if timed else {}))
        if "t" in signature.parameters and not timed:
            raise TypeError("t is in the place of a coordinate")
    except TypeError:
        raise TypeError(
            f"{name} must take {dimensions} coordinate(s), one argument each, and then optionally "
            f"the time, named t; it takes {signature}. The domain sets the number of coordinates."
        ) from None
    return timed


def call_at(
    function: UserFunction,
    point: Iterable[object],
    time: object,
    in_its_place: "UserFunction | None" = None,
) -> Any:
    """Call a coefficient, or a stand-in `in_its_place`. `time` is None for one that takes none."""
    called = function if in_its_place is None else in_its_place
    with np.errstate(all="ignore"):
        if time is None:
            return called(*point)
        if isinstance(function, Table):
            return called(*point, time)
        return called(*point, t=time)


def _plain(x: object) -> object:
    """As NumPy's own type."""
    if type(x) is Counting:
        return x.view(np.ndarray)
    return np.float64(x) if type(x) is Real else x


def _counting(self: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """Do as NumPy does, except that conditions add up to a number, where it would take `or`."""
    plain = list(map(_plain, inputs))
    if ufunc in (np.add, np.subtract, np.negative) and np.asarray(plain[0]).dtype == bool:
        plain[0] = np.asarray(plain[0], int)
        options.pop("out", None)
    if "out" in options:  # as in `a += b`, whose result may no longer fit an array of conditions
        options["out"] = tuple(map(np.asarray, options["out"]))
        if options["out"][0].dtype == bool and ufunc.__name__ in ("add", "multiply", "divide"):
            del options["out"]
    result = getattr(ufunc, method)(*plain, **options)
    if type(result) is np.float64:
        return Real(result)
    return np.asarray(result).view(Counting) if type(result) in (np.ndarray, np.bool_) else result


class Counting(np.ndarray):
    """An array, or a single condition, in which conditions count when they are added."""

    __array_ufunc__ = _counting

    def __index__(self) -> int:
        return int(self.item())

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.item())


class Real(np.float64):
    """A NumPy float whose conditions are `Counting`."""

    __array_ufunc__ = _counting
    __hash__ = np.float64.__hash__


def _staying_real(name: str) -> Callable[..., object]:
    """A NumPy float's operator, which goes through no ufunc, made to keep `Real` and `Counting`."""
    usual = getattr(np.float64, name)

    def operator(self: Real, *other: object) -> object:
        result = usual(np.float64(self), *(np.float64(x) if type(x) is Real else x for x in other))
        kind = type(result)
        if kind is np.bool_:
            return np.array(result).view(Counting)
        return Real(result) if kind is np.float64 else result

    return operator


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    for _form in (f"__{_name}__", f"__r{_name}__"):
        setattr(Real, _form, _staying_real(_form))
for _name in ("neg", "abs", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Real, f"__{_name}__", _staying_real(f"__{_name}__"))


def sample(name: str, function: UserFunction, point: np.ndarray, time: float | None) -> np.ndarray:
    """The real numbers that a coefficient gives at one point, or an error that names it."""
    try:
        given = call_at(function, map(Real, point), None if time is None else Real(time))
    except Exception as error:
        fault = BadCoefficient(f"{name} fails at {place(point, time)}: {error!r:.200}")
        raise fault.located(name, point, time) from error
    if isinstance(given, float):
        return np.array(given)
    refuse_units(name, given)
    try:
        value = np.asarray(given)
        if value.dtype.kind in "biuf" or (value.dtype == object and None not in value):
            return np.where(np.ma.getmask(given), np.nan, value.astype(float))
    except (TypeError, ValueError):  # NumPy could make no floats of it
        pass
    raise TypeError(f"{name} must return real numbers, not {given!r:.60}, at {place(point, time)}")
