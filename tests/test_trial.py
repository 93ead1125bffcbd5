"""That the trial on random problems can pass, and can fail."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from trial.coverage import FAMILIES, draw, judge

import bmclib as bmc

first_problem = functools.cache(lambda: draw(0))


@pytest.mark.trial
@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_one_problem_of_each_family(seed):
    case = judge(seed, *draw(seed), seconds=120, rtol=0.01)
    assert case.converged and case.outcome != "gross", f"{case.detail}\n{case.code}"


def unconverged(f, warn=True, **changes):
    if warn:
        warnings.warn("out of time", bmc.AccuracyWarning, stacklevel=1)
    return replace(f, converged=False, **changes)


@pytest.mark.parametrize(
    "distort, outcome",
    [
        (lambda f: f, "covered"),
        (lambda f: replace(f, value=1.04 * f.value), "gross"),
        (lambda f: unconverged(f, warn=False), "gross"),
        (lambda f: unconverged(f, value=1.04 * f.value), "gross"),
        (lambda f: unconverged(f, value=1.04 * f.value, error=np.inf), "unknown"),
        (lambda f: (np.nanmax([np.nan]), f)[1], "gross"),
    ],
)
def test_the_trial_catches_a_wrong_value_a_false_error_and_a_stray_warning(distort, outcome):
    assert judge(0, *first_problem(), seconds=120, rtol=0.01, distort=distort).outcome == outcome
