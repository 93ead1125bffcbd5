"""`Dynamics`: what one run's paths do, once the h-transform has been applied."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import clip_points
from ..kernel import block as rows
from ..problem.walls import Face
from ..symbolic.expression import STEP, Formula, all_substituted
from ..symbolic.loop import Loop
from .algebra import row
from .degenerate import find_degeneracies
from .equation import Equation
from .evaluator import Evaluator
from .faces import WallRule
from .feynman_kac import Rows, Terms, expanded
from .h_transform import find_limits, find_rules, find_transform
from .schemes import Scheme
from .step import level_formulas, meeting_formulas, step_formulas


class Release(NamedTuple):
    """A `Point` as part of the h-transform."""

    origin: tuple[float, ...]
    log_kernel: Formula  # of the short-time heat kernel, with its images in reflecting walls
    absorbed: dict[Face, Formula]  # what the image in each absorbing face adds to that log


class Program(NamedTuple):
    """All the loops that the kernel calls by address. Hold it for as long as the kernel runs.

    Another reference will not do: `cached_property` takes no lock, so another thread may replace
    that, and the loops would be freed.
    """

    step: Loop
    pace: Loop | None  # reads how fast things change where each path is, if the steps are local
    meeting: Loop | None  # reads D and the flow at a point of contact, if any rule needs them
    levels: Loop | None  # reads the level set functions
    on_walls: list[Loop | None]  # each reads one wall's value and rate, unless they are constant
    wall_records: np.ndarray  # of `block.WALL`, shape (axes + surfaces, 2)

    @property
    def loops(self) -> list[Loop]:
        return [*filter(None, (self.step, self.pace, self.meeting, self.levels, *self.on_walls))]

    def new_block(self) -> np.ndarray:
        """Memory for a block of paths, with the extra rows that these loops need."""
        extra = max(loop.extra_rows for loop in self.loops)
        return rows.new_block(self.step.dimensions, extra)


class Dynamics:
    """The drift, the weight and the boundary rules as formulas, and compiled on first use.

    `guide` is what `solve` has fitted, or None for paths that it does not steer. `pace` is the
    rate by which local steps are shortened, or None for the same step everywhere.

    Attributes
    ----------
    degenerate
        The faces on which D vanishes while something crosses them.
    transform
        The whole h-transform.
    rules
        The boundary rules for its unknown: a (low, high) pair for each axis and each surface.
    """

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        guide: Formula | None,
        release: Release | None,
        pace: Formula | None,
        evaluator: Evaluator,
    ) -> None:
        self._equation, self._scheme, self._evaluator = equation, scheme, evaluator
        self._steered, self._pace = guide is not None, pace
        self.degenerate = find_degeneracies(equation, evaluator)
        kernel, images = (release.log_kernel, release.absorbed) if release else (0, {})
        self.transform = find_transform(equation, self.degenerate, guide, kernel, images)
        self.rules = find_rules(equation, self.degenerate, self.transform)
        self._domain = evaluator.whole_box._replace(limits=find_limits(equation, self.transform))

    @property
    def absorbs(self) -> bool:
        """Whether any wall ends paths. One whose zero is in the guide does not."""
        return any(wall.absorbs for wall in chain(*self.rules))

    @cached_property
    def terms(self) -> Terms:
        return expanded(self._equation, self.transform)

    def off_walls(self, points: np.ndarray) -> np.ndarray:
        """The points, moved just off any wall on which a term is infinite."""
        return clip_points(points, self._domain.limits)

    def values(
        self, formulas: Sequence[Formula], points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """As `Model.values`, but at the points moved `off_walls`."""
        return self._evaluator.values(formulas, self.off_walls(points), times)

    def guide_at(self, points: np.ndarray, time: float, on_walls: bool = False) -> np.ndarray:
        """The whole log of the importance function at the points. It may be −∞ `on_walls`."""
        guide = self.transform.guide if time else self.transform.initial_guide
        if not guide:
            return np.zeros(points.shape[1:])
        values = self._evaluator.values if on_walls else self.values
        return values([guide], points, time)[0]

    def read(self, wanted: Sequence[int], points: np.ndarray, time: float, dt: float) -> np.ndarray:
        """The `wanted` rows of the block after a step from the points, shape (rows, n)."""
        return self._step_loop.read(wanted, points, time, dt)

    def drift_and_diffusion(self, points: np.ndarray, time: float, dt: float) -> np.ndarray:
        """The drift and D's diagonal as a step reads them, shape (2, axes, ...)."""
        axes = self._equation.axes
        wanted = [first + axis for first in (rows.DRIFT, rows.DIAGONAL) for axis in axes]
        return self.read(wanted, points, time, dt).reshape(2, *points.shape)

    @cached_property
    def _step(self) -> tuple[Rows, Rows]:
        return step_formulas(
            self._equation, self.transform, self.rules, self._scheme, self._steered
        )

    @cached_property
    def _step_loop(self) -> Loop:
        """For one step and one time in all lanes."""
        filled, masks = self._step
        return Loop(filled, self._evaluator.functions, self._domain, masks=masks)

    @cached_property
    def program(self) -> Program:
        walls = list(chain(*self.rules))
        pace = meeting = levels = None
        step = self._step_loop if self._pace is None else self._loop(*self._step)
        if self._pace is not None:
            pace = self._loop({rows.VALUE: self._pace})
        if any(wall.rule == rows.CONORMAL or wall.value.varies for wall in walls):
            meeting = self._loop(meeting_formulas(self._equation, self.transform))
        if self._equation.level_sets:
            levels = self._loop(*level_formulas(self._equation, self.rules))
        on_walls = list(map(self._wall_loop, walls))
        records = np.array(list(map(_wall_record, walls, on_walls)), rows.WALL)
        return Program(step, pace, meeting, levels, on_walls, records.reshape(-1, 2))

    def _loop(self, filled: Rows, masks: Rows | None = None) -> Loop:
        """With local steps it reads each lane's own time and step."""
        local = self._pace is not None
        if local:
            filled, masks = _with_own_steps(filled), _with_own_steps(masks or {})
        return Loop(filled, self._evaluator.functions, self._domain, local, masks)

    def _wall_loop(self, wall: WallRule) -> Loop | None:
        if not (wall.value.varies or wall.rate.varies):
            return None
        filled = {rows.VALUE: wall.value.formula, rows.RATE: wall.rate.formula}
        return Loop(filled, self._evaluator.functions, self._evaluator.whole_box, own_times=True)


def _with_own_steps(formulas: Rows) -> Rows:
    return dict(zip(formulas, all_substituted(formulas.values(), {STEP: row(rows.DT)})))


def _wall_record(wall: WallRule, loop: Loop | None) -> tuple[Formula, ...]:
    """The fields of `block.WALL`: a constant value and rate, or the loop that gives them."""
    if loop:
        return wall.place, wall.rule, wall.takes, 0.0, 0.0, loop.address
    return wall.place, wall.rule, wall.takes, wall.value.formula, wall.rate.formula, 0
