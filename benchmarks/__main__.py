"""Print the manual's tables of speed. Name some of the parts to run only those."""

import sys

from llvmlite import binding

from . import core, processes, published, spheres, stages, steps, tolerances, walks
from .timing import CORES, print_table, race


def against_peers() -> None:
    from . import peers  # slow to import

    entries = {
        "`Walk`": core.lorentz(),
        "`Walk`, one thread": core.lorentz(workers=1),
        "the solver's `backward`": walks.lorentz(),
        "its step with no random numbers": stages.ceiling(),
        "the usual Numba `prange` loop": walks.usual_lorentz(),
        "a good Numba loop": walks.plain_lorentz(),
        **peers.entries(),
    }
    speeds = race(entries)
    rows = [[name, f"{s:.0f}", f"{speeds['`Walk`'] / s:.2f}"] for name, s in speeds.items()]
    print_table([f"Lorentz walk, {CORES} cores", "Million steps/s", "`Walk`'s speed over it"], rows)


def against_rivals() -> None:
    from . import rivals  # slow to import

    rivals.report()


def other_walks() -> None:
    rows = []
    for kind, entries in walks.KINDS.items():
        ours, plain = race(dict(zip(("bmclib", f"plain loop for {kind}"), entries()))).values()
        rows.append([kind, f"{ours:.0f}", f"{plain:.1f}", f"{ours / plain:.1f}"])
    print_table(["Walk", "bmclib, million steps/s", "Its good Numba loop", "Ratio"], rows)


PARTS = {
    "peers": against_peers,
    "core": core.report,
    "steps": steps.report,
    "walks": other_walks,
    "stages": stages.report,
    "solve": tolerances.report,
    "published": published.report,
    "rivals": against_rivals,
    "spheres": spheres.report,
    "processes": processes.report,
}
if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"no part named {', '.join(unknown)}; choose from {', '.join(PARTS)}")
print(f"Processor: {binding.get_host_cpu_name()}\n")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
