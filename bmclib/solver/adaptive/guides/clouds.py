"""Where to fit a guide, before there is one: clouds of plain paths and of particles.

A cloud has the shape (nodes, axes, n), from t = 0 up.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import hull
from ...kernel import block as rows
from ...model.faces import WallRule
from ...sampling.walker import Walker
from ..pilot import PATHS, PilotRun, run_pilot

_APART = 3  # times as widely as particles, paths spread only if friction drives them


@dataclass(frozen=True)
class Clouds:
    """From the points `starts` (axes, n). Each is walked when it is first asked for."""

    walker: Walker
    starts: np.ndarray
    nodes: np.ndarray

    @cached_property
    def plain(self) -> PilotRun | None:
        """Paths with no guide. None if they overflow."""
        return run_pilot(self.walker, self.starts, self.nodes)

    @property
    def visited(self) -> np.ndarray:
        """The corners (axes, 2) of a box around those."""
        return hull(self.starts, *(self.plain.clouds if self.plain else ()))

    @cached_property
    def _particles(self) -> np.ndarray | None:
        """Under friction they go where paths should. None if paths are drawn there as it is."""
        model = self.walker.model
        if model.time_reversed or (model.release and self.plain and not model.velocity):
            return None
        closed = tuple(WallRule(0.0, rows.CONORMAL) for _ in model.surfaces)
        walker = self.walker.of(replace(model.as_particles(_closed), surfaces=closed))
        from_x = run_pilot(walker, self.starts, self.nodes, weighted=False)
        return from_x and from_x.clouds

    @property
    def has_friction(self) -> bool:
        """It drives backward paths apart, and draws particles together."""
        if self.plain is None or self._particles is None:
            return self.plain is None
        model = self.walker.model
        free = np.isinf(model.widths) & [*map(bool, model.diagonal)]
        apart, together = (
            clouds[:, free].std(axis=2).max(axis=0)
            for clouds in (self.plain.clouds, self._particles)
        )
        return bool(np.any(apart > _APART * together))

    @cached_property
    def first(self) -> np.ndarray:
        """Those of particles, or else of plain paths. Empty if both overflow."""
        drawn = self.walker.model.release and not self.has_friction  # by the Point's own kernel
        if self._particles is not None and not drawn:
            return self._particles
        return self.plain.clouds if self.plain else np.empty(0)

    def reached(self, node: int) -> np.ndarray:
        """Places (axes, n) from all times, unless those that matter change with the time."""
        model, every = self.walker.model, np.arange(PATHS)
        if model.release or any(level.timed for level in model.level_sets):
            return self.first[node]
        return self.first[every % len(self.first), :, every].T


def _closed(wall: WallRule) -> WallRule:
    """A wall that lets nothing out."""
    return wall if wall.wraps else WallRule(wall.place, rows.MIRROR)
