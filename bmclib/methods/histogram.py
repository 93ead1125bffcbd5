"""`Histogram`: the forward method's binned solution."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import midpoints
from ..problem.checks import real_array
from ..problem.errors import warn
from .estimate import Estimate, freeze_arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Histogram:
    """f averaged over equal bins, with the Jacobian as weight. Call it to read f at a point.

    Attributes
    ----------
    edges : array, shape (n_bins + 1,)
    centers, value, stderr, counts : arrays, shape (n_bins,)
        `counts` is the number of particles with any weight that ended in each bin.
    """

    edges: np.ndarray
    value: np.ndarray
    stderr: np.ndarray
    counts: np.ndarray
    _correlation: np.ndarray = field(repr=False)  # of each bin's noise with the next one's

    def __post_init__(self) -> None:
        freeze_arrays(self)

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
        x = real_array("x", x)
        if np.isnan(x).any():
            raise ValueError("x must not be NaN")
        index = np.interp(x, self.centers, np.arange(len(self.value)))
        left, right = np.floor(index).astype(int), np.ceil(index).astype(int)
        share = index - left
        if (empty := self.counts[left] + self.counts[right] == 0).any():
            warn(
                f"no particle ended near x = {x[empty][0]:g}, so 0 ± 0 says only that f is too "
                "small for this run to see. Use bmclib.solve, or many more paths."
            )
        # The error of a weighted sum of two correlated bins.
        a, b = (1 - share) * self.stderr[left], share * self.stderr[right]
        correlation = np.append(self._correlation, 0)[left]
        stderr = np.hypot(a + correlation * b, np.sqrt(1 - correlation**2) * b)
        return Estimate((1 - share) * self.value[left] + share * self.value[right], stderr)
