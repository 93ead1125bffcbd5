import numpy as np
import pytest
from cases import LORENTZ
from hypothesis import given
from hypothesis import strategies as st
from reference import F0, assert_agrees
from scipy.interpolate import CubicSpline, PchipInterpolator, UnivariateSpline, interp1d

import bmclib as bmc


def compiled(table, points):
    """The table as the engine evaluates it: with no diffusion and t = 1, f is the source."""
    problem = bmc.Problem(0, source=table, domain=[(0, 1)] * points.shape[1])
    x = points[:, 0] if points.shape[1] == 1 else points
    return bmc.backward(problem, x, 1, n_paths=1, dt=1, rng=0).value


def uneven(random, n):
    return np.r_[0, np.sort(random.random(n - 2) ** 4), 1]


@given(st.integers(0, 2**32), st.integers(2, 30))
def test_one_axis_is_pchip_and_never_negative(seed, n):
    random = np.random.default_rng(seed)
    grid, values, x = uneven(random, n), np.maximum(random.normal(size=n), 0), random.random(300)
    found = bmc.Table(grid[::-1], values[::-1])(x)
    np.testing.assert_allclose(found, PchipInterpolator(grid, values)(x), atol=1e-9)
    assert found.min() >= 0


@pytest.mark.parametrize("d", [1, 2, 3])
def test_compiled_tables_match_scipy_and_their_nodes(d):
    random = np.random.default_rng(d)
    axes = tuple(uneven(random, n) for n in (40, 7, 5)[:d])
    values = np.maximum(random.normal(size=[len(axis) for axis in axes]), 0)
    table, nodes = bmc.Table(axes, values), np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    np.testing.assert_allclose(compiled(table, nodes.reshape(-1, d)), values.ravel(), atol=1e-9)
    points = random.random((3000, d)) ** 3
    found = compiled(table, points)
    np.testing.assert_allclose(found, table(*points.T), atol=1e-9)
    assert found.min() >= 0


def test_a_tabulated_diffusion_with_zeros_gives_the_drift():
    grid = np.cos(np.linspace(0, np.pi, 41))
    problem = bmc.Problem(bmc.Table(grid, 1 - grid**2), LORENTZ.initial, (-1, 1))
    f = bmc.backward(problem, -0.9, 0.1, dt=1e-3, n_paths=1e6, scheme="milstein", rng=0)
    assert_agrees(f, F0, power=0.003, bias=5e-4)


def test_time_and_components():
    rising = bmc.Table(([0, 1], [0, 2]), [[0, 2], [0, 2]])
    assert bmc.backward(
        bmc.Problem(1, 0, (0, 1), source=rising), 0, 2, dt=0.1, rng=0
    ).value == pytest.approx(2)
    with pytest.raises(ValueError, match="Table for source covers 0 to 2 on axis 1"):
        bmc.backward(bmc.Problem(1, 0, (0, 1), source=rising), 0, 3, rng=0)
    tensor = [[1, 0.5], [0.5, 2]]
    table = bmc.Table(([0, 9], [0, 9]), np.broadcast_to(tensor, (2, 2, 2, 2)))
    plain, tabled = (
        bmc.backward(bmc.Problem(d, np.hypot, [(0, 9)] * 2), [1, 1], 1, n_paths=99, dt=0.1, rng=0)
        for d in (tensor, table)
    )
    assert tabled.value == pytest.approx(plain.value)


@pytest.mark.parametrize(
    "grid, values, words",
    [
        ([0, 0.5, 1], [1, np.nan, 1], "NaN or infinity in Table's values"),
        ([0, 0.5, 0.5, 1], [1, 1, 1, 1], "repeated points"),
        ([0, 1, 0.5], [1, 1, 1], "out of order"),
        ([0, 0.9], [1, 1], "covers 0 to 0.9 .* short of the domain"),
        ([0, 1], [1, 1, 1], "values have shape"),
        ([0], [1], "at least 2 points"),
    ],
)
def test_refusals(grid, values, words):
    with pytest.raises(ValueError, match=words):
        bmc.Problem(bmc.Table(grid, values), domain=(0, 1))


@pytest.mark.parametrize("end", [0.7, 2 * np.pi / 3, 1e5 + 0.7])
def test_a_grid_in_single_precision_covers_what_it_was_meant_to(end):
    low = np.floor(end)
    table = bmc.Table(np.linspace(low, end, 8, dtype="f4"), np.ones(8))
    problem = bmc.Problem(0, source=table, domain=(low, end))
    assert table(end) == pytest.approx(1) and np.isnan(table(end + 0.05))
    assert bmc.backward(problem, end, 1, n_paths=1, dt=1, rng=0).value == pytest.approx(1)


HOURS = np.arange(241.0)
AIR = 12 + np.sin(HOURS / 4)


def at_depth(t, domain, **terms):
    problem = bmc.Problem(**{"diffusion": 1e-4, "initial": 12, "domain": domain, **terms})
    return bmc.backward(problem, domain[0], t, n_paths=50, dt=t / 500, rng=0).value


@pytest.mark.parametrize("kind", [bmc.Table, interp1d, CubicSpline, UnivariateSpline])
@pytest.mark.parametrize("unit, depth, t", [(3600, 2, 30), (1, 2, 228)])
def test_a_series_in_time_on_a_wall_is_named(kind, unit, depth, t):
    series = kind(HOURS * unit, AIR)
    run = {"t": t * unit, "domain": (0, depth), "diffusion": 1e-4 / unit}
    with pytest.warns(UserWarning, match=r"series in time, give it as lambda x, t: series\(t\)"):
        at_depth(walls=(bmc.Absorbing(series), bmc.Reflecting()), **run)
    meant = bmc.Absorbing(lambda x, t: series(t))
    assert at_depth(walls=(meant, bmc.Reflecting()), **run) == pytest.approx(series(t * unit))


def test_a_series_inside_on_a_half_line_or_in_two_dimensions_is_named_too():
    with pytest.warns(UserWarning, match="source is read as a function of x"):
        at_depth(30, (0, 0.5), source=bmc.Table(HOURS, AIR))
    with pytest.warns(UserWarning, match="value is read as a function of x"):
        at_depth(30, (0, np.inf), walls=bmc.Absorbing(CubicSpline(HOURS, AIR)))
    for series in (CubicSpline(HOURS, AIR), bmc.Table(HOURS, AIR)):
        with pytest.raises((ValueError, TypeError), match="lambda x, y, t: series"):
            bmc.Problem(1, domain=[(0, 1)] * 2, source=series)


@pytest.mark.filterwarnings("error")
def test_a_table_that_is_merely_wider_than_the_domain_is_not():
    wide = bmc.Table(HOURS, AIR)
    assert at_depth(228, (0, 20), source=wide) > 12
    assert at_depth(228, (0, 20), initial=wide, walls=bmc.Absorbing(wide)) == pytest.approx(12)
    assert at_depth(0.5, (0, 1), walls=bmc.Absorbing(wide)) == pytest.approx(12)
