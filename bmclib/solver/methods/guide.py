"""The guide that `solve` used, as a function for its caller: the log of an importance function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import real_array

from ..model.model import Model
from ..problem.walls import Box
from ..symbolic.expression import Formula
from ..symbolic.loop import Loop, LoopDomain


@dataclass(frozen=True, repr=False)
class Guide:
    """Roughly log f where the paths went, and a constant if they were not steered.

    It takes one number or array per coordinate, and then `t`. By default that is the time at
    which the answer was asked for: the end for `solve`, and 0 for `expectation`.
    """

    _formula: Formula
    _box: Box
    _end: float
    _turned: bool = False  # its formula counts the time left

    @classmethod
    def of(cls, model: Model | None, dimensions: int) -> "Guide":
        """The guide of a model's paths. There is no model for a point that needed no path."""
        if model is None:
            return cls(0, ((-np.inf, np.inf),) * dimensions, 0.0)
        return cls(model.dynamics.transform.guide, model.box, model.end, model.time_reversed)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code cannot be pickled, and is made again on the first call."""
        return {name: value for name, value in vars(self).items() if name != "_loop"}

    def __repr__(self) -> str:
        return f"Guide({len(self._box)} coordinate(s), t up to {self._end:g})"

    @cached_property
    def _loop(self) -> Loop:
        return Loop.of_values([self._formula], (), LoopDomain(self._box, self._box))

    def __call__(self, *coordinates: ArrayLike, t: ArrayLike | None = None) -> np.ndarray | float:
        d = len(self._box)
        if t is None and len(coordinates) == d:
            t = 0 if self._turned else self._end
        given = coordinates if t is None else (*coordinates, t)
        if len(given) != d + 1:
            raise TypeError(f"this guide takes {d} coordinate(s), and then optionally t")
        *x, times = (real_array("a guide's argument", a) for a in given)
        own_times = times.clip(0, self._end)
        if self._turned:
            own_times = self._end - own_times
        return self._loop.read(self._loop.filled, x, own_times)[0]
