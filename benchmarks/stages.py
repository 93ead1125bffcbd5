"""The stages of the engine's step, timed apart: a profile, and the ceiling on its speed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit

import bmclib as bmc
from bmclib.checks import read_key
from bmclib.solver.kernel import block as rows
from bmclib.solver.kernel.native import call, pointer_to
from bmclib.solver.kernel.noise import draw_noise
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling.time_grid import TimeGrid
from bmclib.solver.sampling.walker import Walker

from .timing import CORES, Entry, print_table, race
from .walks import PROBLEMS, T


@njit(nogil=True)
def _repeat(noise: bool, times: int, settings: rows.WalkSettings, memory: np.ndarray) -> None:
    block = pointer_to(memory)
    for step in range(times):
        if noise:
            draw_noise(block, rows.LANES, settings, step)
        else:
            call(settings.step, rows.LANES, 0.0, settings.dt, block)


def _entry(problem: bmc.Problem, noise: bool, threads: int, times: int) -> Entry:
    """One block per thread, with ζ = 0 and steps so short that its paths stay where they are."""
    model = build_model(problem, "backward", T)
    settings = Walker(model, read_key(0), backward=True).settings(
        TimeGrid.with_steps(T, 10**8), model.dynamics.program
    )

    def work(_: int) -> None:
        block = model.dynamics.program.new_block()
        block[rows.POSITION :][: model.dimensions] = np.linspace(-0.99, 0.99, rows.STRIDE)
        block[rows.STATE : rows.STATE + 4] = np.random.default_rng(0).random((4, rows.STRIDE))
        _repeat(noise, times, settings, block)

    def run() -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))

    return Entry(run, threads * times * rows.LANES)


def ceiling() -> Entry:
    return _entry(PROBLEMS["Lorentz"], False, CORES, 400_000)


def report() -> None:
    table = []
    for name, problem in PROBLEMS.items():
        speeds = race({str(noise): _entry(problem, noise, 1, 15_000) for noise in (True, False)})
        table.append([name, *(f"{1000 / speed:.2f}" for speed in speeds.values())])
    print_table(["Nanoseconds per path step, one core", "Normals", "The problem's loop"], table)
