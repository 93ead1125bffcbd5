"""`Walker`: the Python side of the kernel. It walks a batch of paths, and scores them."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bmclib.checks import all_finite

from ..kernel import block as rows
from ..kernel.boundaries import BAD_STEP, BAD_WALL, STOPPED
from ..kernel.walk import Ends, Paths, walk
from ..model.dynamics import Program
from ..model.faces import by_face
from ..model.faults import coefficient_fault, raise_from_python, wall_fault
from ..model.model import Model
from ..problem.errors import NumericalFailure, UnstableStep
from .time_grid import MAX_STEPS_TO_EXIT, TimeGrid

_NEGLIGIBLE = 1e-14  # the weight at which a walk with no end time gives up a path
# The weight below which a path with local steps may be ended by chance. Under a guide the weight
# is about the share of the score still to come. Without one, a light path may yet score much.
_GUIDED_ROULETTE, _ROULETTE = 0.03, 1e-3
_LEAST_GUIDE = -700  # so that e^(−g) stays finite, and a weight of 0 times it stays 0


@dataclass
class Work:
    """The path steps taken so far. A walker shares it with those that are made from it."""

    steps: int = 0


@dataclass(frozen=True)
class Walker:
    """A model and a random key. It can be pickled, and used from many threads at once."""

    model: Model
    key: np.ndarray
    backward: bool = True
    work: Work = field(default_factory=Work)
    stop: np.ndarray | None = None  # another thread cancels the walks by setting `stop[0]`

    def of(self, model: Model) -> "Walker":
        """The same, with another model."""
        return replace(self, model=model)

    def ready(self) -> "Walker":
        """Compile now, in the caller's thread, where errors and Ctrl-C belong."""
        nowhere = np.empty((self.model.dimensions, 0))
        self.walk(TimeGrid.with_steps(0, 0), nowhere, np.empty(0))
        self.model.dynamics.read([rows.DRIFT], nowhere, 0.0, 0.0)
        return self

    def walk(
        self, grid: TimeGrid, start: np.ndarray, numbers: np.ndarray,
        *,
        coarse_noise: np.ndarray | None = None, birth: ArrayLike = (),
    ) -> Ends:  # fmt: skip
        """Walk from `start`, of shape (axes, paths).

        `numbers` picks each path's random stream. See `Paths` for the other arguments.
        """
        dynamics = self.model.dynamics
        d, n = start.shape
        order = -1 if self.backward else 1
        paths = Paths(
            _own(start, np.float64),
            _own(self.key, np.uint64),
            _own(numbers, np.int64),
            _own(np.empty((0, 0, 0)) if coarse_noise is None else coarse_noise, np.float64),
            _own(grid.nodes[::order], np.float64),
            _own(grid.counts[::order], np.int64),
            _own(birth, np.int64),
        )
        with np.errstate(over="ignore"):  # f = u e^g, and the paths estimate u
            scale = np.exp(dynamics.guide_at(start, grid.t, on_walls=True))
        scoring_axes = len(dynamics.rules) if dynamics.absorbs or self.model.has_data else 0
        exited = np.empty((scoring_axes, 2, n))
        ends = Ends(np.empty((d, n)), np.empty(n), np.empty(n), exited, scale, np.empty(n))

        program = dynamics.program  # held, so that its loops outlive the call
        block, probe = program.new_block(), program.new_block()
        stop = np.zeros(1, np.int8) if self.stop is None else self.stop
        settings = self.settings(grid, program)
        status, time, taken = walk(settings, program.wall_records, paths, ends, block, probe, stop)
        self.work.steps += taken
        if status == STOPPED:
            raise CancelledError
        if status:
            raise_from_python(program)
            raise self._failure(status, block, probe, min(n, rows.LANES), time, grid.dt)
        if grid.endless and ends.weight.max(initial=0) > _NEGLIGIBLE:
            raise ValueError(
                f"some particles had not left after the limit of {MAX_STEPS_TO_EXIT:,} steps; "
                "give a finite t or a larger dt"
            )
        return ends

    def check_stop(self) -> None:
        """For long work between walks: raise if another thread has cancelled it."""
        if self.stop is not None and self.stop[0]:
            raise CancelledError

    def _failure(
        self, status: int, block: np.ndarray, probe: np.ndarray, n: int, time: float, dt: float
    ) -> NumericalFailure:
        """Why the kernel stopped, from the first n lanes as it left them."""
        model = self.model
        if status == BAD_STEP:
            lanes = rows.faulty_lanes(block)
            starts = block[rows.BEFORE :][: model.dimensions, lanes[lanes < n]]
            return coefficient_fault(model, starts, time, dt)
        contacts = probe[rows.POSITION :][: model.dimensions, :n]
        if status < BAD_WALL:
            return coefficient_fault(model, contacts, time, dt)
        return wall_fault(model, status - BAD_WALL, contacts, probe[rows.TIME, :n])

    def score(self, ends: Ends) -> np.ndarray:
        """Each backward path's estimate of f, by the Feynman-Kac formula: Eq. (4)'s summand."""
        return self.parts(ends).sum(axis=0)

    def parts(self, ends: Ends) -> np.ndarray:
        """What Φ, the source and each wall with a value add to the scores, shape (parts, paths)."""
        model = self.model
        parts = [ends.gathered] if model.integrates_source else []
        for face, wall in by_face(model.dynamics.rules).items():
            if wall.value:
                parts.append(ends.exited[face])
        with np.errstate(over="ignore", invalid="ignore"):
            if model.initial or not parts:
                parts.insert(0, self._initial_part(ends))
            scores = np.array(parts) * ends.scale
        check_weights(scores)
        return scores

    def _initial_part(self, ends: Ends) -> np.ndarray:
        """The weight times Φ e^(−g), where each path ended."""
        dynamics = self.model.dynamics
        position = ends.position
        if dynamics.transform.squared:  # Φ and the guide may both be infinite where D vanishes
            position = dynamics.off_walls(position)
        # Φ need not be valid where an absorbed path was left. A slice spares the usual case a copy.
        alive = slice(None) if ends.weight.all() else ends.weight != 0
        part = ends.weight.copy()
        part[alive] *= self.model.evaluator.finite_values(self.model.initial, position[:, alive])
        if dynamics.transform.initial_guide:
            part *= np.exp(-dynamics.guide_at(position, 0.0).clip(_LEAST_GUIDE))
        return part

    def settings(self, grid: TimeGrid, program: Program) -> rows.WalkSettings:
        """What the kernel needs to know that is the same for all paths."""
        model = self.model
        cutoff = 0.0 if model.dynamics.absorbs or program.pace else -1.0  # -1 cuts none
        roulette = _GUIDED_ROULETTE if model.steered else _ROULETTE * model.steady
        return rows.WalkSettings(
            pace=program.pace.address if program.pace else 0,
            step=program.step.address,
            boundary_loop=program.meeting.address if program.meeting else 0,
            level_loop=program.levels.address if program.levels else 0,
            dimensions=model.dimensions,
            last_time=grid.t,
            direction=-1.0 if self.backward else 1.0,
            dt=grid.dt,
            steps=grid.steps,
            most_steps=grid.most_steps,
            merge=grid.merge,
            cutoff=_NEGLIGIBLE if grid.endless else cutoff,
            roulette=roulette * model.local_steps,
            tensor=model.tensor,
            weighs=bool({rows.WEIGHT, rows.GATHERED}.intersection(program.step.filled)),
        )


def check_weights(values: np.ndarray) -> None:
    """Raise if any has overflowed."""
    if not all_finite(values):
        raise UnstableStep(
            "a path's weight overflowed: check loss and velocity, or use a smaller dt"
        )


def _own(array: ArrayLike, dtype: type) -> np.ndarray:
    """Contiguous and writable, as Numba would otherwise compile the kernel again."""
    return np.require(array, dtype, ["C", "W"])
