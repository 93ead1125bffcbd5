"""The noise-free limit: a scheme's result with infinitely many paths, by quadrature.

One step of the library, taken from every node of a grid with every ζ of a quadrature rule, makes
the transition matrix. Its powers give the backward method, and its transpose's the forward one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from .. import Histogram, Problem
from .._arrays import gauss_rule
from .._kernel.block import MIRROR
from .._model.build import build_model
from .._sampling.request import read_key
from .._sampling.time_grid import TimeGrid
from .._sampling.walker import Walker

_ZETAS = np.linspace(-8, 8, 321)  # evenly spaced, since a wall puts a kink in the integrand
_WEIGHTS = np.exp(-(_ZETAS**2) / 2)
_WEIGHTS /= _WEIGHTS.sum()
_STENCIL = range(-2, 4)  # the nodes around a cell that its interpolation uses


class NoiseFree:
    """The limit of many paths, for pure diffusion between two mirroring walls.

    With `clip`, a step that crosses a wall ends on it instead. The nodes are even in the angle
    arccos x, so they crowd toward the walls, where the scheme's error has a thin layer.
    """

    def __init__(
        self, problem: Problem, t: float, dt: float, scheme: str = "euler", *, clip: bool = False
    ) -> None:
        model = build_model(problem, "backward", t, scheme)
        grid = TimeGrid.with_longest_step(t, dt)
        equation = model.equation
        self._low, self._high = problem._box[0]
        plain = model.dimensions == 1 and all(wall.rule == MIRROR for wall in model.walls[0])
        extras = equation.velocity or equation.loss or equation.source or equation.jacobian.varies
        if not plain or extras or equation.diffusion.timed or math.isinf(self._high - self._low):
            raise ValueError("NoiseFree takes only a steady diffusion between two reflecting walls")

        size = int(np.clip(4 / math.sqrt(grid.dt), 500, 4000))  # about two nodes per step's length
        self._steps = grid.steps
        self._angles = (np.arange(size) + 0.5) * np.pi / size
        nodes = self._low + (self._high - self._low) * np.sin(self._angles / 2) ** 2
        self._initial = model.evaluator.finite_values(model.initial, nodes[None])

        # The same step on an open line shows where each path would go without the walls.
        start = nodes.repeat(len(_ZETAS))
        zetas = np.tile(_ZETAS, size)
        walled, free = (
            _one_step(p, scheme, grid.dt, start, zetas)
            for p in (problem, Problem(problem.diffusion))
        )
        inside = np.clip(free, self._low, self._high)
        self._crossing = ((inside != free).reshape(size, -1) * _WEIGHTS).sum(axis=1)
        average = sparse.kron(sparse.eye_array(size), _WEIGHTS[None], format="csr")
        self._kernel = average @ self._interpolation(inside if clip else walled)

    def backward(self, x: ArrayLike) -> Any:
        """What `bmclib.backward` tends to at x."""
        return (self._interpolation(np.ravel(x)) @ self._solution).reshape(np.shape(x))[()]

    def forward(self, n_bins: int, window: tuple[float, float] | None = None) -> Histogram:
        """What `bmclib.forward` tends to, with either launch."""
        edges = np.linspace(*(window or (self._low, self._high)), n_bins + 1)
        angles = self._angle(edges)
        # The mass below each edge, by integrating the cosine series.
        below = self._modes[0] / 2 * angles
        for k, mode in enumerate(self._modes[1:], start=1):
            below += mode * np.sin(k * angles) / k
        return noiseless(edges, np.diff(below) / np.pi / np.diff(edges))

    def crossings(self, x: float) -> float:
        """How many of its steps a backward path from x is expected to end beyond a wall."""
        total = np.zeros_like(self._crossing)
        for _ in range(self._steps):
            total = self._crossing + self._kernel @ total
        return float((self._interpolation(np.array([x])) @ total)[0])

    @cached_property
    def _solution(self) -> np.ndarray:
        """At the nodes."""
        f = self._initial
        for _ in range(self._steps):
            f = self._kernel @ f
        return f

    @cached_property
    def _modes(self) -> np.ndarray:
        """The cosine series, in the angle, of the mass at the end."""
        moments = np.zeros(len(self._angles))
        moments[::2] = 1 / (1 - np.arange(0, len(moments), 2) ** 2)
        fejer_weights = fft.dct(moments, 3) * (self._high - self._low) / len(moments)
        mass = self._initial * fejer_weights
        transpose = self._kernel.T.tocsr()
        for _ in range(self._steps):
            mass = transpose @ mass
        return fft.dct(mass, 2)

    def _angle(self, x: np.ndarray) -> np.ndarray:
        return 2 * np.arctan2(np.sqrt(x - self._low), np.sqrt(self._high - x))

    def _interpolation(self, x: np.ndarray) -> sparse.csr_array:
        """Node values -> values at x, by six-point Lagrange interpolation in the angle."""
        size = len(self._angles)
        cell, offset = np.divmod(self._angle(x) * size / np.pi - 0.5, 1)
        gaps = {m: offset - m for m in _STENCIL}
        weights = [math.prod(gaps[m] / (k - m) for m in _STENCIL if m != k) for k in _STENCIL]
        nodes = np.pad(np.arange(size), 3, "symmetric")[cell.astype(int)[:, None] + _STENCIL + 3]
        starts = np.arange(len(x) + 1) * len(_STENCIL)
        return sparse.csr_array(
            (np.stack(weights, 1).ravel(), nodes.ravel(), starts), (len(x), size)
        )


def noiseless(edges: np.ndarray, value: np.ndarray) -> Histogram:
    """A histogram of infinitely many particles."""
    zeros = np.zeros(len(value))
    return Histogram(edges, value, zeros, zeros + np.inf, zeros[1:])


def binned(f: Callable[[np.ndarray], np.ndarray], n_bins: int) -> Histogram:
    """A function on [−1, 1] averaged over bins: the error of binning, with no other."""
    edges = np.linspace(-1, 1, n_bins + 1)
    nodes, weights = gauss_rule(edges, max(4, 200 // n_bins))
    return noiseless(edges, np.average(f(nodes), axis=1, weights=weights))


def _one_step(
    problem: Problem, scheme: str, dt: float, start: np.ndarray, zetas: np.ndarray
) -> np.ndarray:
    """Where one step from each start ends, with the normal number that is given for it."""
    walker = Walker(build_model(problem, "backward", dt, scheme), read_key(0))
    numbers = np.zeros(len(start))
    coarse_noise = zetas[None, None]
    return walker.walk(
        TimeGrid.with_steps(dt, 1), start[None], numbers, coarse_noise=coarse_noise
    ).position[0]
