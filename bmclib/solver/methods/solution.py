"""`Solution`: the result of `solve` and `expectation`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bmclib.results import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Estimate):
    """An `Estimate` from `solve` or `expectation`. It prints with `error`.

    Attributes
    ----------
    error
        A 95% bound on the noise and the time-step bias together, converged or not. It is
        infinite where no bound could be given, and `value` is then NaN.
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

    def __format__(self, spec: str) -> str:
        return super().__format__(spec) + ("" if self.converged else ", not converged")

    def plot(self, x: ArrayLike, ax: "Axes | None" = None, **keywords: Any) -> "Axes":
        """As for an `Estimate`. A point that has a value but did not converge is crossed out."""
        ax = super().plot(x, ax, **keywords)
        if (doubtful := ~self._converged_at.ravel()).any():
            places, values = np.ravel(x)[doubtful], np.ravel(self.value)[doubtful]
            ax.plot(places, values, "kx", ms=12, zorder=3, label="not converged")
        return ax

    def _with_flags(self, converged_at: np.ndarray) -> Self:
        """The same, knowing at which of its points it has converged."""
        flagged = replace(self, converged=bool(converged_at.all()))
        object.__setattr__(flagged, "_flags", converged_at)
        return flagged
