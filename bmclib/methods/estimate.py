"""Results that carry their errors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._sampling.average import Averages

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A Monte-Carlo result: floats for one point, else read-only arrays shaped like the points.

    `float(f)` is the value of one point, `f"{f:.3g}"` formats the value and its error, and `f[k]`
    picks points as NumPy would.

    Attributes
    ----------
    value
        The mean over the paths.
    stderr
        Its standard error, which leaves out the time-step bias. NaN for a single path.
    """

    value: Any  # `Any` spares a typed caller the question of float or array
    stderr: Any

    _PER_POINT: ClassVar[tuple[str, ...]] = ("value", "stderr")  # the last is the ± that is shown
    _converged_at: ClassVar[Any] = True

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"

    def __format__(self, spec: str) -> str:
        values, errors = np.broadcast_arrays(self.value, self._shown_error)

        def entry(k: Any) -> str:
            value, error = float(values.flat[k]), float(errors.flat[k])
            return f"{value:{spec}} ± {error:{spec}}" if spec else rounded(value, error)

        numbers = np.arange(values.size).reshape(values.shape)
        text = np.array2string(numbers, separator=", ", formatter={"int": entry})
        return text if np.all(self._converged_at) else f"{text}, not converged"

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError("only one point converts to a float; pick one, or use .value")
        return float(np.ravel(self.value)[0])

    # There is no __len__, with which np.array([f, g]) would take the results apart.
    def __getitem__(self, index: Any) -> Self:
        self._check_many()
        return replace(self, **{name: getattr(self, name)[index] for name in self._PER_POINT})

    def __iter__(self) -> Iterator[Self]:
        self._check_many()
        return (self[k] for k in range(len(self.value)))

    def _check_many(self) -> None:
        if not np.ndim(self.value):
            raise TypeError("this result is of one point, and has no others to pick from")

    @property
    def _shown_error(self) -> Any:
        return getattr(self, self._PER_POINT[-1])

    def plot(self, x: ArrayLike, ax: "Axes | None" = None, **keywords: Any) -> "Axes":
        """Draw the values against `x`, with bars of the ± that they print with.

        A point that did not converge is crossed out, and an infinite error has no bar. Keywords go
        to Matplotlib's `errorbar`. Returns the axes, which by default are the current ones.
        """
        from matplotlib import cbook, lines, pyplot  # too slow for `import bmclib`

        if np.ndim(self.value) > 1 or np.size(x) != np.size(self.value):
            raise ValueError(
                f"plot takes one x for each of a row of points, but x has the shape {np.shape(x)} "
                f"and the result {np.shape(self.value)}; pick a row, or one coordinate"
            )
        ax = ax or pyplot.gca()
        x, values, errors = map(np.ravel, (x, self.value, self._shown_error))
        look: dict[str, Any] = {} if "fmt" in keywords else {"marker": "o", "linestyle": "none"}
        look |= cbook.normalize_kwargs({"elinewidth": 0.8} | keywords, lines.Line2D)
        ax.errorbar(x, values, np.where(np.isinf(errors), np.nan, errors), **look)
        if (doubtful := ~np.broadcast_to(self._converged_at, x.shape)).any():
            ax.plot(x[doubtful], values[doubtful], "kx", ms=12, zorder=3, label="not converged")
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Estimate):
    """An `Estimate` from `solve` or `expectation`. It prints with `error`.

    Attributes
    ----------
    error
        A 95% bound on the noise and the time-step bias together, converged or not. It is
        infinite where no bound could be given.
    converged : bool
        Whether `error` met the tolerance at every point. `f[k].converged` tells of point k.
    steps : int
        The path steps that the call took, pilots included. None in a result stored with 1.0.0.
    guide : function
        For one point, the guide that steered its paths, and otherwise None.
    """

    error: Any
    converged: bool
    steps: int | None = None
    guide: Callable[..., Any] | None = None

    _PER_POINT = ("value", "stderr", "error")
    _flags: ClassVar[Any] = False  # by point. No field, and absent from earlier releases' results

    @property
    def _converged_at(self) -> np.ndarray:
        return np.full(np.shape(self.value), self.converged or self._flags)

    def __getitem__(self, index: Any) -> Self:
        return super().__getitem__(index)._with_flags(self._converged_at[index])

    def _with_flags(self, converged_at: np.ndarray) -> Self:
        """The same, knowing at which of its points it has converged."""
        flagged = replace(self, converged=bool(converged_at.all()))
        object.__setattr__(flagged, "_flags", converged_at)
        return flagged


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
    digits = max(exponent - last, 0)
    return f"({value / unit:.{digits}f} ± {error / unit:.{digits}f})e{exponent}"
