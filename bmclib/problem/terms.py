"""One coefficient in a uniform shape, whichever way the user gave it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import number, place
from .jit import cannot_compile
from .snapshot import snapshot
from .table import Table, check_covers
from .walls import Box


@dataclass(frozen=True)
class Component:
    """One of the numbers that a function returns."""

    function: Any  # a snapshot
    timed: bool
    index: tuple[int, ...]


@dataclass(frozen=True)
class Term:
    name: str
    shape: tuple[int, ...]
    entries: tuple[float | Component, ...]  # row by row

    @property
    def varies(self) -> bool:
        return any(isinstance(entry, Component) for entry in self.entries)

    @property
    def timed(self) -> bool:
        return any(isinstance(entry, Component) and entry.timed for entry in self.entries)

    def __bool__(self) -> bool:
        return any(self.entries)


def takes_time(name: str, function: Callable[..., Any], dimensions: int) -> bool:
    """Whether a function has `t` after its coordinates. Raises if it has other arguments."""
    if isinstance(function, Table):
        if len(function._axes) not in (dimensions, dimensions + 1):
            raise ValueError(f"{name} is a {function}, but the domain has {dimensions} axes")
        return len(function._axes) > dimensions
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):  # built in
        return False
    timed = "t" in signature.parameters and list(signature.parameters).index("t") >= dimensions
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


def checked(name: str, given: Any, box: Box) -> Any:
    """A coefficient as floats, functions and nested tuples of them, checked as far as can be."""
    if isinstance(given, Table):
        takes_time(name, given, len(box))
        for axis, (low, high) in enumerate(box):
            check_covers(name, given, axis, low, high)
        if given._values.ndim == len(given._axes):
            return given
        parts = np.moveaxis(given._values, len(given._axes), 0)
        return tuple(checked(name, Table(given._axes, part), box) for part in parts)
    if callable(given):
        takes_time(name, given, len(box))
        return given
    if isinstance(given, list | tuple) or np.ndim(given):
        return tuple(checked(name, part, box) for part in given)
    try:
        return number(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a number, a function or a Table, not {given!r:.60}"
        ) from None


def interior_point(box: Box) -> np.ndarray:
    """A point of the domain where a coefficient is unlikely to be special."""
    low, high = np.array(box).T
    near = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 1, 0))
    return near + 0.618 * np.where(np.isfinite(high - low), high - low, 1)


def call_plain(function: Callable[..., Any], point: Any, time: float | None) -> Any:
    """Call a coefficient as Python; `time` is None for one that takes none."""
    with np.errstate(all="ignore"):
        if time is None or isinstance(function, Table):
            return function(*point, *[time] * (time is not None))
        return function(*point, t=time)


def sample(name: str, function: Callable[..., Any], point: Any, time: float | None) -> np.ndarray:
    """The real numbers that a coefficient gives at one point, or an error that names it."""
    try:
        value = np.asarray(call_plain(function, point, time))
    except Exception as error:
        raise ValueError(f"{name} fails at {place(point, time)}: {error!r:.200}") from error
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return real numbers, not {value.tolist()!r:.60}")
    return value


def term(name: str, given: Any, box: Box, end: float) -> Term:
    """Freeze a `checked` coefficient for a run over the times from 0 to `end`."""
    if isinstance(given, float):
        return Term(name, (), (given,))
    if isinstance(given, tuple):
        parts = [term(name, part, box, end) for part in given]
        if len({part.shape for part in parts}) != 1:
            raise ValueError(f"the rows of {name} must all have the same length")
        entries = tuple(entry for part in parts for entry in part.entries)
        return Term(name, (len(parts), *parts[0].shape), entries)

    timed, point = takes_time(name, given, len(box)), interior_point(box)
    if timed and isinstance(given, Table):
        check_covers(name, given, len(box), 0, end, "time t")
    time = (0.618 * end if np.isfinite(end) else 1.0) if timed else None
    shape = sample(name, given, point, time).shape
    try:
        frozen = snapshot(given, len(box), timed)
    except Exception as error:
        raise cannot_compile(name, error) from None
    return Term(name, shape, tuple(Component(frozen, timed, i) for i in np.ndindex(shape)))


def check_shape(coefficient: Term, dimensions: int) -> None:
    d, shape = dimensions, coefficient.shape
    if coefficient.name == "diffusion":
        fits, wanted = shape in ((), (d,), (d, d)), f"a number, {d} numbers or {d} rows of {d}"
    elif coefficient.name == "velocity":
        fits, wanted = (
            shape == (d,) or (shape == () and (d == 1 or not coefficient)),
            f"{d} numbers",
        )
    else:
        fits, wanted = shape == (), "one number"
    if not fits:
        raise ValueError(
            f"{coefficient.name} must give {wanted if d > 1 else 'one number'} on a domain of "
            f"{d} dimension(s), but gives shape {shape}"
        )
