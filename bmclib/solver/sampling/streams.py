"""The one place that hands out the ranges of path numbers.

A path's noise follows from the run's key and its number alone. The paths that count are numbered
from 0. Each kind of pilot run has a range of its own far above them, so that whatever it chooses is
independent of the noise in the answer.
"""

import enum

import numpy as np

from bmclib.checks import MAX_PATHS

_PER_SCRAMBLE, _PER_PILOT = 2**32, 2**59


class Pilot(enum.IntEnum):
    """The kinds of pilot run, each with a range of its own."""

    BIAS, MET, REGRESSION, PACE, ESCAPE, CLOUD = range(1, 7)
    MIXING, DIRECT, GUIDE, FIRST_STEP, IMPORTANCE = range(7, 12)

    def numbers(self, n: int, batch: int = 0) -> np.ndarray:
        """For one of several batches of n paths each."""
        return self * _PER_PILOT + batch * n + np.arange(n)


def first_of_batch(batch: int) -> int:
    """Of the paths that count, in a method with a `dt`."""
    return batch * MAX_PATHS


def first_of_scramble(scramble: int) -> int:
    """Of the paths that count, in `solve`. A pilot may add this to its own first number."""
    return scramble * _PER_SCRAMBLE
