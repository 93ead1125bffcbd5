"""The paper's model problem, Eq. (6): pitch-angle scattering, with D = 1 − x² on [−1, 1]."""

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .checks import number, read_places, read_times
from .jit import cached
from .normals import BLOCK
from .walk import Walk

if TYPE_CHECKING:
    from . import Problem

__all__ = ["euler", "exact", "milstein", "problem", "walk"]

_SERIES_FROM = 0.09  # the age t0 + t from which the series loses at most 8 digits anywhere
_TRUSTED = 1e-6  # at a lesser age, the share of the peak above which it is kept
_LEAST_AGE = 1e-6  # which already takes 6,600 terms


def euler(x: float, dt: float, zeta: float) -> float:
    """Eqs. (3) and (5), with μ = D′ = −2x and σ = √(2D)."""
    return x - 2 * x * dt + zeta * np.sqrt(2 * (1 - x**2) * dt)


def milstein(x: float, dt: float, zeta: float) -> float:
    """Eq. (7), the paper's step of higher order."""
    return x - (1 + zeta**2) * x * dt + zeta * np.sqrt(2 * (1 - x**2) * dt)


def walk(step: Callable[..., float] = euler, x0: float = -0.9, t0: float = 0.1) -> Walk:
    """A `Walk` with this step. Its Φ is a unit mass at `x0` after spreading for a time `t0`."""
    x0, t0 = _checked(x0, t0)
    return Walk(step, partial(_spread_mass, age=t0, x0=x0), domain=(-1, 1))


def problem(x0: float = -0.9, t0: float = 0.1) -> "Problem":
    """The same as a `Problem`, for the solver."""
    from . import Problem  # which loads the solver

    return Problem(_diffusion, walk(euler, x0, t0).initial, domain=(-1, 1))


def exact(x: ArrayLike, t: ArrayLike, x0: float = -0.9, t0: float = 0.1) -> Any:
    """The exact f(x, t), to six digits or more however far in the tail. `x` and `t` broadcast."""
    x0, t0 = _checked(x0, t0)
    x, times = np.broadcast_arrays(read_places(x, (-1, 1)), t := read_times(t))
    f = np.empty(x.shape)
    for time in set(t.flat):
        f[times == time] = _spread_mass(x[times == time], t0 + time, x0)
    return f if f.ndim else float(f)


def _diffusion(x: float) -> float:
    return 1 - x * x


def _checked(x0: float, t0: float) -> tuple[float, float]:
    x0 = float(read_places(number("x0", x0), (-1, 1), "x0"))
    return x0, number("t0", t0, at_least=_LEAST_AGE)


@functools.lru_cache(maxsize=64)
def _series(age: float, x0: float) -> np.ndarray:
    """The coefficients (l + ½) P_l(x0) exp(−l (l + 1) age), as many as can matter."""
    order = np.arange(int(math.sqrt(44 / age)) + 2)  # exp(−44) is beyond double precision
    at_x0 = legendre.legvander(x0, order[-1])[0]
    return (order + 0.5) * at_x0 * np.array([math.exp(-n * (n + 1) * age) for n in order])


def _spread_mass(x: ArrayLike, age: float, x0: float) -> np.ndarray:
    """A unit mass at `x0` after the time `age`: the Legendre series, where it keeps its digits."""
    coefficients = _series(age, x0)
    flat = np.ascontiguousarray(x, float).ravel()
    f = np.zeros_like(flat)
    _sum_series(coefficients, flat, f, np.empty(BLOCK))
    if age < _SERIES_FROM:
        cancelled = f < _TRUSTED * abs(coefficients).sum()
        f[cancelled] = _without_cancellation(flat[cancelled], age, x0)
    return f.reshape(np.shape(x))


@cached
def _sum_series(c: np.ndarray, x: np.ndarray, total: np.ndarray, following: np.ndarray) -> None:
    """Σ c_l P_l(x) by Clenshaw's recurrence, a block at a time. `following` is room for one."""
    for first in range(0, len(x), BLOCK):
        part, current = x[first : first + BLOCK], total[first : first + BLOCK]
        following[:] = 0.0
        for n in range(len(c) - 1, -1, -1):
            term, up, down = c[n], (2 * n + 1) / (n + 1), (n + 1) / (n + 2)
            for i in range(len(part)):
                new = term + up * part[i] * current[i] - down * following[i]
                following[i] = current[i]
                current[i] = new


def _without_cancellation(x: np.ndarray, age: float, x0: float) -> np.ndarray:
    """The same function as an integral of positive terms, for the far tail at a small age.

    f is the heat kernel of the sphere, averaged over the azimuth between the two polar angles.
    At a distance γ that kernel is ∫ ψ exp(−ψ²/4τ) / √(cos γ − cos ψ) dψ over γ < ψ < π, times
    √2 exp(τ/4) / (4πτ)^(3/2). Paths that wind round the sphere add the same term in 2π − ψ.
    """
    from scipy.special import roots_sh_legendre  # too slow for `import bmclib`

    theta = np.arccos(x)[:, None]
    theta0 = math.acos(x0)
    nearest = abs(theta - theta0)
    sines = np.sin(theta) * math.sin(theta0)

    def reach(start: np.ndarray) -> np.ndarray:  # where the Gaussian has fallen by exp(-36)
        return np.minimum(np.sqrt(start**2 + 144 * age), math.pi)

    nodes, weights = roots_sh_legendre(48)  # Gauss's rule on [0, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.nan_to_num((np.cos(nearest) - np.cos(reach(nearest))) / sines, nan=2)
    widest = np.arccos(1 - np.clip(ratio, 0, 2))
    total = np.zeros(len(x))
    for node, weight in zip(nodes, weights):
        cosine = np.cos(nearest) - sines * (1 - np.cos(node * widest))
        gamma = np.minimum(np.arccos(np.clip(cosine, -1, 1)), math.pi - 1e-6)
        # With cos(ψ/2) = cos(γ/2) cos α the root cancels, and the integrand is smooth in α.
        last = np.arccos(np.cos(reach(gamma) / 2) / np.cos(gamma / 2))
        half = np.arccos(np.cos(gamma / 2) * np.cos(nodes * last))
        images = sum(psi * np.exp(-(psi**2) / (4 * age)) for psi in (2 * half, 2 * (np.pi - half)))
        total += weight * (widest * last * weights * images / np.sin(half)).sum(axis=1)
    return total * 4 * math.exp(age / 4) / (4 * math.pi * age) ** 1.5
