"""Results that carry their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._sampling.average import Averages


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A Monte-Carlo result: floats for one point, else read-only arrays shaped like the points.

    Attributes
    ----------
    value
        The mean over the paths.
    stderr
        Its standard error, which leaves out the time-step bias. NaN for a single path.
    """

    value: Any  # `Any` spares a typed caller the question of float or array
    stderr: Any

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def __str__(self) -> str:
        return _rounded_array(self.value, self.stderr)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Estimate):
    """An `Estimate` from `solve` or `expectation`. It prints with `error`.

    Attributes
    ----------
    error
        A 95% bound on the noise and the time-step bias together, converged or not. It is
        infinite where no bound could be given.
    converged : bool
        Whether `error` met the tolerance at every point.
    steps : int
        The path steps that the call took, pilots included. None in a result stored with 1.0.0.
    guide : function
        For one point, the guide that steered its paths, and otherwise None.
    """

    error: Any
    converged: bool
    steps: int | None = None
    guide: Callable[..., Any] | None = None

    def __str__(self) -> str:
        return _rounded_array(self.value, self.error) + (
            "" if self.converged else ", not converged"
        )


def estimate_of(
    found: Averages, columns: int | slice | np.ndarray, shape: tuple[int, ...]
) -> Estimate:
    """Of some of a run's quantities, in the shape that the caller expects."""
    return Estimate(*(each[:, columns].reshape(shape) for each in (found.mean, found.stderr)))


def freeze_arrays(result: Any) -> None:
    """Give a frozen dataclass read-only copies of its arrays, and plain numbers for scalars."""
    for field in fields(result):
        array = np.array(getattr(result, field.name))
        array.setflags(write=False)
        object.__setattr__(result, field.name, array if array.ndim else array.item())


def rounded(value: float, error: float) -> str:
    """`value ± error`, to the second digit of the error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g} ± {error:g}"
    # The powers of ten of the last digit shown, and of the first. A double has 16 digits.
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(last, size - 15)
    if -3 <= size <= 5 and last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    exponent = max(size, -307)  # a lower power of ten would lose digits itself
    unit = 10.0**exponent
    digits = max(size - last, 0)
    return f"({value / unit:.{digits}f} ± {error / unit:.{digits}f})e{exponent}"


def _rounded_array(value: np.ndarray, error: np.ndarray) -> str:
    """As NumPy prints an array, with each entry `rounded`."""
    if np.ndim(value) == 0:
        return rounded(float(value), float(error))
    value, error = np.broadcast_arrays(value, error)
    return np.array2string(
        np.arange(value.size).reshape(value.shape),
        separator=", ",
        formatter={"int": lambda i: rounded(value.flat[i], error.flat[i])},
    )
