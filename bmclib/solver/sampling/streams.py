"""The one place that hands out the ranges of path numbers.

A path's noise follows from the run's key and its number alone. The paths that count are numbered
from 0. Each kind of pilot run has a range of its own far above them, so that whatever it chooses is
independent of the noise in the answer.
"""

import enum

import numpy as np

from bmclib.checks import MAX_PATHS

_PER_SCRAMBLE = 2**32


class Pilot(enum.IntEnum):
    """The first number of each range."""

    BIAS = 2**54
    MET = 2**55
    REGRESSION = 2**56
    PACE = 2**57
    ESCAPE = 2**58
    CLOUD = 2**59
    MIXING = 2**60
    DIRECT = 2**61 - 1023  # its 1,024 paths end where the next range begins
    GUIDE = 2**61
    FIRST_STEP = 2**62
    IMPORTANCE = 2**62 + 2**33

    def numbers(self, n: int, batch: int = 0) -> np.ndarray:
        """For one of several batches of n paths each."""
        return self + batch * n + np.arange(n)


def first_of_batch(batch: int) -> int:
    """Of the paths that count, in a method with a `dt`."""
    return batch * MAX_PATHS


def first_of_scramble(scramble: int) -> int:
    """Of the paths that count, in `solve`. A pilot may add this to its own first number."""
    return scramble * _PER_SCRAMBLE
