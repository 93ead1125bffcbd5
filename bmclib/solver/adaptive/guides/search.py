"""The state of a search for a guide: the candidates so far, each measured on pilot paths.

A fit is made at the places that the best candidate's pilot paths reached, as in adaptive importance
sampling. Clouds of such places have the shape (nodes, axes, n), from t = 0 up.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...arrays import finite_or, hull
from ...diagnostics.probes import Probes
from ...model.algebra import operations
from ...model.pace import Timescales, soonest
from ...sampling.time_grid import TimeGrid
from ...sampling.walker import Walker
from ...symbolic.expression import Formula, varies
from ..bridge import SamplingPlan
from ..constants import UNDERRATED, UNSEEN_PATHS
from ..local_steps import paced_for
from ..pilot import PATHS, POOR, SANE, PilotRun, direct_pilot, run_pilot
from ..resolving import resolving_nodes
from ..time_nodes import geometric_nodes, guide_nodes, merged_nodes, singular_nodes
from .clouds import Clouds

INTERVALS = 32  # in time, of a fitted guide

_GUIDED_STEP, _GUIDED_LOCAL_STEP = 4, 1.3  # what they cost, in unguided ones of their kind
_UNEVEN = 2  # the weights' relative variance beyond which shifts of the noise cannot cure them
_PARTED = 4  # what local steps cost, whose levels soon part ways
_FIRST_ROUND, _SOBOL_POWER = 4096, 0.65  # beyond so many paths, Sobol points need only this power
_EARLY = 1 / 200  # of a long walk: the first of the intervals that grow with the time walked
_PROBED = 0.75  # of t: the time from which a guide is probed, when particles have spread from x
_MEASURABLE = 200  # a relative variance that a thousand paths can tell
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
    best
        The candidate that promises the least work.
    leader
        The fitted guide whose paths show best where to fit the next. It need not be worth its cost.
    """

    def __init__(self, walker: Walker, starts: np.ndarray, times: np.ndarray, rtol: float) -> None:
        self.walker, self.starts, self.rtol = walker, starts, rtol or 1e-3
        self.model = model = walker.model.with_guide(0)
        self.times, t = times.clip(max=model.end), model.end
        resolving = resolving_nodes(model, np.hstack([starts[:, :1], model.region.scatter(4)]), t)
        self.needed = np.union1d(resolving, singular_nodes(walker.model, starts, t))
        even = np.linspace(0, t, 2 if len(self.needed) == 2 else INTERVALS - 7)  # leaves some room
        if model.rare_limit:  # the paths that score are told from the others early on
            even = geometric_nodes(t, _EARLY * t, INTERVALS)
        nodes = merged_nodes(self.needed, even)
        self.plainly = SamplingPlan(
            None, tuple(nodes), max(8, len(nodes) - 1), seeks_modes=not model.release
        )
        self.best: Candidate | None = None
        self.leader: Candidate | None = None
        self._plain: Candidate | None = None

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.nodes_for(1)

    def nodes_for(self, effort: int) -> np.ndarray:
        """Those at which to fit. A greater effort gets closer ones."""
        t = self.model.end
        if self.model.steady:
            return geometric_nodes(t, _EARLY * t, INTERVALS)
        wished = guide_nodes(t, INTERVALS * effort, 1e-3 / effort**2)
        return merged_nodes(self.needed, wished)

    # The rule

    def _work(self, variance: float, path_cost: float) -> float:
        """The steps that the answer would take. Beyond some thousand paths Sobol points gain.

        However small the variance, it takes enough paths to bound what they all may have missed.
        """
        paths = variance * (4 / self.rtol) ** 2  # two standard errors, of twice a level's noise
        if self.model.local_steps:
            paths *= _PARTED
        else:
            paths = min(paths, _FIRST_ROUND * (paths / _FIRST_ROUND) ** _SOBOL_POWER)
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
        walker = self.walker.of(self.walker.model.with_guide(fit.guide))
        if fit.guide is None:
            found = self._plain = self._measure_plain()
        elif walker.model.local_steps:
            found = self._measure_directly(walker, fit)
        else:
            found = self._measure_in_stages(walker, fit, run_pilot(walker, self.starts, fit.nodes))
        if found and fit.may_hide:
            found = self._checked(walker, found)
            if _leading(found) < min(_leading(self.leader), SANE):
                self.leader = found
        if found and (not self.best or found.cost < self.best.cost):
            self.best = found

    def plans(self) -> list[SamplingPlan]:
        """The best, and then what can stand in for it should its paths do worse than its pilots."""
        best, plain = self.best, self._plain
        if best is None:
            return [self.plainly._replace(variance=math.inf)]
        if plain is None:
            return [best.plan._replace(seeks_modes=False, variance=best.variance)]
        last_resort = plain.plan._replace(variance=plain.variance)
        if best is plain or best.plan.doubt_message:
            return [last_resort]
        plan = best.plan._replace(to_beat=plain.plan.to_beat, variance=best.variance)
        # Where plain paths would do, shifts of the noise can find what a fitted guide hides.
        seeks = best.plan.seeks_modes and not (self.model.time_reversed or self.model.release)
        return [*[plan] * seeks, plan._replace(seeks_modes=False), last_resort]

    # Measuring

    def _measure_in_stages(
        self, walker: Walker, fit: Fit, pilot: PilotRun | None
    ) -> Candidate | None:
        """With equal steps, as many as the pilot run in stages needed.

        Stages show where the harm is done, but not how it adds up along a path. So paths are walked
        whole too, and since either run may miss rare high scores, the worse one counts.
        """
        if pilot is None:
            return None
        steps = (len(fit.nodes) - 1) * 2 ** math.ceil(math.log2(max(pilot.steps / 2, 1)))
        plan = SamplingPlan(fit.guide, tuple(fit.nodes), steps, fit.may_hide, hull(*pilot.clouds))
        direct = 0.0
        if pilot.variance < SANE or fit.guide is None:  # else the guide is hopeless as it is
            direct, _ = direct_pilot(walker, self.starts, fit.nodes, 2 * steps)
        cost = _STEPS_IN_ALL * steps * (1 if fit.guide is None else _GUIDED_STEP)
        return Candidate(plan, max(pilot.variance, direct), cost, pilot)

    def _measure_directly(self, walker: Walker, fit: Fit) -> Candidate:
        """With local steps, of which a path may take any number."""
        # A guide that is looked up in a table has more to resolve than the pace knows of.
        tabulated = any(name.startswith("take") for name in operations(fit.guide or 0))
        nodes = fit.nodes if tabulated else self.plainly.nodes
        seeks_modes = fit.guide is None and self.plainly.seeks_modes
        plan = SamplingPlan(fit.guide, tuple(nodes), max(8, len(nodes) - 1), seeks_modes)
        walker = walker.of(paced_for(walker.model, plan.nodes))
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
        if model.particles or not model.velocity.varies:
            return 0.0
        pilot = run_pilot(walker, self.starts, self.nodes[::4], PATHS // 4)
        visited = np.hstack([self.starts, *(pilot.clouds if pilot else ())])
        probes = Probes(model, model.widened(hull(visited), 0.25), TimeGrid.with_steps(t, 1))
        points = np.hstack([line.around(line.suspects, line.width) for line in probes.lines()])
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
        """None if the weights grow too uneven for shifts of the noise to serve."""
        model, clouds, found = self.model, self.clouds, None
        if model.local_steps:
            found = self._measure_directly(self.walker, Fit(None, self.nodes))
        elif not clouds.has_friction:
            found = self._measure_in_stages(self.walker, Fit(None, self.nodes), clouds.plain)
        if found is None:
            return None
        to_beat = found.variance if found.variance < _MEASURABLE else math.inf
        if found.pilot and found.pilot.weight_variance > _UNEVEN:
            # Shifts can still find a rare way to a wall. A particle's weight never grows.
            tame = model.has_data or (model.time_reversed and to_beat < math.inf)
            if found.variance > found.pilot.variance and not tame:
                return None
        # Shifts cure the variance that is Φ's, and leave some times that of the weights. But a
        # varying rate may be anything where they lead, and a hope must not beat a measured guide.
        if found.pilot and not (self.best or varies(model.dynamics.terms.rate)):
            hope = 1 + _LEFT_BY_SHIFTS * min(found.pilot.weight_variance, _UNEVEN)
            found = found._replace(variance=min(found.variance, hope))
        plan = self.plainly._replace(
            visited=clouds.visited if model.local_steps else None,
            doubt_message=found.plan.doubt_message,
            to_beat=to_beat,
        )
        return found._replace(plan=plan)

    def _checked(self, walker: Walker, found: Candidate) -> Candidate:
        """See that the guide is not far too low where particles from the points get to.

        Its own pilots cannot tell: they keep away from a place that it underrates.
        """
        nodes = self.nodes
        if found.variance > SANE:
            return found
        if not (pilot := found.pilot or run_pilot(walker, self.starts, nodes)):
            return found
        j = int(np.searchsorted(nodes, _PROBED * nodes[-1]))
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
        if not (plain and plain.pilot) or self.model.release:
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


def _leading(candidate: Candidate | None) -> float:
    """The variance of its pilot run in stages, with a penalty if it hides a route."""
    if candidate is None or candidate.pilot is None:
        return math.inf
    return candidate.pilot.variance + (SANE / 2 if candidate.plan.doubt_message else 0)
