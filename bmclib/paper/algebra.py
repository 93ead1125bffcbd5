"""The Lorentz problem in the basis of Legendre polynomials: no grid, no engine and no walls."""

import numpy as np
from numpy.polynomial import hermite_e, legendre

from ..lorentz import _series


def milstein_limit(x: float, t: float, dt: float, x0: float, t0: float) -> float:
    """The backward result of Eq. (7) with infinitely many paths, if it never met a wall.

    Odd powers of ζ average to zero, and the square root goes with them, so the step maps a
    polynomial to one of the same degree. Gauss's rules find that map without error.
    """
    initial = _series(t0, x0)
    degree = len(initial) - 1
    nodes, weights = legendre.leggauss(degree + 1)
    zeta, chance = hermite_e.hermegauss(degree + 1)
    start = nodes[:, None]
    end = start - (1 + zeta**2) * start * dt + zeta * np.sqrt(2 * (1 - start**2) * dt)
    stepped = np.einsum("z,xzl->xl", chance / chance.sum(), legendre.legvander(end, degree))
    project = (np.arange(degree + 1)[:, None] + 0.5) * legendre.legvander(nodes, degree).T * weights
    step = np.triu(project @ stepped)
    return float(legendre.legval(x, np.linalg.matrix_power(step, round(t / dt)) @ initial))


def error_constant(scheme: str, x: float, t: float, x0: float, t0: float) -> float:
    """C in the backward error C Δt, from the Taylor expansion of a step that meets no wall.

    A step is 1 + Δt L + Δt² B + ..., where the exact evolution has L²/2 for B. Each step's
    defect, B − L²/2 acting on f(s), is carried on to the time t by the exact evolution.
    """
    initial = _series(t0, x0)
    order = np.arange(len(initial))
    rates = order * (order + 1.0)
    mu, diffusion = legendre.Legendre([0, -2]), legendre.Legendre([2 / 3, 0, -2 / 3])
    # The Δt² terms of the second, third and fourth moments of a step, over 2!, 3! and 4!.
    moments = {
        "euler": (mu**2 / 2, mu * diffusion, diffusion**2 / 2),
        "milstein": (3 * mu**2 / 4, 2 * mu * diffusion, diffusion**2 / 2),
    }[scheme]
    total = 0.0
    for n in order:
        mode = legendre.Legendre.basis(n)
        defect = sum(m * mode.deriv(k) for k, m in enumerate(moments, 2)) - rates[n] ** 2 / 2 * mode
        lower = rates[: n + 1]
        gap = rates[n] - rates[: n + 1]
        carried = np.exp(-lower * t) * np.where(gap, -np.expm1(-gap * t) / np.maximum(gap, 1), t)
        total += initial[n] * legendre.legval(x, np.r_[defect.coef, np.zeros(n)][: n + 1] * carried)
    return float(total)
