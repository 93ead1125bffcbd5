"""What can be measured only in a new process: start-up, compiling and peak memory."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from .timing import print_table, seconds

_FIRST_ANSWER = "import bmclib as bmc; bmc.backward(bmc.lorentz.problem(), -0.9, 0.1, dt=1e-2)\n"
_FIRST_WALK = "import bmclib as bmc; bmc.lorentz.walk().backward(-0.9, 0.1, dt=1e-2)\n"
_NEW_STEP = "bmc.lorentz.walk(bmc.lorentz.milstein).backward(-0.9, 0.1, dt=1e-2)"
_TIMED = """
import pathlib, re, resource, sys, time
import numpy as np
began = time.perf_counter()
{}
if sys.platform == "linux":  # where getrusage counts the parent's peak too
    peak = int(re.search("VmHWM:(.*)kB", pathlib.Path("/proc/self/status").read_text())[1]) * 1024
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - began, peak / 1e6)
"""
_NEW_EQUATION = (
    "bmc.backward(bmc.Problem(lambda x: 1 + np.exp(-x * x), 1, velocity=lambda x: -x), 0, 1e-3)"
)
_SWEEP = """
for k in range(101):
    began = began if k > 1 else time.perf_counter()  # the first one compiles
    bmc.backward(bmc.Problem(lambda x: ({}) * (1 + x), 1, (0, 1)), 0.4, 0.05, n_paths=256, dt=0.01)
"""
_WITHOUT_FMA = """
from benchmarks import timing, walks
entries = {"ours": walks.lorentz(work=10**8), "plain": walks.plain_lorentz()}
ours, plain = timing.race(entries).values()
print(f"{ours / plain:.1f}")
"""


def _python(code: str, **environment: str) -> str:
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def _timed(statement: str, first: str = _FIRST_ANSWER) -> list[float]:
    """The least seconds, and the megabytes at the peak, of a statement after a first answer."""
    runs = (_python(first + _TIMED.format(statement)).split() for _ in range(3))
    return min([float(number) for number in run] for run in runs)


def report() -> None:
    rows = []
    for name, program in ("`Walk`", _FIRST_WALK), ("`backward`", _FIRST_ANSWER):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(_python, program, NUMBA_CACHE_DIR=cache)
            cold, *warm = (seconds(run) for _ in range(4))
        rows.append([f"new process to the first answer of {name}, cold cache", f"{cold:.1f} s"])
        rows.append(["the same, warm cache", f"{min(warm):.1f} s"])
    rows.append(["compiling a new step", f"{_timed(_NEW_STEP, _FIRST_WALK)[0]:.2f} s"])
    rows.append(["compiling a new equation", f"{_timed(_NEW_EQUATION)[0]:.2f} s"])
    new, repeated = (_timed(_SWEEP.format(values))[0] for values in ("1 + k / 100", "1"))
    rows.append(
        ["time of 100 small runs with new parameter values over one", f"{new / repeated:.2f}"]
    )
    (short, small), (long, large) = (
        _timed(f"bmc.backward(bmc.lorentz.problem(), -0.9, 0.1, n_paths={n}, dt=1e-3)")
        for n in (4e6, 4e7)
    )
    rows.append(["time of 4e7 paths over 4e6", f"{long / short:.1f}"])
    rows.append(["peak memory of 4e6 and 4e7 paths", f"{small:.0f} and {large:.0f} MB"])
    generic = {"NUMBA_CPU_NAME": "generic", "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"}
    ratio = _python(_WITHOUT_FMA, **generic).strip()
    rows.append(["Lorentz walk over its good Numba loop, both without fused multiply-add", ratio])
    print_table(["Process", "Measured"], rows)
