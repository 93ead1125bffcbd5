"""A Legendre series at many points, which short runs of the paper's problem spend their time on."""

import numpy as np

from .block import LANES
from .native import entry_point


def legendre_sum(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Σ c_l P_l(x)"""
    total = np.zeros(len(x))
    _clenshaw(coefficients, x, total, np.empty(LANES))
    return total


@entry_point
def _clenshaw(
    coefficients: np.ndarray, x: np.ndarray, total: np.ndarray, following: np.ndarray
) -> None:
    """Clenshaw's recurrence, a block of points at a time. `following` is room for one block."""
    for first in range(0, len(x), LANES):
        part, current = x[first : first + LANES], total[first : first + LANES]
        following[:] = 0.0
        for n in range(len(coefficients) - 1, -1, -1):
            c, up, down = coefficients[n], (2 * n + 1) / (n + 1), (n + 1) / (n + 2)
            for i in range(len(part)):
                new = c + up * part[i] * current[i] - down * following[i]
                following[i] = current[i]
                current[i] = new
