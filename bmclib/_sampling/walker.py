"""The Python side of the engine: one call walks a batch of paths, or raises what went wrong."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import numpy as np

from .._kernel import block as rows
from .._kernel.boundaries import BAD_STEP, BAD_WALL, STOPPED
from .._kernel.walk import Ends, Paths, walk
from .._model.dynamics import Program
from .._model.faults import coefficient_fault, raise_from_python, wall_fault
from .._model.model import Model
from ..problem.errors import UnstableStep
from .time_grid import MAX_STEPS_TO_EXIT, TimeGrid

_NEGLIGIBLE = 1e-14  # the weight at which a walk with no end time gives up a path


@dataclass
class Work:
    """The path steps taken so far. A walker shares it with those that are made from it."""

    steps: int = 0


@dataclass(frozen=True)
class Walker:
    """A model and a random key. It can be pickled, and used from many threads at once."""

    model: Model
    key: np.ndarray
    backward: bool
    work: Work = field(default_factory=Work)

    def ready(self) -> "Walker":
        """Compile now, in the caller's thread, where errors and Ctrl-C belong."""
        nowhere = np.empty((self.model.dimensions, 0))
        self.walk(TimeGrid.with_steps(0, 0), nowhere, np.empty(0))
        self.model.dynamics.read([rows.DRIFT], nowhere, 0.0, 0.0)
        return self

    def walk(
        self, grid: TimeGrid, start: np.ndarray, numbers: np.ndarray, stop: np.ndarray | None = None,
        *, outline: np.ndarray | None = None, birth: np.ndarray | None = None,
    ) -> Ends:  # fmt: skip
        """Walk from `start`, of shape (axes, paths). See `Paths` for the other arguments."""
        model, (d, n) = self.model, start.shape
        paths = Paths(
            _own(start, np.float64),
            _own(self.key, np.uint64),
            _own(numbers, np.int64),
            _own(np.empty((0, 0, 0)) if outline is None else outline, np.float64),
            _own(np.array(grid.nodes[:: -1 if self.backward else 1]), np.float64),
            _own(np.array(grid.counts[:: -1 if self.backward else 1]), np.int64),
            _own(np.empty(0) if birth is None else birth, np.int64),
        )
        with np.errstate(over="ignore"):
            scale = np.exp(model.dynamics.guide_at(start, grid.t, on_walls=True))
        exited = np.empty((len(model.dynamics.rules) * (model.dynamics.absorbs or model.fed), 2, n))
        ends = Ends(np.empty((d, n)), np.empty(n), np.empty(n), exited, scale)
        program = model.dynamics.program
        block, probe = program.new_block(), program.new_block()
        stop = np.zeros(1, np.int8) if stop is None else stop
        status, time, taken = walk(
            self.settings(grid, program), program.wall_records, paths, ends, block, probe, stop
        )
        self.work.steps += taken
        if status == STOPPED:
            raise CancelledError
        if status:
            raise_from_python(program)
            lanes = (block if status == BAD_STEP else probe)[:, : min(n, rows.LANES)]
            points = lanes[model.per_axis(rows.BEFORE if status == BAD_STEP else rows.POSITION)]
            if status < BAD_WALL:
                raise coefficient_fault(model, points, time, grid.dt)
            raise wall_fault(model, status - BAD_WALL, points, lanes[rows.TIME])
        if grid.endless and ends.weight.max(initial=0) > _NEGLIGIBLE:
            raise ValueError(
                f"some particles had not left after the limit of {MAX_STEPS_TO_EXIT:,} steps; "
                "give a finite t or a larger dt"
            )
        return ends

    def score(self, ends: Ends) -> np.ndarray:
        """Each backward path's estimate of f: the summand of Eq. (4), with source and walls."""
        return self.parts(ends).sum(axis=0)

    def parts(self, ends: Ends) -> np.ndarray:
        """What Φ, the source and each wall with a value add to the scores, shape (parts, paths)."""
        model, alive = self.model, ends.weight != 0
        if model.dynamics.transform.squared:  # Φ and the guide may both be infinite on such a wall
            ends = ends._replace(position=model.dynamics.off_walls(ends.position))
        with np.errstate(over="ignore", invalid="ignore"):
            if alive.all():
                f = ends.weight * model.evaluator.finite_values(model.initial, ends.position)
            else:
                f = ends.weight.copy()
                f[alive] *= model.evaluator.finite_values(model.initial, ends.position[:, alive])
            if model.dynamics.transform.landing:
                f *= np.exp(-model.dynamics.guide_at(ends.position, 0.0).clip(-700))
            walls = (
                face
                for face in np.ndindex(len(ends.exited), 2)
                if model.dynamics.rules[face[0]][face[1]].value
            )
            fed = [ends.gathered] * model.equation.gathers + [ends.exited[face] for face in walls]
            parts = np.array(fed if fed and not model.initial else [f, *fed]) * ends.scale
        check_weights(parts)
        return parts

    def settings(self, grid: TimeGrid, program: Program) -> rows.WalkSettings:
        model, equation = self.model, self.model.equation
        return rows.WalkSettings(
            step=program.step.address,
            meet=program.meeting.address if program.meeting else 0,
            measure=program.levels.address if program.levels else 0,
            dimensions=model.dimensions,
            last_time=grid.t,
            direction=-1.0 if self.backward else 1.0,
            dt=grid.dt,
            steps=grid.steps,
            resample_every=grid.resamplings and grid.steps // grid.resamplings,
            merge=grid.merge,
            cutoff=_NEGLIGIBLE if grid.endless else 0.0 if model.dynamics.absorbs else -1.0,
            tensor=equation.tensor,
            weighs=bool({rows.WEIGHT, rows.GATHERED}.intersection(program.step.filled)),
            defers=rows.DECAY in program.step.filled,
        )


def check_weights(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise UnstableStep(
            "a path's weight overflowed: check loss and velocity, or use a smaller dt"
        )


def _own(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable, as Numba would otherwise compile the engine again."""
    return np.require(array, dtype, ["C", "W"])
