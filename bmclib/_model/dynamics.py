"""`Dynamics`: what one run's paths do, once the h-transform has been applied."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernel import block as rows
from .._symbolic.expression import Formula, varies
from .._symbolic.function import SamplingRegion
from .._symbolic.loop import Loop
from ..problem.walls import Face
from .boundaries import WallRule, Walls, find_limits, find_rules, find_transform
from .degenerate import Degeneracy, find_degeneracy
from .equation import Equation, Terms, expanded
from .evaluator import Evaluator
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
    meeting: Loop | None
    levels: Loop | None
    on_walls: list[Loop | None]
    wall_records: np.ndarray

    @property
    def loops(self) -> list[Loop]:
        return [*filter(None, (self.step, self.meeting, self.levels, *self.on_walls))]

    def new_block(self) -> np.ndarray:
        extra = max(loop.extra_rows for loop in self.loops)
        return rows.new_block(self.step.dimensions, extra)


class Dynamics:
    """The drift, the weight and the boundary rules as formulas, and compiled on first use.

    `guide` is what `solve` has fitted, or None for paths that it does not steer.
    """

    def __init__(
        self, equation: Equation, walls: Walls, surfaces: tuple[WallRule, ...], milstein: bool,
        guide: Formula | None, release: Release | None, evaluator: Evaluator, region: SamplingRegion,
    ) -> None:  # fmt: skip
        self._equation, self._milstein, self._evaluator = equation, milstein, evaluator
        self._steered = guide is not None
        self.degenerate = _degenerate_walls(equation, walls, evaluator, region)
        kernel, shadows = (release.log_kernel, release.absorbed) if release else (0, {})
        self.transform = find_transform(equation, walls, self.degenerate, guide, kernel, shadows)
        self.rules = find_rules(equation, walls, surfaces, self.degenerate, self.transform)
        self._domain = evaluator.whole_box._replace(limits=find_limits(equation, self.transform))

    @property
    def absorbs(self) -> bool:
        return any(wall.rule == rows.ABSORB for pair in self.rules for wall in pair)

    @cached_property
    def terms(self) -> Terms:
        return expanded(self._equation, self.transform)

    def off_walls(self, points: np.ndarray) -> np.ndarray:
        """The points, moved just off any wall on which a term is infinite."""
        return np.clip(points, *np.array(self._domain.limits).T[..., None])

    def guide_at(self, points: np.ndarray, time: float, on_walls: bool = False) -> np.ndarray:
        """The whole log of the importance function, at points of shape (axes, n)."""
        guide = self.transform.guide if time else self.transform.landing
        if not guide:
            return np.zeros(points.shape[1])
        places = points if on_walls else self.off_walls(points)
        return self._evaluator.values([guide], places, time)[0]

    def read(self, wanted: Sequence[int], points: np.ndarray, time: float, dt: float) -> np.ndarray:
        """Rows of the block at points of shape (axes, n), as the kernel would see them."""
        return self._step_loop.read(wanted, points, time, dt)

    @cached_property
    def _step_loop(self) -> Loop:
        filled, marks = step_formulas(
            self._equation, self.transform, self.rules, self._milstein, self._steered
        )
        return Loop(filled, self._evaluator.functions, self._domain, marks=marks)

    @cached_property
    def program(self) -> Program:
        walls, functions = [wall for pair in self.rules for wall in pair], self._evaluator.functions
        meeting = None
        if any(wall.rule == rows.CONORMAL or wall.value.varies for wall in walls):
            meeting = Loop(
                meeting_formulas(self._equation, self.transform), functions, self._domain
            )
        filled, marks = level_formulas(self._equation, self.rules)
        levels = Loop(filled, functions, self._domain, marks=marks) if filled else None
        on_walls = [self._wall_loop(wall) for wall in walls]
        records = [
            (wall.place, wall.rule)
            + ((0.0, 0.0, loop.address) if loop else (*wall.value.entries, *wall.rate.entries, 0))
            for wall, loop in zip(walls, on_walls)
        ]
        wall_records = np.array(records, rows.WALL).reshape(-1, 2)
        return Program(self._step_loop, meeting, levels, on_walls, wall_records)

    def _wall_loop(self, wall: WallRule) -> Loop | None:
        if not (wall.value.varies or wall.rate.varies):
            return None
        filled = {rows.VALUE: wall.value.entries[0], rows.RATE: wall.rate.entries[0]}
        return Loop(filled, self._evaluator.functions, self._evaluator.whole_box, own_times=True)


def _degenerate_walls(
    equation: Equation, walls: Walls, evaluator: Evaluator, region: SamplingRegion
) -> dict[Face, Degeneracy]:
    """The walls where D vanishes and paths need help to follow f."""
    found = {}
    for axis, side in np.ndindex(len(walls) if region.end else 0, 2):
        wall = walls[axis][side]
        crossed = (equation.flow(axis) or wall.rate) and wall.rule != rows.WRAP
        if not (crossed and math.isfinite(wall.place) and varies(equation.entry(axis, axis))):
            continue
        if equation.particles and (wall.rate or equation.poles[axis][side]):
            continue
        zero = find_degeneracy(equation, axis, side, wall.rate.entries[0], region, evaluator.values)
        if zero and not (equation.particles and wall.rule == rows.ABSORB and zero.powers[0] < 0):
            found[axis, side] = zero
    return found
