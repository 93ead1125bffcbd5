"""Each check fires on one problem and not on its benign twin. No path is walked for that."""

import itertools
import math

import numpy as np
import pytest

import bmclib as bmc
from bmclib.solver.diagnostics.checks import CHECKS, Kind, first_finding
from bmclib.solver.diagnostics.probes import Probes
from bmclib.solver.model.build import build_model
from bmclib.solver.model.point_source import with_kernel_as_source
from bmclib.solver.sampling.time_grid import TimeGrid

CLOSED, COLD = bmc.Reflecting(), bmc.Absorbing()
SQUARE = [(0, 1), (0, 1)]


def probes_of(problem, visited, start=None):
    """For 1,000 steps of 1e-3, which are 0.045 long where D = 1."""
    visited = np.array(visited, float)
    model = build_model(problem, "backward", 1.0, near=visited.mean(axis=1)[None])
    model = with_kernel_as_source(model)
    starts = None if start is None else np.array(start, float)[:, None]
    return Probes(model, visited, TimeGrid.with_steps(1.0, 1000), starts)


def line(diffusion=1, **options):
    return probes_of(bmc.Problem(diffusion, 1, (0, 1), **options), [(0, 1)])


def square(diffusion=1, start=None, **options):
    return probes_of(bmc.Problem(diffusion, 1, SQUARE, **options), SQUARE, start)


def face(wall, diffusion=1, **options):
    """The square, with this wall at y = 0."""
    return square(diffusion, walls=[CLOSED, (wall, CLOSED)], **options)


def surface(wall, diffusion=1, inside=lambda x, y: y, **options):
    """By default the same wall as in `face`, given as a surface."""
    plane, surfaces = [(-math.inf, math.inf)] * 2, [bmc.Surface(inside, wall)]
    return probes_of(bmc.Problem(diffusion, 1, plane, surfaces=surfaces, **options), SQUARE)


def disc(radius):
    return lambda x, y: radius**2 - (x - 0.5) ** 2 - (y - 0.5) ** 2


def blob(width):
    """Off all the long probe lines, so that only a suspect finds it."""
    return lambda x, y: 1 - 0.9 * np.exp(-((x - 0.62) ** 2 + (y - 0.33) ** 2) / width**2)


# The kind, the message's words, the probes for a value, a value that fires, and one that does not.
CASES = {
    "irregular degeneracy": (
        Kind.FLAW, "varies too much",
        lambda a: face(CLOSED, lambda x, y: (1, y), velocity=lambda x, y: (0, -a * x)), 3, 0.5,
    ),
    "vanishing on a face": (
        Kind.FLAW, "vanishes on the Absorbing wall", lambda a: face(COLD, lambda x, y: a + y), 0, 1,
    ),
    "vanishing on a surface": (
        Kind.FLAW, "vanishes across surf", lambda a: surface(COLD, lambda x, y: a + abs(y)), 0, 1,
    ),
    "bounce": (
        Kind.FLAW, "runs into the wall at 0 on axis 1",
        lambda d: face(CLOSED, (1, d), velocity=lambda x, y: (0, x - 0.5)), 0, 1,
    ),
    "jump in a table": (
        Kind.FLAW, "diffusion has a jump",
        lambda w: line(bmc.Table([0, 0.3, 0.3 + w, 1], [0, 0, 4, 4])), 1e-5, 0.3,
    ),
    "jump at a suspect": (
        Kind.FLAW, "diffusion has a jump",
        lambda d: square(lambda x, y: d if (x - 0.62) ** 2 + (y - 0.33) ** 2 < 0.01 else 1.0),
        2.0, 1.0001,
    ),
    "drift": (Kind.LONG_STEP, "drift along", lambda k: line(velocity=lambda x: -k * x), 2e3, 5e2),
    "loss": (Kind.LONG_STEP, "loss acts", lambda k: line(loss=k, source=np.cos), 2e3, 5e2),
    "obstacle": (
        Kind.LONG_STEP, "jump over it",
        lambda w: surface(COLD, inside=lambda x, y: abs(y - 0.3) - w), 0.01, 0.1,
    ),
    "span from a face": (Kind.LONG_STEP, "spans much", lambda d: face(COLD, d), 100, 10),
    "span from a surface": (
        Kind.LONG_STEP, "spans much", lambda d: surface(COLD, d, lambda x, y: y * (1 - y)), 200, 10,
    ),
    "layer in a table": (
        Kind.LONG_STEP, "within one step",
        lambda w: line(bmc.Table([0, 0.3, 0.3 + w, 1], [1, 1, 4, 4])), 0.03, 0.6,
    ),
    "layer at a suspect": (Kind.LONG_STEP, "within one step", lambda w: square(blob(w)), 1e-3, 0.5),
    "bend": (Kind.LONG_STEP, "bends", lambda r: surface(CLOSED, inside=disc(r)), 0.1, 0.4),
    "source": (
        Kind.FIXED_STEP, "source is within two steps",
        lambda x: line(source=bmc.Point(x), walls=COLD), 0.02, 0.5,
    ),
    "pile-up": (Kind.FIXED_STEP, "heaps f", lambda v: line(velocity=v), 10, 1),
    "slow convergence": (
        Kind.FIXED_STEP, "more slowly than dt",
        lambda a: line(lambda x: np.sqrt(a + x), walls=COLD), 0, 1,
    ),
    "corner": (Kind.FIXED_STEP, "corner", lambda x: square(start=(x, 0.02), walls=COLD), 0.02, 0.5),
    "pulse": (
        Kind.FIXED_STEP, "source changes between the steps",
        lambda w: line(source=lambda x, t: 1.0 * (0.3001 < t < 0.3001 + w)), 2e-4, 0.1,
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_a_fault_is_found_and_its_twin_passes(case):
    kind, words, probes, faulty, benign = CASES[case]
    finding = first_finding(probes(faulty), *Kind)
    assert finding and finding.kind is kind and words in finding.message
    assert first_finding(probes(benign), *Kind) is None


def test_every_check_has_a_case():
    faulty = [probes(value) for _, _, probes, value, _ in CASES.values()]
    checks = [*itertools.chain(*CHECKS.values())]
    with np.errstate(all="ignore"):
        firsts = {next(check for check in checks if any(check(probes))) for probes in faulty}
    assert firsts == set(checks)


def test_only_the_kinds_asked_for_are_found():
    assert first_finding(line(velocity=10), Kind.FLAW, Kind.LONG_STEP) is None
