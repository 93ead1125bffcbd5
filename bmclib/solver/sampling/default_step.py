"""Holding the default `dt` to its promise: a bias below the noise, or below 0.5%.

The same Brownian paths are walked with a step and with `COARSER` times that. The change between
the two is three times the bias of the shorter step if that is of first order, and equal to it if
it is of order 1/2.
"""

import numpy as np

from .time_grid import TimeGrid

COARSER = 4
_BIAS = 0.005  # of the value
_CHANGE = 1.5  # times the bias that is allowed, for an order between those two
_CLEAR = 2.5  # standard errors by which the change must miss that, to either side
_MOST_STEPS = 3e9  # of a point whose step is shortened twice; then the user is to decide to wait


def excess_of(
    change: np.ndarray, noise: np.ndarray, value: np.ndarray, stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most by which a bias is too large, as a factor. Quantities lie last.

    `noise` is the standard error of the `change`, and `stderr` that which the result will have.
    """
    rounding = 1e-9 * abs(value).max(axis=-1, keepdims=True) + 1e-300
    allowed = _CHANGE * np.fmax(_BIAS * abs(value) + rounding, stderr)
    least, most = ((abs(change) + way * _CLEAR * noise) / allowed for way in (-1, 1))
    return np.nan_to_num(least).max(axis=-1), np.nan_to_num(most).max(axis=-1)


def shortened(factor: int, excess: float, usual: TimeGrid, paths: int, where: str) -> int:
    """The next factor by which to divide the `usual` steps. Raises if that would take too long."""
    factor *= COARSER ** int(np.ceil(np.log(excess) / np.log(COARSER)))
    if factor > COARSER and factor * usual.cost * paths > _MOST_STEPS:
        raise ValueError(
            f"the default dt = {usual.dt:.2g} leaves a bias of over {_BIAS:.1%} {where}. Use "
            f"bmclib.solve, or give a dt: it may take {usual.dt / factor:.1g} or less"
        )
    return factor
