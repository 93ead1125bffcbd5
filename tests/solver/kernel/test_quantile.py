import numpy as np
from scipy.special import ndtri

from bmclib.solver.kernel.quantile import make_normal


def test_matches_scipy_wherever_a_sobol_point_can_lie():
    low = np.r_[np.geomspace(2.0**-31, 0.5, 10_000), np.linspace(0.001, 0.5, 10_000)]
    numbers = np.r_[low, 1 - low]
    expected = ndtri(numbers)
    make_normal(numbers)
    np.testing.assert_allclose(numbers, expected, rtol=0, atol=3e-10)
