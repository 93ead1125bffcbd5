"""Walking the paths that count, each with every step length.

How `solve` works at one point: add paths while noise dominates, and steps while bias does.
"""

import functools
import math
import operator
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._diagnostics.doubts import slow_walls
from .._kernel.walk import Ends
from .._model.model import Model
from .._sampling.moments import Moments
from .._sampling.streams import first_of_scramble
from .._sampling.walker import Walker
from .._symbolic.expression import in_order
from ..problem.errors import UnstableStep
from . import constants as c
from .bridge import SamplingPlan, outline_size, sobol_points, turned, walk_outlines
from .constants import FIRST_PATHS, LEVELS
from .extrapolation import Extrapolation, extrapolate
from .first_step import Survey, survey
from .guides.choice import choose_plans
from .importance import Aim, take_aim
from .tasks import Rounds, Task


def extended(
    done: list[Moments], task: Task, scrambles: int, length: int, steps: int
) -> Generator[list[Task], list[Any], list[Moments]]:
    """Bring each scramble up to `length` paths."""
    size = min(max(2**21 // steps, FIRST_PATHS), 2**14)
    wanted = [
        (k, range(first, min(first + size, length)))
        for k in range(scrambles)
        for have in [done[k].n if k < len(done) else 0]
        for first in range(have, length, size)
    ]
    results = yield [task.with_options(scramble=k, indices=indices) for k, indices in wanted]
    totals = dict(enumerate(done))
    for (k, _), result in zip(wanted, results):
        totals[k] = totals[k] + result if k in totals else result
    return list(totals.values())


def sample(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, steps: int, aim: Aim, scramble: int,
    indices: range, stop: np.ndarray | None,
) -> Moments:  # fmt: skip
    """For some paths of one scramble: the score at each level, and its parts at the finest."""
    (turn, mixture), levels = aim, [steps >> k for k in reversed(range(LEVELS))]
    batches = []
    for first, choice, normals in sobol_points(walker.key, scramble, outline_size(len(x)), indices):
        outlines, number = (
            mixture.shifted(turned(normals, turn), choice),
            first_of_scramble(scramble) + first,
        )
        walks = walk_outlines(walker, x, plan, levels, outlines, number, stop)
        together = Ends(*(np.concatenate(field, axis=-1) for field in zip(*walks)))
        parts = walker.parts(together).reshape(-1, LEVELS, len(choice))
        scores = np.vstack([parts.sum(axis=0), *[parts[:, -1]] * (len(parts) > 1)])
        batches.append(scores * np.exp(mixture.weigh(outlines)[0]))
    return Moments.of(np.hstack(batches))


@dataclass
class Refinement:
    """The best answer so far at one point. `rounds` asks for tasks and is sent their results."""

    x: np.ndarray
    t: float
    rtol: float
    atol: float
    plans: Sequence[SamplingPlan] = ()
    value: float = math.nan
    stderr: float = math.nan
    error: float = math.inf
    converged: bool = False
    doubt: str | None = None
    pending: str = "the pilot runs were still choosing a guide and a step"  # why `error` is inf
    model: Model | None = None  # with the guide that was chosen
    visited: np.ndarray | None = None  # the hull of the pilots' paths

    def settle(self, value: float) -> None:
        """Take a value that is known exactly."""
        self.value, self.stderr, self.error, self.converged = float(value), 0.0, 0.0, True

    def rounds(self, model: Model) -> Rounds:
        """Follow the best course, and the next one if paths overflow on it."""
        if not self.plans:
            where = {"x": self.x, "t": self.t, "rtol": self.rtol}
            (self.plans,) = yield [Task(choose_plans, model.for_point(self.x, self.t), **where)]
        for plan in self.plans:
            self.t = plan.nodes[-1]  # a steady f may have needed longer
            self.model = model.for_point(self.x, self.t).with_guide(plan.guide)
            self.error, last = math.inf, plan is self.plans[-1]
            try:
                return (yield from self._follow(self.model, plan._replace(guide=None), last))
            except ValueError:
                if last:
                    raise

    def _follow(self, model: Model, plan: SamplingPlan, last: bool) -> Rounds:
        where: dict[str, Any] = {"x": self.x, "plan": plan}
        (found,) = yield [Task(survey, model, **where)]
        steps, self.doubt, self.visited = found.steps, plan.doubt or found.doubt, found.visited
        trial_steps = max(min(steps, max(32, steps // 2), 2**12), len(plan.nodes) - 1)
        (aim,) = yield [Task(take_aim, model, **where, steps=trial_steps, rtol=self.rtol)]
        if len(aim.mixture.shares) > c.MAX_ROUTES:
            self.doubt = (
                f"over {c.MAX_ROUTES} separate routes lead to the answer; split the problem"
            )

        done: list[Moments] = []  # per scramble, at the present number of steps
        scrambles = c.SCRAMBLES
        length = c.FIRST_PATHS if steps <= 2**10 or plan.resamplings else c.FIRST_PATHS // 4
        while steps <= c.MAX_STEPS and scrambles <= c.MAX_SCRAMBLES:
            task = Task(sample, model, **where, steps=steps, aim=aim)
            try:
                done = yield from extended(done, task, scrambles, length, steps)
            except ValueError:  # perhaps only because the longest steps were unstable
                if steps >= 8 * found.steps:
                    raise
                done, steps = [], 2 * steps
                continue
            pooled = functools.reduce(operator.add, done)
            if pooled.n / (1 + plan.to_beat) > pooled.effective_size[c.LEVELS - 1] and not last:
                raise UnstableStep(
                    "the guide leaves rare large weights that its pilots did not meet"
                )
            result, error, tolerance = self._judge(model, done, pooled, found)
            if model.steered and plan.scouted and not last and result.noise > abs(result.value):
                raise UnstableStep("the scouts have gone where the guide means nothing")
            if self.converged or self.doubt:
                return
            if result.noise < math.inf and _finer_steps_pay(result, tolerance):
                done, steps, length = [], 2 * steps, max(length // 2, min(length, c.FIRST_PATHS))
                continue
            # While the bias is mostly noise, it shrinks with more paths as the rest does.
            growth = min(error / tolerance, 4) ** 2 if tolerance else 4
            if growth > 2 and length < c.LONGEST_SEQUENCE:
                length = min(length * (4 if growth > 9 else 2), c.LONGEST_SEQUENCE)
            else:
                scrambles = math.ceil(scrambles * min(max(growth, 1.25), 2))
        self.doubt = "it reached its limit of steps or paths; loosen rtol or atol"

    def _judge(
        self, model: Model, done: list[Moments], pooled: Moments, found: Survey
    ) -> tuple[Extrapolation, float, float]:
        """Take in the paths so far. Returns their result, its error and the tolerance."""
        equation, finest = model.equation, c.LEVELS - 1
        rough = _is_rough(model)
        means = np.array([scramble.mean[: c.LEVELS] for scramble in done])
        result = extrapolate(means, equation.decays or bool(model.steered or model.release), rough)
        # Scrambles may all miss a sliver beside a jump in the score, a spike, or a lost path.
        spread = pooled.most[finest] - pooled.least[finest]
        unseen = max(spread, found.spike, pooled.magnitude[finest])
        result = result._replace(noise=math.hypot(result.noise, c.UNSEEN_PATHS * unseen / pooled.n))

        tolerance = self.atol + self.rtol * abs(result.value)
        largest = np.maximum(pooled.most, -pooled.least).max()
        nothing = largest <= c.SMALL_PART * self.atol and pooled.n >= c.IN_VAIN
        thin = (pooled.effective_size < c.MIN_PART_EFFECTIVE_SIZE) & (
            pooled.magnitude > c.SMALL_PART * tolerance
        )
        trusted = (
            pooled.effective_size[finest] >= c.MIN_EFFECTIVE_SIZE and not thin[c.LEVELS :].any()
        )
        self.pending = "the bias of the time step had not been seen to settle"
        if not (trusted or (nothing and self.atol > 0)):
            result, self.pending = (
                result._replace(noise=math.inf),
                "too few paths carried the answer",
            )
        # Always the latest: the least error of several rounds would be the luckiest.
        self.value, self.stderr, self.error = result.value, result.stderr, (error := result.error)
        if self.doubt:  # refining would only hide that the answer is wrong
            self.error = math.inf
        elif error <= tolerance:  # what the tolerance leaves over goes to caution
            self.converged, self.error = True, min(max(error, result.cautious_error), tolerance)
        elif nothing:
            self.doubt = "every path gave zero; if zero is a fair answer, give an atol"
        elif tolerance < c.FLOOR * abs(self.value) and error < 2 * c.FLOOR * abs(self.value):
            self.doubt = f"it cannot do better than a relative error of {c.FLOOR:g}"
        return result, error, tolerance


def _is_rough(model: Model) -> bool:
    """Whether a wall is known to lower the order of the bias."""
    equation, point = model.equation, model.region.point()[:, None]
    for axis, side in np.ndindex(model.dimensions, 2):
        if equation.cusp(axis, side) or (equation.tensor and equation.fades[axis][side]):
            return True
        if (
            0 < equation.poles[axis][side] < 2
            and equation.entry(axis, axis)
            and not equation.fades[axis][side]
        ):
            points = point.repeat(2, axis=1)  # a flow from an axis compresses as 1 / distance
            points[axis, 0] = equation.box[axis][side]
            on, inside = abs(
                model.values(
                    [equation.flow(axis)], model.dynamics.off_walls(points), model.region.time()
                )[0]
            )
            if on > 1e-3 * inside:
                return True
    kinks = {"select", "absolute"}.intersection(
        part.operation for part in in_order(level.entries[0] for level in equation.level_sets)
    )
    return bool(kinks) or any(slow_walls(model))  # a level with a kink has a corner


def _finer_steps_pay(found: Extrapolation, tolerance: float) -> bool:
    """Halving the step cuts the bias to a third, but doubles a path's cost and starts afresh."""

    def paths_needed(bias: float) -> float:  # in units of those walked so far
        return (found.noise / (tolerance - bias)) ** 2

    if not found.too_coarse or found.bias <= found.noise / 2:
        return False
    if found.bias >= tolerance:
        return True
    return 2 * paths_needed(found.bias / c.FASTEST_RATIO) < paths_needed(found.bias) - 1
