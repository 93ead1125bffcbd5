"""`Model`: a problem read for one run, in the form that the engine takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..engine import block as rows
from ..problem.coefficient import Coefficient
from ..problem.expression import Formula, varies
from ..problem.function import Function, Scene
from .callback import Region
from .change import Change, Face
from .equation import Equation, Terms, expanded
from .loop import Loop
from .rules import WallRule, Walls, find_change, find_limits, find_rules
from .step import level_formulas, meeting_formulas, step_formulas
from .zeros import Zero, find_zero


class Program(NamedTuple):
    """All the loops that the engine calls by address. Hold it for as long as the engine runs.

    A model's own reference will not do: `cached_property` takes no lock, so another thread may
    replace it, and the loops would be freed.
    """

    step: Loop
    meeting: Loop | None
    levels: Loop | None
    on_walls: list[Loop | None]
    wall_records: np.ndarray

    @property
    def loops(self) -> list[Loop]:
        return [*filter(None, (self.step, self.meeting, self.levels, *self.on_walls))]


@dataclass(frozen=True)
class Model:
    equation: Equation
    walls: Walls  # as the problem has them
    surfaces: tuple[WallRule, ...]  # at the 0 of each of the equation's levels
    initial: Coefficient
    hint: Coefficient  # the user's guide
    milstein: bool
    scene: Scene
    named_breaks: tuple[float, ...]
    turned: bool = False  # its time is that left until the end, as `expectation` needs
    steady: bool = False  # only the limit is wanted, which no start and no time can change
    origin: tuple[float, ...] = ()  # of a `Point`
    kernel: Formula = 0  # the log of its Gaussian
    shadows: dict[Face, Formula] = field(default_factory=dict)  # and each absorbing wall's on it
    outset: float = math.inf  # the time for which that is sure to hold, which steps must resolve
    found: Formula | None = None  # what `solve` has added to the guide; None if it does not steer

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code stays behind: another process compiles its own, once."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_guide(self, found: Formula | None) -> "Model":
        return replace(self, found=found)

    def for_point(self, x: np.ndarray, t: float) -> "Model":
        return replace(self, scene=Scene.around(self.equation.box, t, x[None])._replace(example=x))

    def without_point(self) -> "Model":
        return replace(self, origin=(), kernel=0, shadows={}) if self.origin else self

    def as_particles(self, rule: Callable[[WallRule], WallRule]) -> "Model":
        """Unguided particles that gather nothing, with each wall changed by `rule`."""
        return replace(
            self.without_point(),
            equation=replace(self.equation, particles=True, gathers=False),
            walls=tuple(tuple(map(rule, pair)) for pair in self.walls),
            surfaces=tuple(map(rule, self.surfaces)),
        )

    def unturned(self) -> "Model":
        return replace(self, turned=False) if self.turned else self

    def real_time(self, time: Any) -> Any:
        """As the user's functions are given it."""
        return self.end - time if self.turned else time

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted(map(self.real_time, self.named_breaks)))

    @property
    def dimensions(self) -> int:
        return len(self.walls)

    @property
    def end(self) -> float:
        return self.scene.end

    @property
    def steered(self) -> bool:
        return self.found is not None

    @property
    def absorbs(self) -> bool:
        return any(wall.rule == rows.ABSORB for pair in self.rules for wall in pair)

    @property
    def every_wall(self) -> list[WallRule]:
        return [*(wall for pair in self.walls for wall in pair), *self.surfaces]

    @property
    def leaks(self) -> bool:
        return any(wall.rate or wall.rule == rows.ABSORB for wall in self.every_wall)

    @property
    def fed(self) -> bool:
        """Whether anything adds to f after the start."""
        return bool(self.equation.source) or any(wall.value for wall in self.every_wall)

    @property
    def coefficients(self) -> list[Coefficient]:
        of_walls = (part for wall in self.every_wall for part in (wall.value, wall.rate))
        return [*self.equation.coefficients, *of_walls, self.initial]

    @cached_property
    def functions(self) -> list[Function]:
        found = {f.label: f for each in (*self.coefficients, self.hint) for f in each.functions}
        return list(found.values())

    @cached_property
    def zeros(self) -> dict[Face, Zero]:
        """The walls where D vanishes and paths need help to follow f."""
        equation, found = self.equation, {}
        for axis, side in np.ndindex(self.dimensions if self.end else 0, 2):
            wall = self.walls[axis][side]
            crossed = (equation.flow(axis) or wall.rate) and wall.rule != rows.WRAP
            if not (crossed and math.isfinite(wall.place) and varies(equation.entry(axis, axis))):
                continue
            if equation.particles and (wall.rate or equation.poles[axis][side]):
                continue
            zero = find_zero(equation, axis, side, wall.rate.entries[0], self.scene, self.values)
            if zero and not (
                equation.particles and wall.rule == rows.ABSORB and zero.powers[0] < 0
            ):
                found[axis, side] = zero
        return found

    @cached_property
    def change(self) -> Change:
        return find_change(
            self.equation, self.walls, self.zeros, self.found, self.kernel, self.shadows
        )

    @cached_property
    def rules(self) -> Walls:
        """The walls as the paths meet them."""
        return find_rules(self.equation, self.walls, self.surfaces, self.zeros, self.change)

    @cached_property
    def loop(self) -> Loop:
        filled, marks = step_formulas(
            self.equation, self.change, self.rules, self.milstein, self.steered
        )
        return Loop(filled, self.functions, self._region, marks=marks)

    @cached_property
    def program(self) -> Program:
        walls = [wall for pair in self.rules for wall in pair]
        meeting = None
        if any(wall.rule == rows.CONORMAL or wall.value.varies for wall in walls):
            filled = meeting_formulas(self.equation, self.change)
            meeting = Loop(filled, self.functions, self._region)
        filled, marks = level_formulas(self.equation, self.rules)
        levels = Loop(filled, self.functions, self._region, marks=marks) if filled else None
        on_walls = [self._wall_loop(wall) for wall in walls]
        records = [
            (wall.place, wall.rule)
            + ((0.0, 0.0, loop.address) if loop else (*wall.value.entries, *wall.rate.entries, 0))
            for wall, loop in zip(walls, on_walls)
        ]
        return Program(
            self.loop, meeting, levels, on_walls, np.array(records, rows.WALL).reshape(-1, 2)
        )

    def _wall_loop(self, wall: WallRule) -> Loop | None:
        if not (wall.value.varies or wall.rate.varies):
            return None
        filled = {rows.VALUE: wall.value.entries[0], rows.RATE: wall.rate.entries[0]}
        return Loop(filled, self.functions, self._whole_box, own_times=True)

    @cached_property
    def widths(self) -> np.ndarray:
        """Of the box, or about that of the surfaces around the scene's example if it is less."""
        from .surfaces import reach  # which needs a Model

        widths = np.ptp(self.equation.box, axis=1)
        if self.surfaces and self.scene.example is not None:
            return np.minimum(widths, 2 * reach(self, self.scene.example, self.scene.time(0.5)))
        return widths

    @cached_property
    def terms(self) -> Terms:
        return expanded(self.equation, self.change)

    @cached_property
    def _region(self) -> Region:
        return self._whole_box._replace(limits=find_limits(self.equation, self.change))

    @cached_property
    def _whole_box(self) -> Region:
        return Region(self.equation.box, self.equation.box, self.end, self._scales, self.turned)

    @cached_property
    def _scales(self) -> tuple[float, ...]:
        """About how far paths go along each axis, for the slopes of what is not compiled."""
        equation, box, axes = self.equation, self.equation.box, range(self.dimensions)
        if not any(function.calls for c in equation.coefficients for function in c.functions):
            return ()
        formulas = [equation.entry(a, a) for a in axes] + [equation.flow(a) for a in axes]
        loop, time = Loop.of_values(formulas, self.functions, Region(box, box)), self.scene.time()
        found = loop.read(loop.filled, self.scene.point()[:, None], time)
        diffusion, speed = abs(found).reshape(2, -1)
        reach, width = np.sqrt(diffusion * time) + speed * time, np.ptp(box, axis=1)
        return tuple(np.where(np.isfinite(width) | (reach == 0), self.scene.lengths, reach))

    @cached_property
    def _value_loops(self) -> dict[tuple[Formula, ...], Loop]:
        return {}

    def value_loop(self, *formulas: Formula) -> Loop:
        loops = self._value_loops  # once, since another thread may replace it
        if formulas not in loops:
            loops[formulas] = Loop.of_values(formulas, self.functions, self._whole_box)
        return loops[formulas]

    def values(self, formulas: Sequence[Formula], points: np.ndarray, times: Any = 0.0) -> Any:
        """Shape (formulas, n), at points of shape (axes, n)."""
        loop = self.value_loop(*formulas)
        return loop.read(loop.filled, points, times)

    def off_walls(self, points: np.ndarray) -> np.ndarray:
        """The points, moved just off any wall on which a term is infinite."""
        return np.clip(points, *np.array(self._region.limits).T[..., None])

    def levels_at(self, points: np.ndarray, times: Any) -> Any:
        """Shape (surfaces, n)."""
        return self.values([level.entries[0] for level in self.equation.levels], points, times)

    def inside(self, points: np.ndarray, times: Any) -> np.ndarray:
        """Which points of the box the surfaces leave in the domain."""
        if not self.surfaces:
            return np.ones(points.shape[1], bool)
        return self.levels_at(points, times).min(axis=0) >= 0

    def guide_at(self, points: np.ndarray, time: float, on_walls: bool = False) -> np.ndarray:
        guide = self.change.guide if time else self.change.landing
        if not guide:
            return np.zeros(points.shape[1])
        return self.values([guide], points if on_walls else self.off_walls(points), time)[0]

    def read(self, wanted: Sequence[int], points: np.ndarray, time: float, dt: float) -> np.ndarray:
        """Coefficient rows at points of shape (axes, n), as the engine would see them."""
        return self.loop.read(wanted, points, time, dt)

    def new_block(self) -> np.ndarray:
        extra = max(loop.extra_rows for loop in self.program.loops)
        return rows.new_block(self.dimensions, extra)

    def per_axis(self, first_row: int) -> list[int]:
        return list(range(first_row, first_row + self.dimensions))
