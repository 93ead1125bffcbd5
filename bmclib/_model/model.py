"""`Model`: a problem read for one run, in the form that the engine takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernel import block as rows
from .._symbolic.expression import Formula
from .._symbolic.function import SamplingRegion
from .boundaries import WallRule, Walls
from .coefficients import Coefficient
from .dynamics import Dynamics, Release
from .equation import Equation
from .evaluator import Evaluator
from .geometry import Geometry


@dataclass(frozen=True)
class Model:
    equation: Equation
    walls: Walls  # as the problem has them
    surfaces: tuple[WallRule, ...]  # at the 0 of each of the equation's levels
    initial: Coefficient
    user_guide: Coefficient  # the user's guide
    milstein: bool
    region: SamplingRegion
    named_breaks: tuple[float, ...]
    turned: bool = False  # its time is that left until the end, as `expectation` needs
    steady: bool = False  # only the limit is wanted, which no start and no time can change
    release: Release | None = None  # if Φ is a `Point`
    outset: float = math.inf  # the time for which that is sure to hold, which steps must resolve
    fitted_guide: Formula | None = (
        None  # what `solve` has added to the guide; None if it does not steer
    )

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code stays behind: another process compiles its own, once."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_guide(self, found: Formula | None) -> "Model":
        return replace(self, fitted_guide=found)

    def for_point(self, x: np.ndarray, t: float) -> "Model":
        return replace(
            self, region=SamplingRegion.around(self.equation.box, t, x[None])._replace(example=x)
        )

    def with_milstein_terms(self) -> "Model":
        """Where D vanishes on a wall, Euler's bias has a Δt log Δt that spoils extrapolation.

        Each axis's own Milstein term removes it. That term has mean zero, so it keeps weak order 1
        also where the full scheme would need more.
        """
        return replace(self, milstein=self.equation.diffusion.varies)

    def without_point(self) -> "Model":
        return replace(self, release=None) if self.release else self

    def as_particles(self, rule: Callable[[WallRule], WallRule]) -> "Model":
        """Unguided particles that gather nothing, with each wall changed by `rule`."""
        return replace(
            self.without_point(),
            equation=replace(self.equation, particles=True, gathers=False),
            walls=tuple(tuple(map(rule, pair)) for pair in self.walls),
            surfaces=tuple(map(rule, self.surfaces)),
        )

    def in_real_time(self) -> "Model":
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
        return self.region.end

    @property
    def steered(self) -> bool:
        return self.fitted_guide is not None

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
    def evaluator(self) -> Evaluator:
        found = {
            f.label: f for each in (*self.coefficients, self.user_guide) for f in each.functions
        }
        return Evaluator(self.equation, list(found.values()), self.region, self.turned)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.equation, self.evaluator, self.region)

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(
            self.equation, self.walls, self.surfaces, self.milstein, self.fitted_guide, self.release,
            self.evaluator, self.region,
        )  # fmt: skip

    def values(
        self, formulas: Sequence[Formula], points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """Shape (formulas, n), at points of shape (axes, n)."""
        return self.evaluator.values(formulas, points, times)

    def per_axis(self, first_row: int) -> list[int]:
        return list(range(first_row, first_row + self.dimensions))
