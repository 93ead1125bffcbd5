"""Laplace's equation at one point, by `solve` and by Muller's (1956) walk on spheres in NumPy.

The rival runs on one core. It is given the distance to the boundary in closed form, and stops when
1.96 standard errors meet the tolerance that `solve` has for its noise and bias together.
"""

import functools
import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import bmclib as bmc

from .published import L_SHAPE, TEN_CUBE, pairs
from .timing import CORES, average, print_table

_MAX_SECONDS, _SEEDS = 20, 5
_PILOT, _BATCH = 1000, 2**15  # walkers
_AROUND = math.sqrt(3) / 2  # the radius of the sphere through the cube's corners


class Case(NamedTuple):
    """The rival's functions take one row for each coordinate and one column for each walker."""

    name: str
    problem: bmc.Problem
    x: tuple[float, ...]
    rtol: float
    reference: float
    distance: Callable[[np.ndarray], np.ndarray]
    value: Callable[[np.ndarray], np.ndarray]  # at the nearest point of the boundary
    shell: float  # a walker stops this near, which biases it by at most about a tenth of rtol
    escapes: bool = False


def _directions(random: np.random.Generator, d: int, n: int) -> np.ndarray:
    if d == 2:
        angle = random.random(n, np.float32) * (2 * math.pi)
        return np.array([np.cos(angle), np.sin(angle)])
    way = random.standard_normal((d, n))
    return way / _length(way)


def _length(x: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", x, x))


def _to_box(x: np.ndarray, side: float) -> np.ndarray:
    return side / 2 - abs(x - side / 2).max(0)


def _to_notch(x: np.ndarray) -> np.ndarray:
    return _length(np.maximum(1 - x, 0))


def _onto_box(x: np.ndarray, side: float) -> np.ndarray:
    off = abs(x - side / 2)
    return np.where(off == off.max(0), side * (x > side / 2), x)


def _on_the_l(x: np.ndarray) -> np.ndarray:
    return np.where(_to_notch(x) < _to_box(x, 2), np.maximum(x, 1), _onto_box(x, 2))[0] ** 2


def _returned(random: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """Walkers outside the enclosing sphere escape, or land on it by Poisson's kernel."""
    r = _length(x)
    outside = r > _AROUND
    back = outside & (random.random(r.size) * r < _AROUND)
    axis, r = x.compress(back, 1) / r[back], r[back]
    # By that kernel, the inverse of the distance to where a walker lands is uniform.
    chord = 1 / random.uniform(1 / (r + _AROUND), 1 / (r - _AROUND))
    cos = np.clip((r * r + _AROUND**2 - chord**2) / (2 * r * _AROUND), -1, 1)
    side = random.standard_normal(axis.shape)
    side -= (side * axis).sum(0) * axis
    landed = _AROUND * (cos * axis + np.sqrt(1 - cos**2) / _length(side) * side)
    return np.hstack([x.compress(~outside, 1), landed])


def _scores(case: Case, random: np.random.Generator, n: int) -> np.ndarray:
    x, ends = np.tile(np.array(case.x)[:, None], n), []
    while x.size:
        if case.escapes:
            x = _returned(random, x)
        radius = case.distance(x)
        going = radius > case.shell
        ends.append(x.compress(~going, 1))
        x = x.compress(going, 1)
        x += radius[going] * _directions(random, *x.shape)
    scores = case.value(np.hstack(ends))
    return np.r_[scores, np.zeros(n - scores.size)]


def by_spheres(case: Case, seed: int) -> bmc.Estimate:
    random, scores, more = np.random.default_rng(seed), np.empty(0), _PILOT
    while True:
        scores = np.r_[scores, _scores(case, random, more)]
        found = average(scores)
        excess = (1.96 * found.stderr / (case.rtol * found.value)) ** 2 - 1
        if excess <= 0:
            return found
        more = int(np.clip(excess * scores.size, _PILOT, _BATCH))


def by_solve(case: Case, seed: int, seconds: float = _MAX_SECONDS) -> bmc.Solution | None:
    """None if it refuses. The table says when it has not converged, in place of a warning."""
    with warnings.catch_warnings(action="ignore", category=bmc.AccuracyWarning):
        try:
            return bmc.solve(
                case.problem, case.x, math.inf, rtol=case.rtol, max_seconds=seconds, rng=seed
            )
        except ValueError:
            return None


_CUBE = bmc.Surface(lambda x, y, z: max(abs(x), abs(y), abs(z)) - 0.5, bmc.Absorbing(1))
# Good to 2e-6: boundary elements on graded meshes of up to 48 by 48 to a face, extrapolated.
_CUBES_POTENTIAL = 0.436284
CASES = [
    Case(
        "Trefethen's L", L_SHAPE,
        (0.99, 0.99), 3e-3, 1.0267919261,
        lambda x: np.minimum(_to_box(x, 2), _to_notch(x)), _on_the_l, 3e-4,
    ),
    Case(
        "a cube in open space", bmc.Problem(1, domain=[(-np.inf, np.inf)] * 3, surfaces=[_CUBE]),
        (1.5, 0.0, 0.0), 1e-2, _CUBES_POTENTIAL,
        lambda x: _length(np.maximum(abs(x) - 0.5, 0)), lambda x: np.ones(x.shape[1]), 5e-4, True,
    ),
    Case(
        "ten dimensions", TEN_CUBE,
        (0.5,) * 10, 1e-2, 1.25,
        lambda x: _to_box(x, 1), lambda x: pairs(*_onto_box(x, 1)), 1e-2,
    ),
]  # fmt: skip


def _timed(run: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def _row(case: Case) -> list[str]:
    """Median times over seeds, taking turns, and the values of the last seed."""
    by_solve(case, 99, seconds=2)  # compiles
    ours, theirs, converged = [], [], True
    for seed in range(_SEEDS):
        rival, taken = _timed(functools.partial(by_spheres, case, seed))
        theirs.append(taken)
        if abs(rival.value / case.reference - 1) > 2.5 * case.rtol:
            raise RuntimeError(f"the walk on spheres gives {rival} for {case.name}")
        if converged:  # one failure is slow, and settles the row
            found, taken = _timed(functools.partial(by_solve, case, seed))
            ours.append(taken)
            converged = found is not None and found.converged
            if converged and abs(found.value / case.reference - 1) > 2.5 * case.rtol:
                raise RuntimeError(f"solve gives {found} for {case.name}")
    own, other = statistics.median(ours), statistics.median(theirs)
    failure = "refused" if found is None else "not converged"
    return [
        case.name, f"{case.rtol:.0e}", f"{case.reference:.5f}",
        str(found or "none"), str(bmc.Estimate(rival.value, 1.96 * rival.stderr)),
        f"{own:.2g}" if converged else failure, f"{other:.2g}",
        f"{own / other:.2g}" if converged else failure,
    ]  # fmt: skip


def report() -> None:
    heads = ["Problem", "rtol", "Reference", "`solve`", "Walk on spheres"]
    heads += [f"`solve`, seconds on {CORES} cores", "The walk's, on one", "`solve`'s time over it"]
    print_table(heads, [*map(_row, CASES)])
