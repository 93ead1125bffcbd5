"""The solver against the core's own loop, and against a grid."""

import numpy as np
import pytest
from cases import FRICTION, LORENTZ, friction

import bmclib as bmc
from bmclib.paper.galerkin import grid_solution


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_the_two_loops_walk_the_same_paths(scheme):
    walk, x = bmc.lorentz.walk(getattr(bmc.lorentz, scheme)), [-1, -0.9, 0.5]
    run = {"dt": 0.007, "n_paths": 20_001, "rng": 3}
    pairs = [
        (walk.backward(x, 0.1, **run), bmc.backward(LORENTZ, x, 0.1, scheme=scheme, **run)),
        (walk.forward(0.1, **run), bmc.forward(LORENTZ, 0.1, scheme=scheme, **run)),
    ]
    for core, solver in pairs:
        np.testing.assert_allclose([core.value, core.stderr], [solver.value, solver.stderr], 1e-9)


def test_the_grid_solver_against_a_closed_form():
    x = np.array([0, 1, 2.5])
    f = grid_solution(FRICTION, 0.5, [np.linspace(-5, 5, 161)])(x[:, None])
    assert f == pytest.approx(friction(x, 0.5), rel=1e-3)
