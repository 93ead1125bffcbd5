"""Turning arguments into clean numbers, or into errors that name them. And warnings."""

import math
import numbers
import sys
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

MAX_STEPS = 10**9  # per path
MAX_PATHS = 10**13  # per point, or in one launch of the forward method
MAX_BINS = 10**6

# What `numpy.random.default_rng` takes.
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator


class AccuracyWarning(UserWarning):
    """The result may be further from the truth than its stated error."""

    __module__ = "bmclib"


def warn(message: str, kind: type[Warning] = AccuracyWarning) -> None:
    """Warn at the first caller outside the library."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bmclib."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, kind, stacklevel=level)


def all_finite(values: ArrayLike) -> bool:
    return bool(np.isfinite(values).all())


def refuse_units(name: str, value: object) -> None:
    """NumPy would strip the units of Pint, Astropy and their like, and keep the bare number."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            refuse_units(name, item)
    for kind in "units", "unit":
        if not isinstance(unit := getattr(value, kind, None), str | None):
            raise TypeError(f"{name} has units ({unit}); give plain numbers, all in one system")


def real_array(name: str, value: object) -> np.ndarray:
    """A float64 copy of real numbers, which may still be NaN or infinite."""
    refuse_units(name, value)
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except ValueError:  # NumPy's refusal of a ragged list
        array = np.array(None)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    return array.astype(float)


def as_typed(name: str, value: object) -> np.ndarray:
    """As `real_array`, but a float32 0.01 is read as 0.01, so its rounding never adds a step."""
    array = real_array(name, value)
    given = np.asarray(value)
    # The codes of half and single precision, in either byte order
    return given.astype(str).astype(float) if given.dtype.char in "ef" else array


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


def read_span(
    name: str, given: ArrayLike | None, domain: tuple[float, float]
) -> tuple[float, float]:
    """A finite interval of the domain; the whole of it for None."""
    span = interval(name, domain if given is None else given)
    if not all_finite(span):
        raise ValueError(f"give {name} as a finite pair (low, high); it cannot be unbounded here")
    return tuple(read_places(span, domain, name).tolist())


def read_bins(n_bins: float, window: ArrayLike | None, domain: tuple[float, float]) -> np.ndarray:
    """The edges of equal bins."""
    return np.linspace(*read_span("window", window, domain), count("n_bins", n_bins, MAX_BINS) + 1)


def read_times(t: ArrayLike, forever: bool = False) -> np.ndarray:
    """With `forever`, they may be infinite."""
    times = as_typed("t", t)
    if not ((times >= 0) & (forever | np.isfinite(times))).all():
        raise ValueError(f"t must be {'' if forever else 'finite and '}at least 0, not {t!r:.60}")
    return times


def read_places(x: ArrayLike, domain: tuple[float, float], name: str = "x") -> np.ndarray:
    """Places that miss the domain only by rounding are put on its edge. Others raise."""
    places = real_array(name, x)
    if not all_finite(places):
        raise ValueError("x must be finite, but holds NaN or infinity")
    inside = np.asarray(places.clip(*domain))
    rounding = 1e-6 if np.asarray(x).dtype == np.float32 else 1e-12
    scale = max(filter(math.isfinite, map(abs, domain)), default=0)
    if (outside := abs(places - inside) > (rounding * scale or 1e-15)).any():
        raise ValueError(f"{name} = {places[outside][0]:.6g} lies outside the domain {domain}")
    return inside


def count_steps(t: float, dt: float) -> int:
    """The fewest equal steps, none longer than `dt` but for rounding, that end on `t`."""
    steps = float(t) / dt * (1 - 1e-12)
    if steps > MAX_STEPS:
        raise ValueError(
            f"dt = {dt:g} needs {steps:.3g} steps to reach t = {t:g}, over the limit of "
            f"{MAX_STEPS:,}; use a larger dt"
        )
    return math.ceil(steps)


def read_key(rng: Seed | None) -> np.ndarray:
    """The four words from which all random numbers of a run follow."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer of at least 0 or a NumPy Generator, not {rng!r:.60}"
        ) from None
    return generator.integers(2**64, size=4, dtype=np.uint64)
