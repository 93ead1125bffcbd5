"""What users stored with an earlier release."""

import pickle
from pathlib import Path

import pytest

import bmclib as bmc

FIRST, SECOND = (
    pickle.loads((Path(__file__).parent / f"stored/results-{release}.pickle").read_bytes())
    for release in ("1.0.0", "1.1.0")
)


def printed(results):
    return {name: [str(result), repr(result)] for name, result in results.items()}


def test_results_of_version_1_print_the_same():
    results = FIRST["results"]
    read = [str(results["histogram"](-0.4)), str(results["exits"].probability(0, "low"))]
    assert printed(results) | {"read": read} == FIRST["printed"]
    assert results["solution"].steps is None


def test_problems_of_version_1_give_the_same():
    run = {"n_paths": 2000, "dt": 0.01, "rng": 0}
    found = [bmc.backward(problem, 0.5, 0.1, **run).value for problem in FIRST["problems"]]
    assert found == pytest.approx(FIRST["values"], rel=1e-5)


def test_results_of_version_2_print_the_same():
    results, (surface,) = SECOND["results"], SECOND["problems"]["surface"][0].surfaces
    read = [str(results["histogram"](-0.4)), str(results["exits"].probability(surface))]
    assert printed(results) | {"read": read} == SECOND["printed"]


@pytest.mark.parametrize("name", SECOND["problems"])
def test_problems_of_version_2_give_the_same(name):
    found = bmc.backward(*SECOND["problems"][name], 0.1, n_paths=2000, dt=0.001, rng=0)
    assert found.value == pytest.approx(SECOND["values"][name], rel=1e-5)


@pytest.mark.parametrize("name", SECOND["guides"])
def test_guides_of_version_2_give_the_same(name):
    guide, (x, values) = SECOND["results"][name].guide, SECOND["guides"][name]
    assert [guide(*x), guide(*x, t=0.05)] == pytest.approx(values, rel=1e-9)
