"""The state of a search for a guide: the candidates so far, each measured on pilot paths.

A fit is made at the places that the best candidate's pilot paths reached, as in adaptive importance
sampling. Clouds of such places have the shape (nodes, axes, n), from t = 0 up.
"""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import cycled, finite_or, hull
from ...diagnostics.history import resolving_nodes
from ...diagnostics.probes import Probes
from ...model.algebra import operations
from ...model.pace import Timescales, soonest
from ...sampling.time_grid import TimeGrid
from ...sampling.walker import Walker
from ...symbolic.expression import Formula, varies
from ..bridge import SamplingPlan
from ..constants import UNDERRATED, UNSEEN_PATHS
from ..local_steps import paced_for
from ..pilot import POOR, SANE, PilotRun, direct_pilot, run_pilot
from ..time_nodes import geometric_nodes, guide_nodes, merged_nodes, singular_nodes
from .clouds import PATHS, Clouds

INTERVALS = 32  # in time, of a fitted guide

_GUIDED_STEP, _GUIDED_LOCAL_STEP = 4, 1.3  # what they cost, in unguided ones of their kind
_UNEVEN = 2  # the weights' relative variance beyond which paths are resampled,
_PER_RESAMPLING = 0.3  # and how much of it may build up in between
_UNPAIRED = 32  # what resampling costs: copies are alike, and the step lengths share no paths
_PARTED = 4  # and what local steps cost, whose levels soon part ways
_MEASURABLE = 200  # a relative variance that a thousand paths can tell
_SLIGHT = 0.01  # and one that cannot add up to much
_LEFT_BY_SHIFTS = 30  # times the weights' variance
_OUTDONE = 10  # times the mean, which positive scores reach at most one time in ten
_NARROW = 100  # times shorter than the paths' life is the time scale of a small place
_HEAVY_TAIL = 20  # of `_variance_in_small_places`: fair guides gave up to 14, blind ones over 100
_STEPS_IN_ALL = 16  # of a path at all the levels, for each step of its pilot


class Fit(NamedTuple):
    guide: Formula | None  # None for plain paths
    nodes: np.ndarray  # in time, between which the guide is smooth
    may_hide: bool = False  # a route, since it was fitted only where pilots have been


class Candidate(NamedTuple):
    plan: SamplingPlan
    variance: float  # of the paths' scores, over their squared mean
    path_cost: float  # in plain steps
    pilot: PilotRun | None

    @property
    def cost(self) -> float:
        return self.variance * self.path_cost


