"""Turning arguments into clean numbers, or into errors that name them."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def refuse_units(name: str, value: object) -> None:
    """NumPy would strip the units of Pint, Astropy and their like, and keep the bare number."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        refuse_units(name, list(value.flat))
    elif isinstance(value, list | tuple):
        for item in value:
            refuse_units(name, item)
    for unit in (getattr(value, "units", None), getattr(value, "unit", None)):
        if not isinstance(unit, str | None):
            raise TypeError(
                f"{name} has units ({unit}); give plain numbers, all in one system of units"
            )


def real_array(name: str, value: object) -> np.ndarray:
    """A float64 copy of real numbers, which may still be NaN or infinite."""
    refuse_units(name, value)
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except ValueError:  # NumPy's refusal of a ragged list
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    return array.astype(float)


def as_typed(name: str, value: object) -> np.ndarray:
    """As `real_array`, but a float32 0.01 is read as 0.01, so its rounding never adds a step."""
    array = real_array(name, value)
    given = np.asarray(value)
    single = given.dtype.kind == "f" and given.itemsize < 8
    return given.astype(str).astype(float) if single else array


def number(
    name: str, value: object, *, at_least: float = -math.inf, above: float = -math.inf
) -> float:
    """One finite number."""
    array = as_typed(name, value)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not an array")
    result = float(array)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, not {result:g}")
    if result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {result:g}")
    return result


def count(name: str, value: object, limit: float) -> int:
    """A whole number from 1 to `limit`; 2e5 is one."""
    result = number(name, value, at_least=1)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, not {result}")
    if result > limit:
        raise ValueError(f"{name} = {result:g} is over the limit of {limit:,.0f}; use fewer")
    return int(result)


def interval(name: str, value: object) -> tuple[float, float]:
    """A pair (low, high), whose ends may be infinite."""
    pair = real_array(name, value)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {value!r:.60}")
    return float(pair[0]), float(pair[1])


def place(point: ArrayLike, time: float | None = None) -> str:
    """A point and a time as an error message gives them."""
    coordinates = ", ".join(f"{x:.6g}" for x in np.atleast_1d(point))
    where = f"x = ({coordinates})" if np.size(point) > 1 else f"x = {coordinates}"
    return where if time is None else f"{where}, t = {time:.6g}"


def common_shape(name: str, shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The shape of a list whose items have these shapes."""
    if len(set(shapes)) != 1:
        raise ValueError(f"the rows of {name} must all have the same length")
    return len(shapes), *shapes[0]


def check_shape(name: str, shape: tuple[int, ...], d: int, is_zero: bool = False) -> None:
    """Raise unless a coefficient of this name may have this shape in d dimensions.

    A vector may be given as one number only if that `is_zero`, or in one dimension.
    """
    if name == "diffusion":
        fits = shape in ((), (d,), (d, d))
        wanted = f"a number, {d} numbers or {d} rows of {d}"
    elif name == "noise":
        fits = len(shape) < 3 and shape[:1] in ((), (d,))
        wanted = f"a number, {d} numbers or {d} rows of any one length"
    elif name in ("velocity", "drift"):
        fits = shape == (d,) or (not shape and (d == 1 or is_zero))
        wanted = f"{d} numbers"
    else:
        fits = not shape
        wanted = "one number"
    if d == 1:
        wanted = "one number or one row" if name == "noise" else "one number"
    if not fits:
        raise ValueError(
            f"{name} must give {wanted} on a domain of {d} dimension(s), but gives shape {shape}"
        )
