import decimal

import numpy as np
import pytest

from bmclib import lorentz


def series(x, age, x0):
    """The paper's series in 200-digit arithmetic."""
    with decimal.localcontext(prec=200):
        x, age, x0 = map(decimal.Decimal, (x, age, x0))
        total, p, q = 0, (0, 1), (0, 1)
        for n in range(int((450 / age).sqrt()) + 5):
            total += (n + decimal.Decimal("0.5")) * p[1] * q[1] * (-n * (n + 1) * age).exp()
            p, q = (
                (r[1], ((2 * n + 1) * y * r[1] - n * r[0]) / (n + 1)) for r, y in ((p, x), (q, x0))
            )
        return float(total)


def test_reference_values():
    x = [-1, -0.9, 0, 0.5, 0.99, 1]
    initial = [3.162967935094, 2.468980326515, 6.363429587388e-2, 1.819145330743e-3]
    initial += [3.666431507443e-7, 1.80237830153e-7]
    final = [2.109526720707, 1.773957076319, 0.2373441547026, 4.086270501803e-2]
    final += [9.82523174309e-4, 8.102870989995e-4]
    np.testing.assert_allclose(lorentz.exact(x, [[0], [0.1]]), [initial, final], rtol=1e-8)
    assert lorentz.exact(0.5, 0, t0=0.01) == pytest.approx(2.2016604e-29, rel=1e-7, abs=0)


@pytest.mark.parametrize("t0", [0.007, 0.03, 0.08, 0.09, 2])
@pytest.mark.parametrize("x0", [-1, -0.9, 0.2])
def test_no_cancellation_noise_anywhere(t0, x0):
    x = np.r_[np.linspace(-1, 1, 9), 0.9, 0.999]
    expected = [series(point, t0, x0) for point in x]
    np.testing.assert_allclose(lorentz.exact(x, 0, x0, t0), expected, rtol=2e-6)
    np.testing.assert_allclose(lorentz.walk(x0=x0, t0=t0).initial(x), expected, rtol=2e-6)


@pytest.mark.parametrize(
    "name, value", [("x", 1.1), ("x", np.nan), ("t", -1), ("x0", 2), ("t0", 0)]
)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        lorentz.exact(**{"x": 0, "t": 0.1, name: value})
