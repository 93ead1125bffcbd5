"""`Model`: an `Equation`, and how one run walks it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import with_coordinate
from ..symbolic.expression import Formula
from ..symbolic.function import SamplingRegion
from .dynamics import Dynamics, Release
from .equation import Equation
from .evaluator import Evaluator
from .faces import WallRule
from .geometry import Geometry
from .schemes import Scheme


@dataclass(frozen=True, kw_only=True)
class Model(Equation):
    """Plain data, from which the `evaluator`, the `geometry` and the `dynamics` follow on demand.

    Attributes
    ----------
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

    scheme: Scheme
    steady: bool = False
    release: Release | None = None
    kernel_valid_until: float = math.inf
    fitted_guide: Formula | None = None
    point_source: tuple[float, ...] | None = None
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
            particles=True,
            integrates_source=False,
            walls=tuple(tuple(map(rule, pair)) for pair in self.walls),
            surfaces=tuple(map(rule, self.surfaces)),
        )

    def in_real_time(self) -> "Model":
        return replace(self, time_reversed=False) if self.time_reversed else self

    @property
    def steered(self) -> bool:
        return self.fitted_guide is not None

    @property
    def local_steps(self) -> bool:
        return self.pace is not None

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self, self.evaluator)

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(
            self, self.scheme, self.fitted_guide, self.release, self.pace, self.evaluator
        )

    def values(
        self, formulas: Sequence[Formula], points: np.ndarray, times: ArrayLike = 0.0
    ) -> np.ndarray:
        """Shape (formulas, ...), at points of shape (axes, ...), broadcast against the times."""
        return self.evaluator.values(formulas, points, times)

    def value(self, formula: Formula, points: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
        """As `values`, for one formula."""
        return self.values([formula], points, times)[0]

    def onto_wall(
        self, axis: int, wall: WallRule, points: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points (axes, n) moved onto a face or a surface, and which of them got there."""
        if axis < self.dimensions:
            return with_coordinate(points, axis, wall.place), np.ones(points.shape[1], bool)
        return self.geometry.project(axis, points, time)
