"""A deterministic solver that shares no code with the Monte-Carlo methods, to check it against.

Galerkin's method on cubic B-splines, for a bounded box with reflecting walls and a diffusion,
velocity and Jacobian that do not depend on time. It suits one or two dimensions.
"""

import functools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline
from scipy.sparse.linalg import splu
from scipy.special import roots_sh_legendre

if TYPE_CHECKING:
    from .. import Problem


class Grid:
    """The equation as mass @ dc/dt = −stiffness @ c, for the splines' coefficients c.

    `edges` are those of the cells on each axis. `initial` is the c of the problem's Φ.
    """

    def __init__(self, problem: "Problem", edges: Sequence[np.ndarray]) -> None:
        d = len(edges)
        self._knots = tuple(np.pad(axis, 3, mode="edge") for axis in edges)
        shares, parts = roots_sh_legendre(4)  # Gauss's rule on [0, 1]
        nodes = [np.ravel(axis[:-1, None] + np.outer(np.diff(axis), shares)) for axis in edges]
        weights = [np.kron(np.diff(axis), parts) for axis in edges]
        points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, d)

        def sampled(given: Any) -> np.ndarray:
            return np.array([given(*p) if callable(given) else given for p in points], float)

        def basis(along: int | None) -> sparse.csr_array:
            """Each spline, or its slope along an axis, at each point."""
            factors = [
                sparse.csr_array(BSpline(k, np.eye(len(k) - 4), 3)(x, nu=int(axis == along)))
                for axis, (k, x) in enumerate(zip(self._knots, nodes))
            ]
            return functools.reduce(partial(sparse.kron, format="csr"), factors)

        volume = functools.reduce(np.kron, weights) * sampled(problem.jacobian)
        diffusion, velocity = sampled(problem.diffusion), sampled(problem.velocity)
        if diffusion.ndim < 3:
            diffusion = diffusion.reshape(len(points), -1, 1) * np.eye(d)
        velocity = np.broadcast_to(velocity.reshape(len(points), -1), (len(points), d))
        values = basis(None)
        slopes = [basis(axis) for axis in range(d)]

        # The weak form: ∫ J φ ∂f/∂t = −∫ J ∇φ·(D ∇f − v f), in which no flux is the natural wall.
        def weighted(factor: np.ndarray, matrix: sparse.csr_array) -> sparse.csr_array:
            return sparse.diags_array(volume * factor) @ matrix

        def against_flux(j: int) -> sparse.csr_array:
            diffusive = sum(weighted(diffusion[:, j, k], slopes[k]) for k in range(d))
            return slopes[j].T @ (diffusive - weighted(velocity[:, j], values))

        self.mass = (values.T @ weighted(np.ones(1), values)).tocsc()
        self.stiffness: Any = sum(map(against_flux, range(d)))
        self.initial = splu(self.mass).solve(values.T @ (volume * sampled(problem.initial)))

    def rates(self) -> np.ndarray:
        """The dense matrix that gives dc/dt from c."""
        return -splu(self.mass).solve(self.stiffness.toarray())

    def function(self, c: np.ndarray) -> Callable[[Any], np.ndarray]:
        """f as a function of points (..., axes). Each column of c gives one."""
        shape = [len(k) - 4 for k in self._knots]
        return NdBSpline(self._knots, c.reshape(*shape, *c.shape[1:]), 3)


def grid_solution(
    problem: "Problem", t: float, edges: Sequence[np.ndarray], steps: int = 200
) -> Callable[[Any], np.ndarray]:
    """f(·, t) as a function of points (..., axes), given the edges of the cells on each axis."""
    grid = Grid(problem, edges)
    gamma = 1 - np.sqrt(0.5)  # of the two-stage, second-order, L-stable implicit Runge-Kutta rule
    implicit = splu((grid.mass + gamma * t / steps * grid.stiffness).tocsc())
    c = grid.initial
    for _ in range(steps):
        stage = implicit.solve(grid.mass @ c)
        c = implicit.solve(grid.mass @ (c + (1 - gamma) / gamma * (stage - c)))
    return grid.function(c)
