import pytest
from reference import F0

import bmclib as bmc
from bmclib.paper.algebra import binned, error_constant


def test_binning_alone():
    exact = lambda x: bmc.lorentz.exact(x, 0.1)
    found = [binned(exact, n)(-0.9).value / F0 - 1 for n in (1, 2, 5, 10, 20, 50, 100)]
    assert found == pytest.approx(
        [-0.718, -0.474, -0.151, 3.908e-3, 3.908e-3, 1.563e-4, 1.563e-4], rel=4e-3
    )


def test_two_routes_to_the_constant_of_eq_7():
    limit = bmc.lorentz.walk(bmc.lorentz.milstein).noise_free(0.1, dt=1e-4)
    by_grid = (limit.backward(-0.9) - F0) / 1e-4
    by_expansion = error_constant("milstein", -0.9, 0.1, -0.9, 0.1)
    assert [by_grid, by_expansion] == pytest.approx([-0.3125 * F0] * 2, rel=1e-3)
