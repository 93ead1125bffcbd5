"""From uniform to normal numbers: SciPy's `ndtri` as a polynomial, which can be vectorised.

With w = −ln 4u(1 − u), the quantile over 2u − 1 is smooth in √(4 + w), in the centre and in the
tails alike. The fit is good to 2e-10, which is finer than the Sobol points that it is used on.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from .elementary import log, polynomial
from .native import entry_point

_MIDDLE, _HALF_RANGE = 3.5, 1.5  # of √(4 + w), for u between 2⁻³¹ and 1 − 2⁻³¹


def _ratio(y: Any) -> Any:
    """The quantile over 2u − 1, where y is √(4 + w) scaled to [−1, 1]."""
    w = (_MIDDLE + _HALF_RANGE * y) ** 2 - 4
    centred = np.sqrt(-np.expm1(-w))
    return -ndtri(np.exp(-w) / (2 + 2 * centred)) / centred


_FIT = chebyshev.cheb2poly(chebyshev.chebinterpolate(_ratio, 23)).tolist()
_even, _odd = polynomial(_FIT[::2]), polynomial(_FIT[1::2])  # two short chains, which overlap


@entry_point
def make_normal(u: np.ndarray) -> None:
    """Replace each number of a flat array by its normal quantile."""
    for i in range(len(u)):
        y = (math.sqrt(4.0 - log(4.0 * u[i] * (1.0 - u[i]))) - _MIDDLE) * (1 / _HALF_RANGE)
        u[i] = (2.0 * u[i] - 1.0) * (_even(y * y) + y * _odd(y * y))
