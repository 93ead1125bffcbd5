"""Where the forward method's particles start, and with what weight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import interval, read_span
from bmclib.statistics import cumulative_mass

from ..arrays import running_total
from ..model.coefficients import Coefficient
from ..model.model import Model
from ..problem.definition import Point
from .time_grid import TimeGrid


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
        jacobian = self.model.evaluator.finite_values(self.model.jacobian, x)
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


def read_launches(model: Model, launch: str | tuple[float, float], initial: object) -> list[Launch]:
    """One launch for Φ, which is the problem's `initial`, one for S, and one for each inflow."""
    named = isinstance(launch, str)
    if named and launch not in ("uniform", "initial"):
        raise ValueError(f"launch must be 'uniform', 'initial' or a pair, not {launch!r:.60}")
    pair = None if named else interval("launch", launch)
    domain = model.box[0]
    launches: list[Launch] = []
    if isinstance(initial, Point):
        launches.append(FromInitial(np.resize(initial.x0, 2), np.array([0.0, 1.0])))
    elif model.initial:
        uniform = Uniform(model, model.initial, read_span("launch", pair, domain))
        launches.append(_tabulated(uniform) if named and launch == "initial" else uniform)
    if model.source:
        launches.append(Uniform(model, model.source, read_span("launch", pair, domain)))
    fed = (wall for wall in model.walls[0] if wall.value)
    return launches + [Uniform(model, wall.value, (wall.place, wall.place)) for wall in fed]


def _tabulated(initial: Uniform) -> FromInitial:
    """The same Φ J, integrated by the midpoint rule so that it can be drawn from."""
    integral, edges = cumulative_mass(lambda x: initial.density(x[None]), initial.span)
    return FromInitial(edges, integral)
