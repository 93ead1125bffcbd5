"""Print the tables of docs/performance.md. Name some of the parts to run only those."""

import functools
import statistics
import sys

import numpy as np
from llvmlite import binding

import bmclib as bmc

from . import processes, stages, walks
from .timing import CORES, print_table, race, seconds


def against_peers() -> None:
    from . import peers  # slow to import

    entries = {
        "bmclib": walks.lorentz(),
        "bmclib, one thread": walks.lorentz(workers=1),
        "bmclib's step with no random numbers": stages.ceiling(),
        "the usual Numba `prange` loop": walks.usual_lorentz(),
        "the same, with a function per path": walks.plain_lorentz(),
        **peers.entries(),
    }
    speeds = race(entries)
    rows = [[name, f"{s:.0f}", f"{speeds['bmclib'] / s:.2f}"] for name, s in speeds.items()]
    print_table([f"Lorentz walk, {CORES} cores", "Million steps/s", "bmclib's speed over it"], rows)


def other_walks() -> None:
    rows = []
    for kind, entries in walks.KINDS.items():
        ours, plain = race(dict(zip(("bmclib", f"plain loop for {kind}"), entries()))).values()
        rows.append([kind, f"{ours:.0f}", f"{plain:.1f}", f"{ours / plain:.1f}"])
    print_table(["Walk", "bmclib, million steps/s", "Its plain Numba loop", "Ratio"], rows)


def time_to_tolerance() -> None:
    deep = bmc.Problem(lambda x: x, lambda x: np.exp(-x), (0, np.inf))
    sphere = bmc.Problem(
        0.1, lambda r: np.exp(-(r**2) / 0.02), (0, 1), jacobian=lambda r: r**2, loss=-2.5,
        source=lambda r: 1e-6 / (1 + r), walls=(bmc.Reflecting(), bmc.Robin(0.5)),
    )  # fmt: skip
    cases: list[tuple[str, bmc.Problem, list[float], float, float]] = [
        ("Lorentz at x0", walks.LORENTZ, [-0.9], 0.1, 1e-4),
        ("Lorentz at x0", walks.LORENTZ, [-0.9], 0.1, 1e-5),
        ("Lorentz at x = 0.99", walks.LORENTZ, [0.99], 0.1, 1e-3),
        ("deep tail, f = 4.7e-14", deep, [60], 1, 1e-3),
        ("UBER's sphere at three radii", sphere, [0.44, 0.64, 0.84], 0.05, 1e-2),
    ]
    rows, unit = [], walks.lorentz(work=10**9).run
    unit()
    for name, problem, x, t, rtol in cases:
        solve = functools.partial(bmc.solve, problem, x, t)
        solve(rtol=0.1, rng=99)  # compiles
        runs = (functools.partial(solve, rtol=rtol, rng=seed) for seed in range(9))
        times, units = zip(*((seconds(run), seconds(unit)) for run in runs))
        costs = np.array(times) / statistics.median(units)
        spread = f"{np.median(costs):.2f} ({costs.min():.2f} to {costs.max():.2f})"
        rows.append([name, f"{rtol:.0e}", f"{statistics.median(times):.2f}", spread])
    print_table(["`solve`", "rtol", "Seconds", "Units: median (range) of 9 seeds"], rows)


PARTS = {
    "peers": against_peers,
    "walks": other_walks,
    "stages": stages.report,
    "solve": time_to_tolerance,
    "processes": processes.report,
}
if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"no part named {', '.join(unknown)}; choose from {', '.join(PARTS)}")
print(f"Processor: {binding.get_host_cpu_name()}\n")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
