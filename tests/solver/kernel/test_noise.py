import numpy as np

from bmclib import Problem
from bmclib.checks import read_key
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling.time_grid import TimeGrid
from bmclib.solver.sampling.walker import Walker


def test_a_bridge_passes_through_its_outline_at_every_step_length():
    n, coarse_noise = 100_000, np.random.default_rng(0).standard_normal((2, 1, 100_000))
    walker = Walker(build_model(Problem(0.5), "backward", 1), read_key(0))
    for steps, merge in [(1, 16), (4, 4), (16, 1)]:
        grid = TimeGrid.with_steps(1, steps, merge)
        ends = walker.walk(grid, np.zeros((1, n)), np.arange(n), coarse_noise=coarse_noise)
        np.testing.assert_allclose(ends.position, coarse_noise.sum(axis=0) / np.sqrt(2), atol=1e-12)
