"""Where to fit a guide, before there is one: clouds of plain paths and of particles.

A cloud has the shape (nodes, axes, n), from t = 0 up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import copies, cycled, fixed_random, hull
from ...kernel import block as rows
from ...model.boundaries import WallRule
from ...model.model import Model
from ...sampling.walker import Walker
from ..pilot import PilotRun, run_pilot

PATHS = 256  # of a pilot run


@dataclass(frozen=True)
class Clouds:
    """From the points `starts` (axes, n). Each is walked when it is first asked for."""

    walker: Walker
    starts: np.ndarray
    nodes: np.ndarray

    @cached_property
    def plain(self) -> PilotRun | None:
        """Paths with no guide. None if they overflow."""
        return run_pilot(self.walker, cycled(self.starts, PATHS), self.nodes)

    @property
    def visited(self) -> np.ndarray:
        """The corners (axes, 2) of a box around those."""
        return hull(self.starts, *(self.plain.clouds if self.plain else ()))

    @cached_property
    def _particles(self) -> np.ndarray | None:
        """Under friction they go where paths should. None if paths are drawn there as it is."""
        model, nodes = self.walker.model, self.nodes
        if model.time_reversed or (model.release and self.plain and not model.equation.velocity):
            return None
        closed = tuple(WallRule(0.0, rows.CONORMAL) for _ in model.surfaces)
        walker = replace(self.walker, model=replace(model.as_particles(_closed), surfaces=closed))
        from_x = run_pilot(walker, cycled(self.starts, PATHS), nodes, weighted=False)
        if not (from_x and model.release):
            return from_x and from_x.clouds
        # Early on f is narrow, and paths go where particles from the Point do.
        origin = copies(np.array(model.release.origin), PATHS)
        released = run_pilot(walker, origin, nodes[-1] - nodes[::-1], weighted=False)
        share_from_x = 2 * nodes[:, None, None] / nodes[-1] - 0.5
        late = np.arange(PATHS) % 16 < 16 * share_from_x
        return released and np.where(late, from_x.clouds, released.clouds[::-1])

    @property
    def has_friction(self) -> bool:
        """It drives backward paths apart, and draws particles together."""
        if self.plain is None or self._particles is None:
            return self.plain is None
        equation = self.walker.model.equation
        free = np.isinf(equation.widths) & [*map(bool, equation.diagonal)]
        apart, together = (
            clouds[:, free].std(axis=2).max(axis=0)
            for clouds in (self.plain.clouds, self._particles)
        )
        return bool(np.any(apart > 3 * together))

    @cached_property
    def first(self) -> np.ndarray:
        """Those of particles or else of plain paths, and some on to distant data. Or empty."""
        drawn = self.walker.model.release and not self.has_friction  # by the Point's own kernel
        if self._particles is not None and not drawn:
            clouds = self._particles
        elif self.plain:
            clouds = self.plain.clouds
        else:
            return np.empty(0)
        return np.concatenate([clouds, *_toward_walls(self.walker.model, clouds)], axis=2)

    def reached(self, node: int) -> np.ndarray:
        """Places (axes, n) from all times, unless those that matter change with the time."""
        model, every = self.walker.model, np.arange(PATHS)
        if model.release or any(level.timed for level in model.equation.level_sets):
            return self.first[node, :, :PATHS]
        stride = self.first.shape[2] // PATHS
        return self.first.swapaxes(0, 1)[:, every % len(self.first), every * stride]


def _closed(wall: WallRule) -> WallRule:
    """A wall that lets nothing out."""
    return wall if wall.wraps else WallRule(wall.place, rows.MIRROR)


def _toward_walls(model: Model, clouds: np.ndarray) -> Iterator[np.ndarray]:
    """The `clouds` (nodes, axes, n), drawn out to each wall with data that they keep away from."""
    points, time = np.hstack(list(clouds)), model.end / 2
    for (axis, _), wall in model.boundaries.items():
        if not wall.value:
            continue
        on, found = model.onto_wall(axis, wall, points, time)
        way = np.where(found, on - points, 0)
        gaps = np.linalg.norm(way / (points.std(axis=1)[:, None] + 1e-300), axis=0)
        has_data = np.mean(found & (model.value(wall.value.formula, on, time) != 0)) > 1 / 8
        if has_data and np.mean((gaps > 0) & (gaps < 0.3)) < 0.003:
            moved = points + way * fixed_random().random(points.shape[1])
            yield np.array(np.hsplit(moved, len(clouds)))
