"""What a `Solution` adds to an `Estimate`: its `error`, and which points have converged."""

import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import bmclib as bmc

SOLVED = bmc.Solution([1.0, 2.0], [0.01, 0.02], [0.1, 0.2], True)


@pytest.fixture
def partly(time_for):
    """At t = 0 no path is needed, and time runs out on the other point."""
    time_for(0)
    with pytest.warns(bmc.AccuracyWarning, match="1 of 2 are done"):
        return bmc.solve(bmc.lorentz.problem(), -0.9, [0, 0.1], rng=0)


def test_it_prints_and_is_gone_through_with_its_error():
    assert f"{SOLVED:.1f}" == "[1.0 ± 0.1, 2.0 ± 0.2]"
    assert f"{replace(SOLVED, converged=False)[0]:.0e}" == "1e+00 ± 1e-01, not converged"
    assert [point.error for point in SOLVED] == [0.1, 0.2]


def test_each_point_knows_whether_it_converged(partly):
    for f in (partly, partly[:], pickle.loads(pickle.dumps(partly))):
        assert [f.converged, f[0].converged, f[1].converged] == [False, True, False]
    assert f[0].converged is True and len(astuple(partly)) == 6


def test_a_result_with_no_record_of_its_points_vouches_for_none():
    assert not any(point.converged for point in replace(SOLVED, converged=False))


def test_a_plot_marks_the_points_that_did_not_converge(partly):
    ax = partly.plot([0, 0.1], Figure().subplots())
    (marks,) = (line for line in ax.lines if line.get_label() == "not converged")
    assert marks.get_xdata().tolist() == [0.1]
    assert [np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments() if len(bar)] == [0]
