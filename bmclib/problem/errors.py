"""The library's exceptions and warnings. To a user each exception is a `ValueError`.

They have classes of their own so that `solve`, which recovers from some of them, never takes a bug
for one.
"""

import sys
import warnings

import numpy as np
from numpy.typing import ArrayLike


class NumericalFailure(ValueError):
    """A walk or a fit could not go on. A pilot run may meet one, and try something else."""


class BadCoefficient(NumericalFailure):
    """The coefficient called `name` raised, or is not valid, at the place and the time `at`."""

    name: str | None = None
    at: tuple[np.ndarray, float] | None = None

    def located(self, name: str, point: ArrayLike, time: float | None) -> "BadCoefficient":
        self.name = name
        self.at = np.array(point, float), float(time or 0)
        return self


class UnstableStep(NumericalFailure):
    """Paths or their weights ran away to infinity, which shorter steps may cure."""


class FailedGuide(NumericalFailure):
    """A guide could not be fitted, or its paths did worse than their pilots promised."""


class AccuracyWarning(UserWarning):
    """The result may be further from the truth than its stated error."""


class SlowCoefficient(UserWarning):
    """A function could not be compiled. The result is as good, but takes longer."""


def warn(message: str, kind: type[Warning] = AccuracyWarning) -> None:
    """Warn at the first caller outside the library."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bmclib."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, kind, stacklevel=level)
