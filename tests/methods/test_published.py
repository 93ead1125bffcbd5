"""The problems from the literature that the benchmark times, at a looser tolerance."""

import pytest
from cases import assert_solved

from benchmarks.published import CASES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_published_problem(case):
    rtol = min(4 * case.rtol, 0.1)
    assert_solved(case.solve(rtol=rtol, rng=0), case.truth, rtol)
