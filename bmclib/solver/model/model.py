"""`Model`: a problem read for one run, in the form that the kernel takes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import clip_points, with_coordinate
from ..problem.walls import Box, Face
from ..symbolic.expression import Formula
from ..symbolic.function import SamplingRegion
from .boundaries import WallRule, Walls, by_face
from .coefficients import Coefficient
from .dynamics import Dynamics, Release
from .equation import BoxFace, Equation
from .evaluator import Evaluator
from .geometry import Geometry
from .schemes import Scheme

Time = TypeVar("Time", float, np.ndarray)


@dataclass(frozen=True)
class Model:
    """Plain data, from which the `evaluator`, the `geometry` and the `dynamics` follow on demand.

    Attributes
    ----------
    walls, surfaces
        The boundary conditions for f: a pair for each axis, and one for each level set. Those that
        paths obey, after the h-transform, are `dynamics.rules`.
    initial
        Φ, or the payoff of a followed particle at the end.
    user_guide
        The user's guess at log f. It is only ever fitted to, since it might have a kink.
    region
        The span of the run in space and time, where functions are tried.
    named_breaks
        The problem's `breaks`, in the user's time.
    time_reversed
        The model's time is that left until the end, as `expectation` needs.
    steady
        The limit of long times is wanted, and no coefficient depends on the time. Paths go on
        until they are spent or very far away, and `end` is only about how long they live.
    release
        The heat kernel, if Φ is a `Point`.
    kernel_valid_until
        For how long after the release that kernel is sure to hold. The steps must resolve it.
    fitted_guide
        What `solve` has added to the guide. With 0 the walls' factors alone steer the paths; with
        None they are not steered.
    point_source
        The place of a source that is a `Point`.
    delay
        The user's time at which the model's own begins.
    background
        A constant that is added to what the paths find.
    steady_guide
        Roughly the log of the limit of f, if that has been fitted.
    pace
        The rate at which things change for a path, by which local steps are shortened. None for
        the same step everywhere.
    rare_limit
        A finite time stands for a limit that few paths score for, and for which no guide was found.
    """

    equation: Equation
    walls: Walls
    surfaces: tuple[WallRule, ...]
    initial: Coefficient
    user_guide: Coefficient
    scheme: Scheme
    region: SamplingRegion
    named_breaks: tuple[float, ...]
    time_reversed: bool = False
    steady: bool = False
    release: Release | None = None
    kernel_valid_until: float = math.inf
    fitted_guide: Formula | None = None
    point_source: tuple[float, ...] | None = None
    delay: float = 0.0
    background: float = 0.0
    steady_guide: Formula = 0
    pace: Formula | None = None
    rare_limit: bool = False

    def __getstate__(self) -> dict[str, object]:
        """Compiled code stays behind: another process compiles its own, once."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_guide(self, found: Formula | None) -> "Model":
        return replace(self, fitted_guide=found)

    def for_point(self, x: np.ndarray, t: float) -> "Model":
        """For a run from the one point x, shape (axes,), over the times 0 to t."""
        region = SamplingRegion.around(self.box, t, x[None])
        return replace(self, region=region._replace(example=x))

    def without_point(self) -> "Model":
        """Without a `Point`'s heat kernel. If it has none, itself, with its compiled loops."""
        return replace(self, release=None) if self.release else self

    def as_particles(self, rule: Callable[[WallRule], WallRule]) -> "Model":
        """Unguided particles that gather nothing, with each wall changed by `rule`."""
        return replace(
            self.without_point(),
            equation=replace(self.equation, particles=True, integrates_source=False),
            walls=tuple(tuple(map(rule, pair)) for pair in self.walls),
            surfaces=tuple(map(rule, self.surfaces)),
        )

    def in_real_time(self) -> "Model":
        return replace(self, time_reversed=False) if self.time_reversed else self

    def real_time(self, time: Time) -> Time:
        """As the user's functions are given it."""
        return self.end - time if self.time_reversed else self.delay + time

    @property
    def breaks(self) -> tuple[float, ...]:
        """In the model's own time."""
        if self.time_reversed:
            return tuple(sorted(map(self.real_time, self.named_breaks)))
        return tuple(time - self.delay for time in self.named_breaks)

    @property
    def box(self) -> Box:
        return self.equation.box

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
    def local_steps(self) -> bool:
        return self.pace is not None

    @property
    def faces(self) -> Iterator[tuple[BoxFace, WallRule]]:
        """Each face of the box, with its boundary condition."""
        return self.equation.with_faces(self.walls)

    @property
    def boundaries(self) -> dict[Face, WallRule]:
        """The faces' rules, and then the surfaces'. Surface k is the low wall of axis d + k."""
        return by_face([*self.walls, *zip(self.surfaces)])

    @property
    def every_wall(self) -> list[WallRule]:
        return list(chain(*self.walls, self.surfaces))

    @property
    def periodic(self) -> list[bool]:
        """For each axis."""
        return [low.wraps for low, _ in self.walls]

    @property
    def leaks(self) -> bool:
        """Whether mass can leave through some wall."""
        return any(wall.rate or wall.absorbs for wall in self.every_wall)

    @property
    def conserves(self) -> bool:
        """Whether no wall and no loss takes any particle."""
        return not (self.leaks or self.equation.loss)

    @property
    def timed_coefficients(self) -> list[Coefficient]:
        """Those that depend on the time."""
        return [each for each in self.coefficients if each.timed]

    @property
    def has_data(self) -> bool:
        """Whether there is a source or boundary data, which add to f after the start."""
        return bool(self.equation.source) or any(wall.value for wall in self.every_wall)

    @property
    def coefficients(self) -> list[Coefficient]:
        of_walls = (part for wall in self.every_wall for part in (wall.value, wall.rate))
        return [*self.equation.coefficients, *of_walls, self.initial]

    @cached_property
    def evaluator(self) -> Evaluator:
        coefficients = *self.coefficients, self.user_guide
        by_label = {f.label: f for each in coefficients for f in each.functions}
        functions = list(by_label.values())
        return Evaluator(self.equation, functions, self.region, self.time_reversed, self.delay)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.equation, self.evaluator, self.region)

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(
            self.equation, self.walls, self.surfaces, self.scheme, self.fitted_guide, self.release,
            self.pace, self.evaluator, self.region,
        )  # fmt: skip

    def values(
        self, formulas: Sequence[Formula], points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """Shape (formulas, ...), at points of shape (axes, ...), broadcast against the times."""
        return self.evaluator.values(formulas, points, times)

    def value(self, formula: Formula, points: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
        """As `values`, for one formula."""
        return self.values([formula], points, times)[0]

    def into_box(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the box."""
        return clip_points(points, self.box)

    def widened(self, inner: np.ndarray, share: float) -> np.ndarray:
        """A box (axes, 2) with this share of its widths added on each side, as far as fits."""
        return self.into_box(inner + share * np.diff(inner) * [-1, 1])

    def onto_wall(
        self, axis: int, wall: WallRule, points: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points (axes, n) moved onto a face or a surface, and which of them got there."""
        if axis < self.dimensions:
            return with_coordinate(points, axis, wall.place), np.ones(points.shape[1], bool)
        return self.geometry.project(axis, points, time)

    def per_axis(self, first_row: int) -> list[int]:
        """The rows of the kernel's block that hold one quantity for each axis."""
        return list(range(first_row, first_row + self.dimensions))
