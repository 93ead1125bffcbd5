"""Where to fit a guide, before there is one: clouds of plain paths and of particles.

A cloud has the shape (nodes, axes, n), from t = 0 up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import cycled, finite_or, fixed_random, hull
from ..._kernel import block as rows
from ..._model.boundaries import WallRule, by_face
from ..._model.model import Model
from ..._sampling.walker import Walker
from ..pilot import PilotRun, run_pilot

PATHS = 256  # of a pilot run
POOR = 10  # a relative variance so high that it may well be higher than the pilots show,
SANE = 50  # and one beyond which paths lead nowhere useful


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
        """Under friction they go where paths should. None if paths are drawn there as it is.

        At early times particles from a `Point` stand in for them.
        """
        model, nodes, release = self.walker.model, self.nodes, self.walker.model.release
        if model.time_reversed or (release and self.plain and self.plain.variance < POOR):
            return None
        closed = tuple(WallRule(0.0, rows.CONORMAL) for _ in model.surfaces)
        walker = replace(self.walker, model=replace(model.as_particles(_closed), surfaces=closed))
        pilot = run_pilot(walker, cycled(self.starts, PATHS), nodes, weighted=False)
        if not (pilot and release):
            return pilot and pilot.clouds
        origin = cycled(np.array(release.origin)[:, None], PATHS)
        released = run_pilot(walker, origin, nodes[-1] - nodes[::-1], weighted=False)
        late = np.arange(PATHS) % 16 < 16 * (2 * nodes / nodes[-1] - 0.5)[:, None, None]
        return released and np.where(late, pilot.clouds, released.clouds[::-1])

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
        """Those of particles and of plain paths, as far as either shows the way. Or empty."""
        model, plain = self.walker.model, self.plain
        found = [] if self._particles is None else [self._particles]
        scores = plain and plain.variance - plain.weight_variance < SANE and not model.release
        if plain and (not found or (scores and not self.has_friction)):
            found.append(plain.clouds)
        if not found:
            return np.empty(0)
        return np.concatenate([*found, *_clouds_toward_walls(model, found[0], model.end)], axis=2)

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


def walls_with_data(
    model: Model, points: np.ndarray, time: float
) -> Iterator[tuple[np.ndarray, float]]:
    """For each wall with boundary data beside the points: those moved onto it, and log |value|."""
    for (axis, _), wall in by_face(model.dynamics.rules).items():
        if not wall.value:
            continue
        on, found = model.onto_wall(axis, wall, points, time)
        value = finite_or(abs(model.value(wall.value.formula, on, time)), 0) * found
        if np.count_nonzero(value) > len(value) / 8:
            yield np.where(found, on, points), float(np.log(value.mean()))


def _clouds_toward_walls(model: Model, clouds: np.ndarray, t: float) -> list[np.ndarray]:
    """The `clouds` (nodes, axes, n), drawn out to each wall with data that they keep away from."""
    points = np.hstack(list(clouds))
    drawn = []
    for on, _ in walls_with_data(model, points, t / 2):
        gaps = np.linalg.norm((on - points) / (points.std(axis=1)[:, None] + 1e-300), axis=0)
        if np.mean((gaps > 0) & (gaps < 0.3)) < 0.003:
            moved = points + (on - points) * fixed_random().random(points.shape[1])
            drawn.append(np.array(np.hsplit(moved, len(clouds))))
    return drawn
