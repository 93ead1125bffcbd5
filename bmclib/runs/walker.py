"""The Python side of the engine: one call walks a batch of paths, or raises what went wrong."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import numpy as np

from ..engine import block as rows
from ..engine.walk import Ends, Paths, walk
from ..engine.walls import BAD_STEP, BAD_WALL, STOPPED
from ..loops.faults import Overflow, coefficient_fault, raise_from_python, wall_fault
from ..loops.model import Model, Program
from ..loops.values import evaluate
from .clock import MAX_STEPS_TO_EXIT, Clock

_NEGLIGIBLE = 1e-14  # the weight at which a walk with no end time gives up a path


@dataclass(frozen=True)
class Walker:
    """A model and a random key. It can be pickled, and used from many threads at once."""

    model: Model
    key: np.ndarray
    backward: bool
    steps: list[int] = field(default_factory=lambda: [0])  # path steps taken through this walker

    def ready(self) -> "Walker":
        """Compile now, in the caller's thread, where errors and Ctrl-C belong."""
        nowhere = np.empty((self.model.dimensions, 0))
        self.walk(Clock.with_steps(0, 0), nowhere, np.empty(0))
        self.model.read([rows.DRIFT], nowhere, 0.0, 0.0)
        return self

    def walk(
        self, clock: Clock, start: np.ndarray, numbers: np.ndarray, stop: np.ndarray | None = None,
        *, outline: np.ndarray | None = None, birth: np.ndarray | None = None,
    ) -> Ends:  # fmt: skip
        """Walk from `start`, of shape (axes, paths). See `Paths` for the other arguments."""
        model, (d, n) = self.model, start.shape
        paths = Paths(
            _own(start, np.float64),
            _own(self.key, np.uint64),
            _own(numbers, np.int64),
            _own(np.empty((0, 0, 0)) if outline is None else outline, np.float64),
            _own(np.array(clock.nodes[:: -1 if self.backward else 1]), np.float64),
            _own(np.array(clock.counts[:: -1 if self.backward else 1]), np.int64),
            _own(np.empty(0) if birth is None else birth, np.int64),
        )
        with np.errstate(over="ignore"):
            scale = np.exp(model.guide_at(start, clock.t, on_walls=True))
        exited = np.empty((len(model.rules) * (model.absorbs or model.fed), 2, n))
        ends = Ends(np.empty((d, n)), np.empty(n), np.empty(n), exited, scale)
        program, block, probe = model.program, model.new_block(), model.new_block()
        stop = np.zeros(1, np.int8) if stop is None else stop
        status, time, taken = walk(
            self.plan(clock, program), program.wall_records, paths, ends, block, probe, stop
        )
        self.steps[0] += taken
        if status == STOPPED:
            raise CancelledError
        if status:
            raise_from_python(program)
            lanes = (block if status == BAD_STEP else probe)[:, : min(n, rows.LANES)]
            points = lanes[model.per_axis(rows.BEFORE if status == BAD_STEP else rows.POSITION)]
            if status < BAD_WALL:
                raise coefficient_fault(model, points, time, clock.dt)
            raise wall_fault(model, status - BAD_WALL, points, lanes[rows.TIME])
        if clock.endless and ends.weight.max(initial=0) > _NEGLIGIBLE:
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
        if model.change.squared:  # Φ and the guide may both be infinite on such a wall
            ends = ends._replace(position=model.off_walls(ends.position))
        with np.errstate(over="ignore", invalid="ignore"):
            if alive.all():
                f = ends.weight * evaluate(model, model.initial, ends.position)
            else:
                f = ends.weight.copy()
                f[alive] *= evaluate(model, model.initial, ends.position[:, alive])
            if model.change.landing:
                f *= np.exp(-model.guide_at(ends.position, 0.0).clip(-700))
            walls = (
                face
                for face in np.ndindex(len(ends.exited), 2)
                if model.rules[face[0]][face[1]].value
            )
            fed = [ends.gathered] * model.equation.gathers + [ends.exited[face] for face in walls]
            parts = np.array(fed if fed and not model.initial else [f, *fed]) * ends.scale
        check_weights(parts)
        return parts

    def plan(self, clock: Clock, program: Program) -> rows.Plan:
        model, equation = self.model, self.model.equation
        return rows.Plan(
            step=program.step.address,
            meet=program.meeting.address if program.meeting else 0,
            measure=program.levels.address if program.levels else 0,
            dimensions=model.dimensions,
            last_time=clock.t,
            direction=-1.0 if self.backward else 1.0,
            dt=clock.dt,
            steps=clock.steps,
            resample_every=clock.resamplings and clock.steps // clock.resamplings,
            merge=clock.merge,
            cutoff=_NEGLIGIBLE if clock.endless else 0.0 if model.absorbs else -1.0,
            tensor=equation.tensor,
            weighs=bool({rows.WEIGHT, rows.GATHERED}.intersection(model.loop.filled)),
            defers=rows.DECAY in model.loop.filled,
        )


def check_weights(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise Overflow("a path's weight overflowed: check loss and velocity, or use a smaller dt")


def _own(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable, as Numba would otherwise compile the engine again."""
    return np.require(array, dtype, ["C", "W"])
