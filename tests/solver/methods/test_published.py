"""The problems from the literature that the benchmark times."""

import pytest
from cases import assert_solved, assert_sound

from benchmarks.published import CASES

TIGHTER = {
    "A call in Heston's model": 5e-3,
    "A ring's tail": 0.03,
    "A harmonic function in a cube": 0.01,
    "The corner of an L": 0.01,
    "A cooled plate": 0.03,
}


*WITHIN_REACH, RECTANGLE = CASES


@pytest.mark.parametrize("case", WITHIN_REACH, ids=lambda case: case.name)
def test_a_published_problem(case):
    rtol = TIGHTER.get(case.name, min(4 * case.rtol, 0.1))
    assert_solved(case.solve(rtol=rtol, rng=0), case.truth, rtol)


@pytest.mark.filterwarnings("ignore:expectation did not converge")
def test_the_rare_exit_from_a_long_rectangle_is_not_misjudged(time_for):
    time_for(12)
    assert_sound(RECTANGLE.solve(rng=0), RECTANGLE.truth)