class Search:
    """For the points `starts` (axes, n) at their `times`. Pilots all start at the latest.

    Attributes
    ----------
    model
        With the walls' own factors as its only guide. A fit is added to those.
    needed, nodes
        The times that the coefficients call for, and those at which to fit.
    last, best
        Of the candidates. `last` is None if its pilot failed.
    leader
        The fitted guide whose paths show best where to fit the next. It need not be worth its cost.
    """

    def __init__(self, walker: Walker, starts: np.ndarray, times: np.ndarray, rtol: float) -> None:
        self.walker, self.starts, self.rtol = walker, starts, rtol or 1e-3
        self.model = model = walker.model.with_guide(0)
        self.times, t = times.clip(max=model.end), model.end
        typical = (model.region.point(share) for share in (0.13, 0.38, 0.62, 0.87))
        resolving = resolving_nodes(walker.model, np.column_stack([starts[:, 0], *typical]), t)
        self.needed = np.union1d(resolving, singular_nodes(walker.model, starts, t))
        even = np.linspace(0, t, 2 if len(self.needed) == 2 else INTERVALS - 7)
        if model.rare_limit:  # the paths that score are told from the others early on
            even = geometric_nodes(t, t / 200, INTERVALS)
        nodes = merged_nodes(self.needed, even)
        self.plainly = SamplingPlan(
            None, tuple(nodes), max(8, len(nodes) - 1), seeks_modes=not model.release
        )
        self.last: Candidate | None = None
        self.best: Candidate | None = None
        self.leader: Candidate | None = None
        self._plain: Candidate | None = None

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.nodes_for(1)

    def nodes_for(self, effort: int, more: ArrayLike = ()) -> np.ndarray:
        """Those at which to fit, with some `more`. A greater effort gets closer ones."""
        t = self.model.end
        if self.model.steady:
            return geometric_nodes(t, t / 200, INTERVALS)
        wished = guide_nodes(t, INTERVALS * effort, 1e-3 / effort**2)
        return merged_nodes(np.union1d(self.needed, more), wished)

    # The rule

    def _work(self, variance: float, path_cost: float) -> float:
        """The steps that the answer would take. Beyond some thousand paths Sobol points gain.

        However small the variance, it takes enough paths to bound what they all may have missed.
        """
        paths = variance * (4 / self.rtol) ** 2
        if self.model.local_steps:
            paths *= _PARTED
        else:
            paths = min(paths, 4096 * (paths / 4096) ** 0.65)
        return self.starts.shape[1] * path_cost * max(paths, UNSEEN_PATHS / self.rtol)

    def saving(self, hope: float) -> float:
        """The most steps that a guide with the variance `hope` would save."""
        if self.best is None or self.best.variance > POOR:
            return math.inf
        plan, variance, path_cost, _ = self.best
        if plan.guide and not self.model.local_steps:  # its misfit calls for shorter steps too
            path_cost *= 1 + variance
        return self._work(variance, path_cost) - self._work(hope, path_cost)

    def try_out(self, fit: Fit) -> None:
        walker = replace(self.walker, model=self.walker.model.with_guide(fit.guide))
        if fit.guide is None:
            self.last = self._plain = self._measure_plain()
        elif walker.model.local_steps:
            self.last = self._measure_directly(walker, fit)
        else:
            self.last = self._measure_in_stages(walker, fit)
        if self.last and fit.may_hide:
            self.last = self._checked(walker, self.last)
            if _leading(self.last) < min(_leading(self.leader), SANE):
                self.leader = self.last
        if self.last and (not self.best or self.last.cost < self.best.cost):
            self.best = self.last

    def plans(self) -> list[SamplingPlan]:
        """The best, and then what can stand in for it should its paths do worse than its pilots."""
        best, plain = self.best, self._plain
        if best is None:
            return [self.plainly._replace(variance=math.inf)]
        if plain is None or (plain.plan.resamplings and best is not plain):
            return [best.plan._replace(seeks_modes=False, variance=best.variance)]
        last_resort = plain.plan._replace(variance=plain.variance)
        if best is plain or best.plan.doubt_message:
            return [last_resort]
        plan = best.plan._replace(to_beat=plain.plan.to_beat, variance=best.variance)
        # Where plain paths would do, shifts of the noise can find what a fitted guide hides.
        model = self.model
        seeks = best.plan.seeks_modes and not (model.time_reversed or model.release)
        return [*[plan] * seeks, plan._replace(seeks_modes=False), last_resort]

    # Measuring

    def _measure_in_stages(self, walker: Walker, fit: Fit) -> Candidate | None:
        """Stages show where the harm is done, but not how it adds up along a path."""
        if (pilot := run_pilot(walker, cycled(self.starts, PATHS), fit.nodes)) is None:
            return None
        found = _measured(fit, pilot)
        if found.plan.resamplings or found.variance < _SLIGHT:
            return found
        direct, _ = direct_pilot(walker, self.starts, fit.nodes, 2 * found.plan.steps)
        if direct > SANE:  # perhaps only because so few steps are unstable
            direct, _ = direct_pilot(walker, self.starts, fit.nodes, 16 * found.plan.steps)
        return found._replace(variance=max(found.variance, direct))

    def _measure_directly(self, walker: Walker, fit: Fit) -> Candidate:
        """With local steps, which are never resampled, and of which a path may take any number."""
        # A guide that is looked up in a table has more to resolve than the pace knows of.
        tabulated = any(name.startswith("take") for name in operations(fit.guide or 0))
        nodes = fit.nodes if tabulated else self.plainly.nodes
        seeks_modes = fit.guide is None and self.plainly.seeks_modes
        plan = SamplingPlan(fit.guide, tuple(nodes), max(8, len(nodes) - 1), 0, seeks_modes)
        walker = replace(walker, model=paced_for(walker.model, plan.nodes))
        variance, steps = direct_pilot(walker, self.starts, plan.nodes, plan.steps)
        cost = _STEPS_IN_ALL * steps * (1 if fit.guide is None else _GUIDED_LOCAL_STEP)
        if self._variance_in_small_places(walker) > _HEAVY_TAIL:
            message = "it found no guide that follows a narrow feature of the velocity"
            return Candidate(plan._replace(doubt_message=message), math.inf, cost, None)
        return Candidate(plan, variance, cost, None)

    def _variance_in_small_places(self, walker: Walker) -> float:
        """Generously, the variance that a weight's log gains at a narrow well or barrier.

        That makes a tail which no pilot run shows. A path stays there for the time τ = 1 / pace, in
        which the log gains rate × τ, and comes back some √(t / τ) times.
        """
        model, t = walker.model, self.model.end
        if model.equation.particles or not model.equation.velocity.varies:
            return 0.0
        pilot = run_pilot(walker, cycled(self.starts, PATHS // 4), self.nodes[::4])
        visited = np.hstack([self.starts, *(pilot.clouds if pilot else ())])
        probes = Probes(model, model.widened(hull(visited), 0.25), TimeGrid.with_steps(t, 1))
        points = np.hstack([line.around(line.width) for line in probes.lines()])
        points = points.reshape(model.dimensions, -1)
        height = partial(model.dynamics.guide_at, time=t / 2)
        reached = height(points) >= height(visited).min()
        points = points[:, reached & model.geometry.inside(points, t / 2)]
        wanted = [model.dynamics.terms.rate, model.pace or 0, soonest(Timescales(model).features)]
        rate, pace, to_feature = model.dynamics.values(wanted, points, t / 2)
        gains = np.minimum(rate / pace, 0) ** 2 * np.sqrt(t * pace)
        narrow = _NARROW * np.maximum(to_feature, 1 / pace) < t
        return float(finite_or(gains, 0).max(where=narrow, initial=0))

    def _measure_plain(self) -> Candidate | None:
        """Without resampling if the weights are even, since shifts of the noise then serve."""
        model, pilot = self.model, self.clouds.plain
        if model.local_steps:
            found = self._measure_directly(self.walker, Fit(None, np.array(self.plainly.nodes)))
            plan = found.plan._replace(visited=self.clouds.visited, to_beat=_told(found.variance))
            return found._replace(plan=plan)
        if pilot is None or self.clouds.has_friction:
            return None
        resampled = _measured(Fit(None, self.nodes), pilot)
        direct, _ = direct_pilot(
            self.walker, self.starts, self.nodes, (len(self.nodes) - 1) * pilot.steps
        )
        # Resampling finds no rare way to a wall, as shifts can. A particle's weight never grows.
        tame = model.has_data or (model.time_reversed and direct < _MEASURABLE)
        if pilot.weight_variance > _UNEVEN and direct > pilot.variance and not tame:
            return resampled
        variance = max(direct, min(pilot.variance, SANE))  # either may miss rare high scores
        # Shifts cure the variance that is Φ's, and leave some times that of the weights. But a
        # varying rate may be anything where they lead, and a hope must not beat a measured guide.
        guided = self.best and self.best.variance < POOR
        if self.plainly.seeks_modes and not (guided or varies(model.dynamics.terms.rate)):
            variance = min(variance, 1 + _LEFT_BY_SHIFTS * min(pilot.weight_variance, _UNEVEN))
        plan = self.plainly._replace(to_beat=_told(direct))
        return Candidate(plan, variance, resampled.path_cost, pilot)

    def _checked(self, walker: Walker, found: Candidate) -> Candidate:
        """See that the guide is not far too low where particles from the points get to.

        Its own pilots cannot tell: they keep away from a place that it underrates.
        """
        nodes = self.nodes
        if found.variance > SANE:
            return found
        if not (pilot := found.pilot or run_pilot(walker, cycled(self.starts, PATHS), nodes)):
            return found
        j = int(np.searchsorted(nodes, 0.75 * nodes[-1]))
        probe = run_pilot(walker, self.clouds.reached(j), nodes[: j + 1])
        underrating = probe.worth[-1] / pilot.worth[j] if probe else math.inf
        if underrating <= UNDERRATED and not self._outdone(walker, pilot):
            # Under friction, ideal paths go about where particles do. The mean of f e^(−g) over
            # those, against its mean over the guide's own, is then 1 + the relative variance.
            unseen = (underrating - 1) * self.clouds.has_friction
            return found._replace(pilot=pilot, variance=max(found.variance, unseen))
        plan = found.plan._replace(
            doubt_message="it found no guide that is sure to see every route to x"
        )
        return Candidate(plan, found.variance + SANE / 2, found.path_cost, pilot)

    def _outdone(self, walker: Walker, guided: PilotRun) -> bool:
        """Whether plain pilots brought in far more, and so went where the guided ones do not.

        Beside a `Point` their steps are too long for their mean to count.
        """
        plain = self._plain
        if not (plain and plain.pilot) or plain.plan.resamplings or self.model.release:
            return False

        def log_f(walker: Walker, pilot: PilotRun) -> float:
            guide = walker.model.dynamics.guide_at(self.starts, self.model.end)
            return guide.max() + np.log(pilot.worth[-1])

        return log_f(self.walker, plain.pilot) > log_f(walker, guided) + np.log(_OUTDONE)

    # Where to fit

    @cached_property
    def clouds(self) -> Clouds:
        return Clouds(self.walker, self.starts, self.nodes)

    def places(self) -> np.ndarray:
        """Clouds of the leader's paths, if there is one, and of unguided ones.

        Some of those always stay, to keep a fit steady there.
        """
        first, leader = self.clouds.first, self.leader
        if leader is None or leader.pilot is None:
            return first
        stride = 1 if leader.plan.doubt_message else 8  # they may show the route that it hides
        return np.concatenate([leader.pilot.clouds, first[..., ::stride]], axis=2)


def _measured(fit: Fit, pilot: PilotRun) -> Candidate:
    """With equal steps. Paths are resampled if their weights would else grow too uneven."""
    uneven, intervals = pilot.weight_variance > _UNEVEN, len(fit.nodes) - 1
    resamplings = _power_of_two(pilot.weight_variance / _PER_RESAMPLING) * uneven
    steps = max(intervals * _power_of_two(pilot.steps / 2), resamplings)
    plan = SamplingPlan(
        fit.guide, tuple(fit.nodes), steps, resamplings, fit.may_hide, hull(*pilot.clouds)
    )
    cost = _STEPS_IN_ALL * steps * (1 if fit.guide is None else _GUIDED_STEP)
    return Candidate(plan, pilot.variance, cost * (_UNPAIRED if uneven else 1), pilot)


def _leading(candidate: Candidate | None) -> float:
    """The variance of its pilot run in stages, with a penalty if it hides a route."""
    if candidate is None or candidate.pilot is None:
        return math.inf
    return candidate.pilot.variance + (SANE / 2 if candidate.plan.doubt_message else 0)


def _told(variance: float) -> float:
    """Infinite if a pilot run is too small to tell it."""
    return variance if variance < _MEASURABLE else math.inf


def _power_of_two(least: float) -> int:
    return 2 ** math.ceil(math.log2(max(least, 1)))
