"""What can be done with a result: convert, format, index and plot it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import bmclib as bmc

ONE = bmc.Estimate(1.23456, 0.0012)
MANY = bmc.Estimate([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
ROW = bmc.Estimate([1.0, 2.0], [0.1, 0.2])


@pytest.fixture
def ax():
    return Figure().subplots()


def bars(ax):
    """The half lengths of the error bars that were drawn."""
    return [np.ptp(bar[:, 1]) / 2 for bar in ax.collections[0].get_segments() if len(bar)]


def test_only_one_point_converts_to_a_float():
    assert float(ONE) == 1.23456 and float(MANY[1, 2]) == float(MANY[1, 2:]) == 6
    with pytest.raises(TypeError, match="only one point"):
        float(MANY)


def test_a_format_applies_to_the_value_and_to_the_error_that_prints():
    assert f"{ONE:.3g}" == "1.23 ± 0.0012" and f"{ONE}" == str(ONE) == "1.2346 ± 0.0012"
    assert f"{ROW:.1f}" == "[1.0 ± 0.1, 2.0 ± 0.2]"


def test_a_value_below_the_normal_range_keeps_the_digits_of_its_error():
    assert str(bmc.Estimate(1.234e-310, 1.2e-313)) == "(0.0012340 ± 0.0000012)e-307"


@pytest.mark.parametrize("index", [0, -1, (1, 2), np.s_[:, ::2], [1, 0], MANY.value > 2])
def test_points_are_picked_as_from_an_array(index):
    picked = MANY[index]
    assert np.array_equal(picked.value, MANY.value[index])
    assert np.array_equal(picked.stderr, MANY.stderr[index])


def test_many_points_can_be_gone_through_and_one_cannot():
    assert [point.stderr for point in ROW] == [0.1, 0.2]
    assert not np.iterable(ONE)
    with pytest.raises(TypeError, match="one point"):
        ONE[0]
    with pytest.raises(IndexError):
        ROW[2]


@pytest.mark.parametrize("f", [ONE, MANY, ROW])
def test_an_array_of_results_keeps_them_whole(f):
    both = np.array([f, f])
    assert both.shape == (2,) and both[0] is f


@pytest.mark.parametrize("keywords", [{"c": "red", "ls": "-", "ms": 3}, {"fmt": "rs-"}])
def test_a_plot_has_the_values_their_errors_and_the_keywords(ax, keywords):
    assert ROW.plot([5, 7], ax, label="f", **keywords) is ax
    (line,) = ax.lines
    assert line.get_xydata().tolist() == [[5, 1], [7, 2]] and bars(ax) == pytest.approx([0.1, 0.2])
    assert to_rgba(line.get_color()) == to_rgba("red") and line.get_linestyle() == "-"
    assert ax.get_legend_handles_labels()[1] == ["f"]


@pytest.mark.parametrize("f, x", [(ROW, [1, 2, 3]), (ROW, np.eye(2)), (MANY, MANY.value)])
def test_a_plot_refuses_points_that_do_not_make_a_row(ax, f, x):
    with pytest.raises(ValueError, match="one x for each"):
        f.plot(x, ax)


def test_a_histogram_draws_its_bins_on_the_current_axes():
    histogram = bmc.lorentz.walk().forward(0.1, n_paths=1000, dt=0.01, n_bins=5, rng=0)
    plt.switch_backend("agg")
    plt.close("all")  # another test may have left its axes
    ax = histogram.plot(color="red", label="forward")
    assert ax is plt.gca() is ONE.plot(0)
    plt.close("all")
    values, edges, _ = ax.patches[0].get_data()
    assert np.array_equal(values, histogram.value) and np.array_equal(edges, histogram.edges)
    assert bars(ax) == pytest.approx(histogram.stderr)
    assert ax.get_legend_handles_labels()[1] == ["forward"]
