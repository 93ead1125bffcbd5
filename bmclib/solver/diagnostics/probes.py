"""Where the checks look: points on each boundary, and lines along each axis.

All of it lies in or beside the box that the paths visited, and is made when a check first asks for
it. The first index of an array of points is always the axis.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import copies, finite_or, rms_step, scatter, with_coordinate
from ..kernel import block as rows
from ..model.degenerate import Degeneracy
from ..model.faces import WallRule
from ..model.model import Model
from ..sampling.time_grid import TimeGrid
from ..symbolic.expression import Formula, varies
from .suspects import find_suspects

_SCAN = 1024  # points on a long line,
_BEYOND = 0.1  # which reaches this share of the visited box's width beyond it
_CLOUD = 128  # points, which measure a share of a boundary to about 0.04
_FEWEST = 4  # points on a surface, without which the paths have hardly met it
_NEWTON_ROUNDS = 24  # far from a small obstacle each only halves the distance
_NEAR = 0.25  # of the visited box's width: a face so close to it is taken to be reached
_MARGIN = 0.01  # of that width: a point so close to a surface is left to the boundary's checks

# From −1 to 1, crowding toward 0 geometrically, so that a feature of any width holds some.
_HALF = 0.5 ** np.r_[0, 1:24:1.5]
OFFSETS = np.r_[-_HALF, 0, _HALF[::-1]][:, None]


class Boundary(NamedTuple):
    """A face of the box or a curved surface, sampled at n points.

    Either is a level set: of a coordinate, or of the surface's `inside`. As in `Equation`, the
    surfaces count as further axes, and rates are per unit of that coordinate or level.
    """

    name: str
    axis: int
    side: int
    wall: WallRule  # as the problem has it, before any h-transform
    curved: bool
    gap: float  # from the visited box
    reached: bool
    degeneracy: Degeneracy | None  # if D vanishes on it while something crosses it
    points: np.ndarray  # (axes, n)
    normal: np.ndarray  # (axes, n): the level's gradient
    diffusion: np.ndarray  # (n,): normal · D normal
    flow: np.ndarray  # (n,): normal · v
    rate: np.ndarray  # (n,): of the Robin condition that the paths apply


class Probes:
    """A model and its time steps, within the box `visited`, of shape (axes, 2).

    `starts`, of shape (axes, n), are where the paths began, if they are to be checked too.
    """

    def __init__(
        self, model: Model, visited: np.ndarray, grid: TimeGrid, starts: np.ndarray | None = None
    ) -> None:
        self.from_point = bool(model.release)
        self.model = model.without_point()  # the heat kernel's drift is steep on purpose
        self.visited = visited
        self.widths = np.ptp(visited, axis=1)
        self.grid, self.dt, self.starts = grid, grid.dt, starts
        self.time, *first_and_last = grid.sample_times
        self._times = [self.time]
        if any(term.timed for term in model.transport):
            self._times += first_and_last
        # By the time: points (axes, n) at which a coefficient or Φ may have a thin feature
        self.suspects = cache(partial(find_suspects, self.model, visited))

    def values(self, formulas: list[Formula], points: np.ndarray) -> np.ndarray:
        """Shape (formulas, n), halfway through the run."""
        if any(map(varies, formulas)):
            return self.model.values(formulas, points, self.time)
        return copies(np.array(formulas, float), points.shape[1])  # saves a loop

    def dt_at(self, points: np.ndarray) -> np.ndarray | float:
        """The step that a path takes from each of the points (axes, ...)."""
        if self.model.pace is None:
            return self.dt
        return 1 / (
            1 / self.dt + self.grid.steps * self.model.value(self.model.pace, points, self.time)
        )

    def amid(self, row: int, axis: int) -> np.ndarray:
        """A row of the kernel's block at two typical points, 0.3 widths apart along this axis."""
        x = self.visited[axis, 0] + self.widths[axis] * np.array([0.4, 0.7])
        points = with_coordinate(self.visited.mean(axis=1), axis, x)
        return self.model.dynamics.read([row], points, self.time, self.dt)[0]

    @cached_property
    def cloud(self) -> np.ndarray:
        """Points (axes, n) all over the visited box."""
        return scatter(self.visited, _CLOUD)

    @cached_property
    def boundaries(self) -> list[Boundary]:
        """The faces at which a step can go wrong, and the surfaces that the paths came near."""
        model, found = self.model, []
        # A mirror is exact, unless a flow meets it or it has images of a `Point`.
        exact = [rows.WRAP] if model.velocity or self.from_point else [rows.WRAP, rows.MIRROR]
        for (axis, side), wall in model.boundaries.items():
            if curved := axis in model.levels:
                k = axis - model.dimensions
                name, gap, points = f"surfaces[{k}]", 0, self._on_surface(axis, k)
            elif math.isfinite(wall.place) and wall.rule not in exact:
                name = f"the wall at {wall.place:g} on axis {axis}"
                gap = abs(self.visited[axis, side] - wall.place)
                points = model.dynamics.off_walls(with_coordinate(self.cloud, axis, wall.place))
            else:
                continue
            if points.shape[1] >= _FEWEST:
                reached = curved or gap <= _NEAR * self.widths[axis]
                zero = model.dynamics.degenerate.get((axis, side))
                rate = model.dynamics.rules[axis][side].rate.formula
                wanted = [model.across(axis), model.flow(axis), rate, *model.normal(axis)]
                values = self.values(wanted, points)
                where = name, axis, side, wall, curved, gap, reached, zero
                found.append(Boundary(*where, points, values[3:], *values[:3]))
        return found

    def _on_surface(self, axis: int, k: int) -> np.ndarray:
        """The cloud's projections that lie near the visited box, and inside the other surfaces."""
        geometry = self.model.geometry
        points, converged = geometry.project(axis, self.cloud, self.time, _NEWTON_ROUNDS)
        near = abs(points.T - self.visited.mean(axis=1)) <= 0.6 * self.widths
        others = np.delete(geometry.level_sets_at(points, self.time), k, axis=0)
        return points[:, converged & near.all(axis=1) & (others > 0).all(axis=0)]

    def lines(self) -> Iterator["Lines"]:
        """For each axis: halfway through the run, and at both ends if D, J or v changes in time."""
        return (Lines(self, a, time) for a in self.model.axes for time in self._times)


