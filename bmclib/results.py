"""Results that carry their errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .checks import read_places, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _freeze_arrays(result: Any) -> None:
    """Give a frozen dataclass read-only copies of its arrays, and plain numbers for scalars."""
    for each in fields(result):
        array = np.array(getattr(result, each.name))
        array.setflags(write=False)
        object.__setattr__(result, each.name, array if array.ndim else array.item())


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

    __module__ = "bmclib"  # the name that pickles hold, whichever file this is in

    value: Any  # `Any` spares a typed caller the question of float or array
    stderr: Any

    _PER_POINT: ClassVar[tuple[str, ...]] = ("value", "stderr")  # the last is the ± that is shown

    def __post_init__(self) -> None:
        _freeze_arrays(self)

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
        return np.array2string(numbers, separator=", ", formatter={"int": entry})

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

        An infinite error has no bar. Keywords go to Matplotlib's `errorbar`. Returns the axes,
        which by default are the current ones.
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
        return ax


@dataclass(frozen=True, eq=False)
class Histogram:
    """f averaged over equal bins, with any Jacobian as weight. Call it to read f at a point.

    Attributes
    ----------
    edges : array, shape (n_bins + 1,)
    centers, value, stderr, counts : arrays, shape (n_bins,)
        `counts` is the number of particles with any weight that ended in each bin.
    """

    __module__ = "bmclib"

    edges: np.ndarray
    value: np.ndarray
    stderr: np.ndarray
    counts: np.ndarray
    _correlation: np.ndarray = field(repr=False)  # of each bin's noise with the next one's

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    @property
    def centers(self) -> np.ndarray:
        return midpoints(self.edges)

    def plot(self, ax: "Axes | None" = None, **keywords: Any) -> "Axes":
        """Draw the bins as steps, with bars of one standard error.

        Keywords go to Matplotlib's `stairs`. Returns the axes, by default the current ones.
        """
        from matplotlib import pyplot  # too slow for `import bmclib`

        ax = ax or pyplot.gca()
        steps = ax.stairs(self.value, self.edges, **keywords)
        colour = "black" if steps.get_fill() else steps.get_edgecolor()
        return Estimate(self.value, self.stderr).plot(self.centers, ax, fmt="none", ecolor=colour)

    def __call__(self, x: ArrayLike) -> Estimate:
        """f at x: linear between the centres, and flat beyond the outer ones."""
        x = read_places(x, (-np.inf, np.inf))
        index = np.interp(x, self.centers, np.arange(len(self.value)))
        left, right = index.astype(int), np.ceil(index).astype(int)
        share = index - left
        # The error of a weighted sum of two correlated bins.
        a, b = (1 - share) * self.stderr[left], share * self.stderr[right]
        correlation = np.append(self._correlation, 0)[left]
        stderr = np.hypot(a + correlation * b, np.sqrt(1 - correlation**2) * b)
        value = np.interp(x, self.centers, self.value)
        # Under weights, a bin may hold thousands of particles and still owe its value to one.
        if (few := (self.counts[left] + self.counts[right] == 0) | (stderr > abs(value) / 2)).any():
            warn(
                f"no particle, or too few, ended near x = {x[few][0]:g}, so stderr cannot be "
                "trusted. Use the backward method, or many more paths."
            )
        return Estimate(value, stderr)


def midpoints(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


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
