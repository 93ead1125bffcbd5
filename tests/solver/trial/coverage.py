"""Running `solve` on drawn problems, and judging its error bars."""

import math
import time
import warnings
from typing import NamedTuple

import numpy as np

import bmclib as bmc

from . import families, forms, scales
from .recipe import HEADER, SCOPE

RTOLS = (0.01, 0.03, 0.01, 0.1, 0.01)
KNOWN_TO = 1e-4  # granted to the reference
FAMILIES = [
    *(families.smooth, families.smooth, families.changing, families.pulsed, families.sharp),
    *(families.product, families.warped, families.manufactured, families.vanishing, families.axis),
    *(forms.engineered, forms.steady, forms.sde, forms.released, forms.curved, forms.paid),
    *(scales.small, scales.unbounded, scales.layered),
]


class Case(NamedTuple):
    seed: int
    family: str
    rtol: float
    converged: bool
    outcome: str  # "covered", "missed" or "gross"; "unknown" for no finite error, or a refusal
    detail: str
    seconds: float
    code: str


def tolerance(seed):
    """Every family gets each of them in turn."""
    return RTOLS[seed // len(FAMILIES) % len(RTOLS)]


def draw(seed, kinds=FAMILIES):
    """A family's name and a problem's code. Those whose reference fails are drawn again."""
    random, family = np.random.default_rng(seed), kinds[seed % len(kinds)]
    while not 1e-100 < abs((recipe := family(random)).truth) < 1e100:
        pass
    return family.__name__, recipe.code(*(10.0 ** random.integers(-9, 10, 3)).tolist())


def judge(seed, family, code, seconds, rtol, distort=lambda f: f):
    """A finite error must hold the truth, whether or not the run converged."""
    scope, began = dict(SCOPE), time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            exec(code, scope)
            options = {"rtol": rtol, "max_seconds": seconds, "rng": seed, **scope["pays"]}
            if scope["method"] is bmc.backward:
                options = {"n_paths": 2e4, "rng": seed}
            f = distort(scope["method"](scope["problem"], scope["x"], scope["t"], **options))
        except ValueError as refusal:
            converged, outcome, detail = False, "unknown", f"refused: {refusal}"
        else:
            converged, outcome = (
                getattr(f, "converged", f.stderr < math.inf),
                _outcome(f, scope["truth"], said),
            )
            detail = f"{f}, truth {scope['truth']:.5g}" + "".join(f"; {w.message}" for w in said)
    seconds = time.perf_counter() - began
    return Case(seed, family, rtol, converged, outcome, detail, seconds, HEADER + code)


def _outcome(f, truth, said):
    warned = any(issubclass(w.category, bmc.AccuracyWarning) for w in said)
    leaked = any(issubclass(w.category, RuntimeWarning) for w in said)
    if not isinstance(f, bmc.Solution):  # at the default dt
        inside = abs(f.value - truth) <= 4 * f.stderr + 0.005 * abs(truth)
        return "gross" if leaked or not inside else "covered" if f.stderr < math.inf else "unknown"
    if leaked or not (f.converged or warned):
        return "gross"
    if math.isinf(f.error):
        return "unknown" if math.isnan(f.value) else "gross"
    miss = abs(f.value - truth) - KNOWN_TO * abs(truth)
    return "covered" if miss <= f.error else "missed" if miss <= 2 * f.error else "gross"


def unit():
    """The seconds of 1e9 Euler steps on the Lorentz problem."""
    best = math.inf
    for _ in range(3):
        began = time.perf_counter()
        bmc.backward(bmc.lorentz.problem(), -0.9, 0.1, n_paths=1e6, rng=0)
        best = min(best, time.perf_counter() - began)
    return best
