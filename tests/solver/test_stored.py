"""What users stored with an earlier release."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pytest

import bmclib as bmc

RELEASES = "1.0.0", "1.1.0", "1.2.0", "2.0.0"


def stored(release):
    return Path(__file__).parents[1] / f"stored/results-{release}.pickle"


FIRST, SECOND, THIRD, FOURTH = (pickle.loads(stored(each).read_bytes()) for each in RELEASES)
later = pytest.mark.parametrize("held", [THIRD, FOURTH], ids=RELEASES[2:])


def printed(results):
    return {name: [str(result), repr(result)] for name, result in results.items()}


def test_results_of_version_1_print_the_same():
    results = FIRST["results"]
    read = [str(results["histogram"](-0.4)), str(results["exits"].probability(0, "low"))]
    assert printed(results) | {"read": read} == FIRST["printed"]
    assert results["solution"].steps is None


def closeness(problem):
    """The paths are the same. At a Robin wall their weights, and so the step's bias, are not."""
    return 0.02 if any(isinstance(wall, bmc.Robin) for wall in problem._every_wall) else 1e-5


def test_problems_of_version_1_give_the_same():
    run = {"n_paths": 2000, "dt": 0.01, "rng": 0}
    for problem, value in zip(FIRST["problems"], FIRST["values"], strict=True):
        found = bmc.backward(problem, 0.5, 0.1, **run)
        assert found.value == pytest.approx(value, rel=closeness(problem))


def test_results_of_version_2_print_the_same():
    results, (surface,) = SECOND["results"], SECOND["problems"]["surface"][0].surfaces
    read = [str(results["histogram"](-0.4)), str(results["exits"].probability(surface))]
    assert printed(results) | {"read": read} == SECOND["printed"]


@pytest.mark.parametrize("name", SECOND["problems"])
def test_problems_of_version_2_give_the_same(name):
    found = bmc.backward(*SECOND["problems"][name], 0.1, n_paths=2000, dt=0.001, rng=0)
    assert found.value == pytest.approx(
        SECOND["values"][name], rel=closeness(SECOND["problems"][name][0])
    )


@pytest.mark.parametrize("name", SECOND["guides"])
def test_guides_of_version_2_give_the_same(name):
    guide, (x, values) = SECOND["results"][name].guide, SECOND["guides"][name]
    assert [guide(*x), guide(*x, t=0.05)] == pytest.approx(values, rel=1e-9)


@later
def test_results_of_later_versions_print_the_same(held):
    results, (surface,) = held["results"], held["problems"]["surface"][0].surfaces
    read = [str(results["histogram"](-0.4)), str(results["exits"].probability(surface))]
    read.append(str(results["exits by a wall"].probability(0, "low")))
    assert printed(results) | {"read": read} == held["printed"]
    assert [point.converged for point in results["partly"]] == [True, False]


@pytest.mark.parametrize("name", THIRD["problems"])
@later
def test_problems_of_later_versions_give_the_same(held, name):
    found = bmc.backward(*held["problems"][name], 0.1, n_paths=2000, dt=0.001, rng=0)
    assert found.value == pytest.approx(held["values"][name], rel=1e-5)


@pytest.mark.parametrize("name", THIRD["guides"])
@later
def test_guides_of_later_versions_give_the_same(held, name):
    guide, (x, values) = held["results"][name].guide, held["guides"][name]
    assert [guide(*x), guide(*x, t=0.05)] == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize("release", RELEASES)
def test_a_new_process_loads_them_and_only_then_the_solver(release):
    program = """if True:
        import inspect, pickle, sys, bmclib
        inspect.getmodule(sys._getframe())  # which looks into every module
        assert "bmclib.solver" not in sys.modules
        assert pickle.load(open(sys.argv[1], "rb"))["results"]
    """
    subprocess.run([sys.executable, "-c", program, stored(release)], check=True)


def test_a_new_pickle_names_no_file_of_a_public_class():
    problem = THIRD["problems"]["table"][0]
    results = [THIRD["results"][name] for name in ("estimate", "histogram", "solutions")]
    names = {name for _, name, _ in pickletools.genops(pickle.dumps([problem, results]))}
    assert {name for name in names if str(name).startswith("bmclib")} == {"bmclib"}