class Lines:
    """Probe lines along one axis at one time: long ones through `bases`, short ones at suspects.

    The long ones need no formula, and so also serve tables and functions that are not compiled.
    The short ones find what is too thin for them, or lies off them.
    """

    def __init__(self, probes: Probes, axis: int, time: float) -> None:
        self.probes, self.model, self.axis, self.time = probes, probes.model, axis, time
        self.span, self.width = probes.visited[axis], probes.widths[axis]
        self.ends = probes.model.box[axis]
        first, last = self.model.widened(probes.visited, _BEYOND)[axis]
        self.scan = np.linspace(first, last, _SCAN)
        self.diffusion = probes.model.diagonal[axis]
        shares = [0.45, 0.2, 0.8] if self.model.dimensions > 1 else [0.45]  # off any symmetry
        self.bases = probes.visited[:, :1] + np.outer(probes.widths, shares)

    @property
    def suspects(self) -> np.ndarray:
        return self.probes.suspects(self.time)

    def through(self, points: np.ndarray, x: ArrayLike) -> np.ndarray:
        """The points, moved along the axis to x: round any period, or as far as the box allows."""
        low, high = self.ends
        if self.model.periodic[self.axis]:
            x = low + np.subtract(x, low) % (high - low)
        return with_coordinate(points, self.axis, np.clip(x, low, high))

    def around(self, centres: np.ndarray, reach: float | np.ndarray) -> np.ndarray:
        """Short lines (axes, offsets, centres), which go `reach` to either side."""
        return self.through(centres, centres[self.axis] + reach * OFFSETS)

    def values(self, formula: Formula, points: np.ndarray) -> np.ndarray:
        """Shape (...), at points of shape (axes, ...)."""
        return self.model.value(formula, points, self.time)

    def step_length(self, points: np.ndarray) -> np.ndarray:
        """√(2 D dt) along the axis, or 0 where D is not valid."""
        diffusion = finite_or(self.values(self.diffusion, points), 0)
        return rms_step(diffusion.clip(0), self.probes.dt_at(points))

    def well_inside(self, points: np.ndarray) -> np.ndarray:
        """Which points (axes, n) are clear of the surfaces, beyond which nothing matters."""
        inside = np.ones(points.shape[1], bool)
        if self.model.surfaces:
            moves = np.diag(_MARGIN * self.probes.widths)[..., None]
            for move in (*moves, *-moves):
                inside &= self.model.geometry.inside(self.model.into_box(points + move), self.time)
        return inside
