"""The problems from the literature that the benchmark times."""

import pytest
from cases import assert_solved

from benchmarks.published import CASES

TIGHTER = {
    "A call in Heston's model": 5e-3,
    "A ring's tail": 0.03,
    "A harmonic function in a cube": 0.01,
    "The corner of an L": 0.01,
    "A cooled plate": 0.03,
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_published_problem(case):
    rtol = TIGHTER.get(case.name, min(4 * case.rtol, 0.1))
    assert_solved(case.solve(rtol=rtol, rng=0), case.truth, rtol)
