"""The solver's exceptions and warnings. To a user each exception is a `ValueError`.

They have classes of their own so that `solve`, which recovers from some of them, never takes a bug
for one.
"""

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


class SlowCoefficient(UserWarning):
    """A function could not be compiled. The result is as good, but takes longer."""


def place(point: ArrayLike, time: float | None = None) -> str:
    """A point and a time as an error message gives them."""
    coordinates = ", ".join(f"{x:.6g}" for x in np.atleast_1d(point))
    where = f"x = ({coordinates})" if np.size(point) > 1 else f"x = {coordinates}"
    return where if time is None else f"{where}, t = {time:.6g}"
