"""Where the forward method's particles start, and with what weight."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import midpoints, running_total
from .._model.coefficients import Coefficient
from .._model.model import Model
from ..problem.checks import interval
from ..problem.definition import Point
from ..problem.walls import Box
from .time_grid import TimeGrid

_CELLS = 2**16  # on which Φ J is tabulated to draw from it
_RESOLVED = 2e-3  # of the mass, by which the even and the odd cells may differ


class Particles(NamedTuple):
    """A launched batch. The mean of `mass` estimates the mass that was launched."""

    start: np.ndarray  # (1, particles)
    mass: np.ndarray  # what each would hold if it were the only one
    birth: ArrayLike = ()  # the step after which each starts


@dataclass(frozen=True)
class Uniform:
    """Spread evenly, each with the weight Φ J over the launch density.

    A source is launched in the same way, and evenly in time too. So is a wall's inflow, from a
    span of no length.
    """

    model: Model
    coefficient: Coefficient
    span: tuple[float, float]

    def density(self, x: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
        """The coefficient times J at points of shape (1, n), and 0 beyond a surface."""
        density = np.zeros(x.shape[1])
        inside = self.model.geometry.inside(x, times)
        x = x[:, inside]
        times = np.broadcast_to(times, len(inside))[inside]
        jacobian = self.model.evaluator.finite_values(self.model.equation.jacobian, x)
        density[inside] = jacobian * self.model.evaluator.finite_values(self.coefficient, x, times)
        return density

    def _particles(
        self, start: np.ndarray, volume: ArrayLike, when: ArrayLike, birth: ArrayLike = ()
    ) -> Particles:
        """`volume` is the reciprocal of the launch density, in space and time."""
        mass = np.multiply(volume, self.density(start, when))
        if (inside := self.model.region.example) is not None:
            start = np.where(mass != 0, start, inside)  # a surface may have shut it out
        return Particles(start, mass, birth)

    def __call__(self, generator: np.random.Generator, n: int, grid: TimeGrid) -> Particles:
        start = generator.uniform(*self.span, (1, n))
        size = np.ptp(self.span) or 1.0
        if self.coefficient.name == "initial":
            return self._particles(start, size, 0.0)
        # Half go evenly in time and half evenly over the intervals, so that a brief one is seen.
        lengths = np.diff(grid.nodes) if grid.t else np.ones(1)
        shares = (lengths / lengths.sum() + 1 / len(lengths)) / 2
        drawn = generator.random(n)
        cumulative = running_total(shares)
        when = np.interp(drawn, cumulative, grid.nodes)
        interval = np.searchsorted(cumulative[1:-1], drawn)
        duration = (np.diff(grid.nodes) / shares)[interval]
        return self._particles(start, size * duration, when, np.rint(grid.step_at(when)))


@dataclass(frozen=True)
class FromInitial:
    """Drawn from Φ J by inverse-transform sampling, with equal weights."""

    edges: np.ndarray
    integral: np.ndarray  # of Φ J, up to each edge

    def __call__(self, generator: np.random.Generator, n: int, grid: TimeGrid) -> Particles:
        mass = self.integral[-1]
        start = np.interp(generator.uniform(0, mass, (1, n)), self.integral, self.edges)
        return Particles(start, np.full(n, mass))


Launch = Uniform | FromInitial


def read_span(name: str, given: ArrayLike | None, box: Box) -> tuple[float, float]:
    """A finite interval of the domain; the whole of it for None."""
    low, high = box[0]
    begin, end = (low, high) if given is None else interval(name, given)
    if math.isinf(end - begin):
        raise ValueError(f"on an unbounded domain, give {name} as a finite pair (low, high)")
    slack = 1e-12 * max(abs(begin), abs(end))
    if begin < low - slack or end > high + slack:
        raise ValueError(f"{name} = ({begin:g}, {end:g}) reaches outside the domain {box[0]}")
    return max(begin, low), min(end, high)


def read_launches(model: Model, launch: str | tuple[float, float], initial: object) -> list[Launch]:
    """One launch for Φ, which is the problem's `initial`, one for S, and one for each inflow."""
    named = isinstance(launch, str)
    if named and launch not in ("uniform", "initial"):
        raise ValueError(f"launch must be 'uniform', 'initial' or a pair, not {launch!r:.60}")
    pair = None if named else interval("launch", launch)
    box = model.box
    launches: list[Launch] = []
    if isinstance(initial, Point):
        launches.append(FromInitial(np.resize(initial.x0, 2), np.array([0.0, 1.0])))
    elif model.initial:
        uniform = Uniform(model, model.initial, read_span("launch", pair, box))
        launches.append(_tabulated(uniform) if named and launch == "initial" else uniform)
    if model.equation.source:
        launches.append(Uniform(model, model.equation.source, read_span("launch", pair, box)))
    fed = (wall for wall in model.walls[0] if wall.value)
    return launches + [Uniform(model, wall.value, (wall.place, wall.place)) for wall in fed]


def _tabulated(initial: Uniform) -> FromInitial:
    """The same Φ J, integrated by the midpoint rule so that it can be drawn from."""
    edges = np.linspace(*initial.span, _CELLS + 1)
    density = initial.density(midpoints(edges)[None])
    if density.min() < 0:
        raise ValueError("launch='initial' needs initial ≥ 0 everywhere; use launch='uniform'")
    if not abs(density[::2].sum() - density[1::2].sum()) < _RESOLVED * density.sum():
        raise ValueError(
            f"launch='initial' cannot resolve initial on {_CELLS} cells; give launch as a pair "
            "(low, high) around where it is not zero"
        )
    return FromInitial(edges, running_total(density) * np.ptp(edges) / _CELLS)
