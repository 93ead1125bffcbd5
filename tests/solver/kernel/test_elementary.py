import numpy as np
import pytest
from cases import compiled

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, -1.0, 1.0, 709.7, 710, -745, -800]


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh"])
def test_matches_numpy(name):
    random = np.random.default_rng(0)
    x = random.standard_normal(100_000) * 10 ** random.uniform(-9, 5, 100_000)
    x = np.r_[x, SPECIAL, np.pi * np.arange(9) / 2]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    found = compiled(getattr(np, name), x)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-320)


def test_power_matches_numpy():
    grids = np.meshgrid([0, 0.3, 1, 7.0, -2.0, np.nan], [0, 0.5, 1, 1.5, 2, 3, -3, -2, 2.7, -0.4])
    x, y = (grid.ravel() for grid in grids)
    with np.errstate(all="ignore"):
        expected = x**y
    found = compiled(lambda x, y: x**y, x, y)[0]
    fixed = [compiled(lambda x, b=b: x**b, [a])[0, 0] for a, b in zip(x, y)]
    np.testing.assert_allclose(fixed, expected, rtol=1e-14)
    np.testing.assert_allclose(found, expected, rtol=1e-14)
