"""Turning arguments into clean numbers, or into errors that name them."""

import math
import numbers
from typing import Any

import numpy as np


def refuse_units(name: str, value: Any) -> None:
    """NumPy would strip the units of Pint, Astropy and their like, and keep the bare number."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            refuse_units(name, item)
    for unit in (getattr(value, "units", None), getattr(value, "unit", None)):
        if not isinstance(unit, str | None):
            raise TypeError(
                f"{name} has units ({unit}); give plain numbers, all in one system of units"
            )


def real_array(name: str, value: Any) -> np.ndarray:
    """A float64 copy of real numbers, which may still be NaN or infinite."""
    refuse_units(name, value)
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    return array.astype(float)


def as_typed(name: str, value: Any) -> np.ndarray:
    """As `real_array`, but a float32 0.01 is read as 0.01, so its rounding never adds a step."""
    array, given = real_array(name, value), np.asarray(value)
    short = given.dtype.kind == "f" and given.itemsize < 8
    return given.astype(str).astype(float) if short else array


def number(
    name: str, value: Any, *, at_least: float = -math.inf, above: float = -math.inf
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


def count(name: str, value: Any, limit: float) -> int:
    """A whole number from 1 to `limit`; 2e5 is one."""
    result = number(name, value, at_least=1)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, not {result}")
    if result > limit:
        raise ValueError(f"{name} = {result:g} is over the limit of {limit:,.0f}; use fewer")
    return int(result)


def interval(name: str, value: Any) -> tuple[float, float]:
    """A pair (low, high), whose ends may be infinite."""
    pair = real_array(name, value)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {value!r:.60}")
    return float(pair[0]), float(pair[1])


def place(point: Any, time: float | None = None) -> str:
    """A point and a time as an error message gives them."""
    coordinates = ", ".join(f"{x:.6g}" for x in np.atleast_1d(point))
    where = f"x = ({coordinates})" if np.size(point) > 1 else f"x = {coordinates}"
    return where if time is None else f"{where}, t = {time:.6g}"


def check_shape(name: str, shape: tuple[int, ...], d: int, is_zero: bool = False) -> None:
    """Raise unless a coefficient of this name may have this shape in d dimensions."""
    if name == "diffusion":
        fits, wanted = shape in ((), (d,), (d, d)), f"a number, {d} numbers or {d} rows of {d}"
    elif name == "noise":
        fits = len(shape) < 3 and shape[:1] in ((), (d,))
        wanted = f"a number, {d} numbers or {d} rows of any one length"
    elif name in ("velocity", "drift"):
        fits, wanted = shape == (d,) or (not shape and (d == 1 or is_zero)), f"{d} numbers"
    else:
        fits, wanted = shape == (), "one number"
    if not fits:
        wanted = wanted if d > 1 else "one number" + " or one row" * (name == "noise")
        raise ValueError(
            f"{name} must give {wanted} on a domain of {d} dimension(s), but gives shape {shape}"
        )
