"""The paper's problem as other programs have solved it, and the tests' statistical comparison."""

import numpy as np

F0 = 1.773957076319  # the Lorentz solution at x0, summed at 60 digits

# Its signed relative error at x0 with infinitely many paths, from an independent quadrature.
COLUMNS = (
    "backward euler",
    "clipped euler",
    "backward milstein",
    "forward euler",
    "forward milstein",
)
SIGNED_ERRORS = {
    1e-1: (-1.301e-1, -1.053e-1, -4.990e-2, -2.742e-1, +3.527e-2),
    5e-2: (-9.540e-2, -6.336e-2, -1.969e-2, -1.538e-1, +1.939e-2),
    2e-2: (-5.476e-2, -3.277e-2, -6.819e-3, -7.440e-2, +1.118e-2),
    1e-2: (-3.114e-2, -1.809e-2, -3.250e-3, -3.973e-2, +7.907e-3),
    1e-3: (-3.156e-3, -1.823e-3, -3.137e-4, -1.08e-3, +4.33e-3),
    1e-4: (-3.082e-4, -1.791e-4, -3.126e-5, +3.40e-3, +3.95e-3),
}


def assert_agrees(estimate, truth, *, power, bias=0.0):
    """Within 4 standard errors and a relative `bias`, which together are under `power`."""
    allowed = 4 * np.asarray(estimate.stderr) + (bias + 1e-12) * np.abs(truth)
    assert np.all(np.abs(estimate.value - truth) <= allowed), f"{estimate} is not {truth}"
    assert np.all(allowed <= power * np.abs(truth)), f"{estimate} is too noisy to test {truth}"
