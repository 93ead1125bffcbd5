"""Errors that can be worked out with no walk: that of bins, and a step's far from any wall."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_sh_legendre

from ..lorentz import _series
from ..noise_free import noiseless
from ..results import Histogram


def binned(f: Callable[[np.ndarray], np.ndarray], n_bins: int) -> Histogram:
    """A function on [−1, 1] averaged over bins: the error of binning, with no other."""
    edges = np.linspace(-1, 1, n_bins + 1)
    shares, weights = roots_sh_legendre(max(4, 200 // n_bins))  # Gauss's rule on [0, 1]
    return noiseless(edges, f(edges[:-1, None] + shares * 2 / n_bins) @ weights)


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
