"""Problems with known answers, and the comparison that the statistical tests share."""

import math

import numpy as np
from reference import F0, assert_agrees
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import bmclib as bmc
from bmclib.checks import read_key
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling.time_grid import TimeGrid
from bmclib.solver.sampling.walker import Walker
from bmclib.solver.symbolic.derivatives import derivative
from bmclib.solver.symbolic.expression import coordinate
from bmclib.solver.symbolic.function import Route

LORENTZ = bmc.lorentz.problem()


def assert_solved(f, truth, rtol, reference_error=0.0):
    assert f.converged and np.all(f.error <= rtol * np.abs(f.value))
    allowed = 2 * f.error + reference_error * np.abs(truth)
    assert np.all(np.abs(f.value - truth) <= allowed), f"{f} is not {truth}"


def assert_sound(f, truth):
    """Converged or not, twice the error holds the truth, or there is no value."""
    assert math.isnan(f.value) if math.isinf(f.error) else abs(f.value - truth) <= 2 * f.error, f


def assert_first_order(problem, x, t, truth, fewest, n_paths):
    """Walk the same paths with three step lengths, whose gaps halve at order 1 and not at 1/2."""
    walker = Walker(build_model(problem, "backward", t), read_key(1), backward=True)
    start, numbers = np.tile(x, (n_paths, 1)).T, np.arange(n_paths)
    grids = [TimeGrid.with_steps(t, fewest * k, merge=4 // k) for k in (1, 2, 4)]
    coarse, middle, fine = (walker.score(walker.walk(c, start, numbers)) for c in grids)
    gaps = np.array([coarse - middle, middle - fine])
    first, second = gaps.mean(axis=1)
    noise = np.std(gaps[0] / first - gaps[1] / second) / math.sqrt(n_paths) / math.log(2)
    assert noise < 0.1 and abs(math.log2(first / second) - 1) < 0.15 + 3 * noise
    limit = 2 * fine - middle
    found = bmc.Estimate(limit.mean(), limit.std() / math.sqrt(n_paths))
    assert_agrees(found, truth, power=0.05, bias=abs(second / truth) / 2)


def compiled(function, *coordinates):
    """A function's values as compiled code gives them, and then its slopes along each axis."""
    axes = range(len(coordinates))
    model = build_model(
        bmc.Problem(0, function, [(-math.inf, math.inf) for _ in axes]), "backward", 0
    )
    assert model.initial.functions[0].route == Route.FORMULA
    (formula,) = model.initial.entries
    formulas = [formula, *(derivative(formula, coordinate(axis)) for axis in axes)]
    return model.values(formulas, np.array(coordinates, float))


def gaussian(x, variance, mean=0.0):
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


DEEP_TAIL = bmc.Problem(lambda x: x, lambda x: np.exp(-x), (0, math.inf))
FRICTION = bmc.Problem(0.5, lambda x: gaussian(x, 0.1), velocity=lambda x: -x)
HALF_LINE = bmc.Problem(1, 1, (0, math.inf), walls=bmc.Absorbing())


def deep_tail(x, t):
    return np.exp(-x / (1 + t)) / (1 + t)


def friction(x, t):
    return gaussian(x, 0.5 - 0.4 * np.exp(-2 * t))


# Example 1 of UBER (Zheng et al., Geosci. Model Dev. 14, 5825, 2021) and its reference at t = 0.05.
SPHERE = bmc.Problem(
    0.1,
    lambda r: np.exp(-(r**2) / 0.02),
    (0, 1),
    jacobian=lambda r: r**2,
    loss=-2.5,
    source=lambda r: 1e-6 / (1 + r),
    walls=(bmc.Reflecting(), bmc.Robin(0.5)),
)
SPHERE_VALUES = {0.1: 0.3120, 0.44: 3.168e-3, 0.64: 1.434e-5, 0.84: 3.748e-8, 0.98: 2.309e-8}

_ROTATION = np.linalg.qr(np.array([[1.0, 2, 3], [-1, 1, 2], [2, 0, -1]]))[0]
_TENSOR = _ROTATION @ np.diag([1.0, 0.3, 0.05]) @ _ROTATION.T
_RATES = np.diag([1.0, 0.5, 2.0])
ROTATED = bmc.Problem(
    _TENSOR,
    lambda x, y, z: gaussian(x, 0.3) * gaussian(y, 0.3) * gaussian(z, 0.3),
    [(-math.inf, math.inf)] * 3,
    velocity=lambda x, y, z: (-x, -0.5 * y, -2 * z),
)


def rotated(t):
    """The Gaussian that ROTATED becomes."""
    steady, decay = solve_continuous_lyapunov(_RATES, 2 * _TENSOR), expm(-_RATES * t)
    return multivariate_normal(cov=steady + decay @ (0.3 * np.eye(3) - steady) @ decay)


def linear_density(x, t, friction, diffusion, mean, covariance):
    """f where v = −friction·x, D is constant and Φ is a Gaussian of mass 1."""
    friction, diffusion, covariance = map(np.atleast_2d, (friction, diffusion, covariance))
    steady = solve_continuous_lyapunov(friction, 2.0 * diffusion)
    shrink = expm(-friction * min(t, 1e3))
    now = steady + shrink @ (covariance - steady) @ shrink.T
    return multivariate_normal(shrink @ np.atleast_1d(mean), now).pdf(x)


PLANE = [(-math.inf, math.inf)] * 2
SPRING = bmc.Problem(1, lambda x: gaussian(x, 0.25, 2), velocity=lambda x: -x)
WELLS = bmc.Problem(0.25, lambda x: gaussian(x, 0.01, -1), velocity=lambda x: 4 * x * (1 - x * x))
MAXWELLIAN = bmc.Problem(
    lambda e: e, lambda e: np.sqrt(e) * np.exp(-e), (0, math.inf), velocity=lambda e: 0.5 - e
)
# The flow circles along the level lines of U = x⁴/4 + y²/2, and exp(−U) is steady.
EDDY = bmc.Problem(
    1,
    lambda x, y: gaussian(x, 0.25, 1) * gaussian(y, 0.25),
    PLANE,
    velocity=lambda x, y: (-(x**3) - y, x**3 - y),
)

# name -> (problem, x, t, rtol, truth)
SOLVE_CASES = {
    "lorentz": (LORENTZ, -0.9, 0.1, 1e-3, F0),
    "deep tail": (DEEP_TAIL, 60, 1, 3e-3, deep_tail(60, 1)),
    "absorbing wall": (HALF_LINE, 0.1, 0.1, 3e-3, math.erf(0.1 / math.sqrt(0.4))),
    "Robin wall": (
        bmc.Problem(1, np.cos, (0, 1), walls=(bmc.Reflecting(), bmc.Robin(math.tan(1)))),
        0.9, 0.2, 3e-3, math.cos(0.9) * math.exp(-0.2),
    ),
    "source": (
        bmc.Problem(1, source=lambda x: np.cos(2 * x), loss=1),
        0.2, 0.5, 3e-3, math.cos(0.4) * (1 - math.exp(-2.5)) / 5,
    ),
    "two peaks": (
        bmc.Problem(0.5, lambda x: gaussian(x, 0.05, -6) + 400 * gaussian(x, 0.05, 7)),
        0, 1, 3e-3, gaussian(0, 1.05, -6) + 400 * gaussian(0, 1.05, 7),
    ),
    "step": (bmc.Problem(0.5, lambda x: x > 5), 0, 1, 3e-3, ndtr(-5)),
    "three dimensions": (ROTATED, [1.0, -0.5, 0.5], 0.5, 3e-3, rotated(0.5).pdf([1.0, -0.5, 0.5])),
    "a wall where D vanishes, in two dimensions": (
        bmc.Problem(lambda x, y: (1 - x * x, 1), lambda x, y: LORENTZ.initial(x), [(-1, 1)] * 2),
        [-1, 0], 0.1, 3e-3, bmc.lorentz.exact(-1, 0.1),
    ),
    "linear friction": (SPRING, 4, 30, 3e-3, gaussian(4, 1)),
    "double well": (WELLS, 1, 12.5, 1e-2, 0.3080280),  # by finite volumes
    "rotating flow": (EDDY, [2, 3], 15, 5e-2, math.exp(-8.5) / 2.563693352 * gaussian(0, 1)),
    "flow through a wall where D vanishes": (
        bmc.Problem(lambda x: x, 1, (0, 1), velocity=-0.5), 0.5, 8, 3e-3, math.sqrt(0.5),
    ),
    "Maxwellian in energy": (MAXWELLIAN, 20, 1, 3e-3, math.sqrt(20) * math.exp(-20)),
    "steady state": (SPRING, 3, math.inf, 1e-2, gaussian(3, 1)),
}  # fmt: skip
