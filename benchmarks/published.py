"""Problems from the literature, each at one point with a known answer. The tests solve them too."""

import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad

import bmclib as bmc

from .timing import print_table, seconds
from .tolerances import BALL
from .walks import LINE, lorentz

INF = math.inf
CLOSED, COLD = bmc.Reflecting(), bmc.Absorbing()
_UNITS = 10  # of time, allowed for each


class Case(NamedTuple):
    name: str
    source: str
    problem: bmc.Problem
    x: tuple[float, ...]
    t: float
    truth: float
    rtol: float
    pays: dict[str, Any] = {}  # the payoff, if it is a question for `expectation`

    def solve(self, **options: Any) -> bmc.Solution:
        method: Any = bmc.expectation if self.pays else bmc.solve
        return method(self.problem, self.x, self.t, **{"rtol": self.rtol, **self.pays, **options})


def _bell(*x: Any) -> Any:
    return np.exp(-sum(c * c for c in x) / 2) / (2 * math.pi) ** (len(x) / 2)


def _ring() -> Case:
    """The flow circles, so there is no detailed balance."""

    def velocity(x: float, y: float, z: float, w: float) -> Any:
        pull = -4 * (x * x + y * y + z * z + w * w - 1)
        return pull * x + y, pull * y - x, pull * z, pull * w

    mass = quad(lambda r: 2 * math.pi**2 * r**3 * math.exp(-2 * (r * r - 1) ** 2), 0, 4)[0]
    problem = bmc.Problem(0.5, _bell, [LINE] * 4, velocity=velocity)
    source = "Zhai, Dobson and Li, arXiv 2012.10696"
    return Case("A ring's tail", source, problem, (2, 0, 0, 0), INF, math.exp(-18) / mass, 0.01)


def _curved_valleys() -> Case:
    """Three stiff planes, whose steady density is a product."""

    def velocity(*x: float) -> Any:
        pairs = zip(x[::2], x[1::2])
        return [c for a, b in pairs for c in (-24 * a**3 * (a**4 - b), 6 * (a**4 - b) - 12 * b)]

    x = np.array([0.5, 0.2, -0.3, 0.1, 0.8, 0.3])
    mass = math.sqrt(math.pi / 9) * quad(lambda a: math.exp(-2 * a**8), -3, 3)[0]
    truth = np.prod(np.exp(-3 * (x[::2] ** 4 - x[1::2]) ** 2 - 6 * x[1::2] ** 2) / mass)
    problem = bmc.Problem(
        1, lambda *x: 3**6 * _bell(*(3 * c for c in x)), [LINE] * 6, velocity=velocity
    )
    return Case("Stiff valleys", "FPNN, ICLR 2025", problem, tuple(x), INF, float(truth), 0.05)


def _heston() -> Case:
    """In the log of the price, and the variance, which reaches 0."""
    pull, level, shake, rho = 1.5768, 0.0398, 0.5751, -0.5711
    problem = bmc.Problem.from_sde(
        lambda x, v: (-v / 2, pull * (level - v)),
        lambda x, v: np.sqrt(v) * np.array([[1, 0], [rho * shake, shake * math.sqrt(1 - rho**2)]]),
        domain=[LINE, (0, INF)],
    )
    call = {"at_end": lambda x, v: max(np.exp(x) - 100, 0)}
    source, x = "Fang and Oosterlee (2008)", (math.log(100), 0.0175)
    return Case("A call in Heston's model", source, problem, x, 1, 5.785155, 0.01, call)


def pairs(*x: Any) -> Any:
    return sum(a * b for a, b in zip(x[::2], x[1::2]))


_SQUARE = bmc.Absorbing(lambda x, y: x * x)
_NOTCH = bmc.Surface(lambda x, y: max(1 - x, 1 - y), _SQUARE)
L_SHAPE = bmc.Problem(1, domain=[(0, 2)] * 2, walls=_SQUARE, surfaces=[_NOTCH])
TEN_CUBE = bmc.Problem(1, domain=[(0, 1)] * 10, walls=bmc.Absorbing(pairs))
_COOLED, _HALF_HELD = bmc.Robin(750), bmc.Robin(lambda x, y: 1e9 * (x < 0))
CASES = [
    Case("A leaky sphere", "Zheng et al. (2021), UBER", BALL, (0.64, 0, 0), 0.05, 1.434e-5, 0.01),
    _heston(),
    _ring(),
    _curved_valleys(),
    Case("A harmonic function in a cube", "E and Yu", TEN_CUBE, (0.5,) * 10, INF, 1.25, 0.01),
    Case("The corner of an L", "Trefethen", L_SHAPE, (0.99, 0.99), INF, 1.0267919261, 0.003),
    Case(
        "A cooled plate", "NAFEMS T4",
        bmc.Problem(
            52, domain=[(0, 0.6), (0, 1)], walls=[(CLOSED, _COOLED), (bmc.Absorbing(100), _COOLED)]
        ),
        (0.6, 0.2), INF, 18.2538, 0.01,
    ),
    Case(
        "A face that is half held", "Motz",
        bmc.Problem(
            1, domain=[(-1, 1), (0, 1)], walls=[(CLOSED, bmc.Absorbing(500)), (_HALF_HELD, CLOSED)]
        ),
        (0, 0.25), INF, 133.660938, 0.01,
    ),
    Case(
        "The ends of a long rectangle", "SIAM hundred-digit challenge, problem 10",
        bmc.Problem(1, domain=[(-5, 5), (-0.5, 0.5)], walls=COLD),
        (0, 0), INF, 3.837587979e-7, 0.03, {"on_exit": lambda x, y: abs(x) >= 5},
    ),
]  # fmt: skip


def report() -> None:
    unit = min(seconds(lorentz(work=10**9).run) for _ in range(3))
    rows = []
    for case in CASES:
        with warnings.catch_warnings(action="ignore", category=bmc.AccuracyWarning):
            case.solve(max_seconds=3 * unit, rng=99)  # compiles
            began = time.perf_counter()
            f = case.solve(max_seconds=_UNITS * unit, rng=0)
        units = (time.perf_counter() - began) / unit
        outcome = "converged" if f.converged else "out of time"
        miss = f"{f.value / case.truth - 1:+.1%} ± {f.error / case.truth:.1%}"
        figures = [str(len(case.x)), f"{100 * case.rtol:g}%", f"{units:.1f}", outcome, miss]
        rows.append([case.name, case.source, *figures])
    print_table(["Problem", "Source", "Dimensions", "rtol", "Units", "Outcome", "Off by"], rows)
