"""A `Point` as the source, by Duhamel's principle: f is the sum of all that it has released.

So f(x, t) = ∫ G(x, age) d age, where G is the answer for the `Point` as the initial value. The
integral is taken in the log of the age, on panels of five nodes. A panel is halved while Simpson's
rule changes too much with its step, and panels are added at an end while what lies beyond matters.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..model.heat_kernel import released
from ..model.linearity import with_source
from ..model.model import Model
from ..model.point_source import delayed
from ..sampling.request import LATEST
from .answer import Answer
from .arrival import arrival
from .existence import without_what_fades
from .planning import refine
from .tasks import Rounds, together

_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
# A fifth of the change in Simpson's rule, of which a fifteenth would do for a smooth integrand
_CHANGE = np.array([1, -4, 6, -4, 1]) / 60
_WIDEST, _NARROWEST = 2.0, 0.7  # panel that is added, in e-folds of the age
_FRONTS = 6  # under a flow, a panel spans at most so many times the spread of the arrival times
_SHARED = 4.0  # e-folds of the age, over which the nodes may share a guide
_STEEP = 3  # a fall by a higher power of the age than this is exponential, and will go on
_MOST_NODES = 1000  # each is a run of its own
_ROUGHLY = 0.2  # the scout's rtol
# Shares of the tolerance: for the noise in the nodes that matter, for all the others together,
# for the rule, and for each end.
_NOISE, _SLIGHT, _RULE, _END = 0.5, 0.1, 0.2, 0.1


def refine_releases(answers: list[Answer], model: Model) -> Rounds:
    """For a model that has nothing but its `point_source`."""
    x0, since = np.array(model.point_source), 0.0
    if math.isinf(answers[0].t):  # a limit exists if it does for a source that is spread out
        spread_out = with_source(model, 1).for_point(x0, math.inf)
        _, since, _ = yield from without_what_fades(answers, spread_out, x0[:, None])
    sums = [_Sum(answer, model.for_point(answer.x, answer.t), since) for answer in answers]
    while sums:
        groups = defaultdict(list)
        for each in sums:
            for node in each.new_nodes():
                delay = each.delay(node.t) if model.timed_coefficients else 0.0
                groups[delay, math.log(node.t) // _SHARED].append(node)
        yield from together(_release(nodes, model, delay) for (delay, _), nodes in groups.items())
        sums = [each for each in sums if each.goes_on()]


def _release(nodes: list[Answer], model: Model, delay: float) -> Rounds:
    x0 = np.array(model.point_source)
    model = model.for_point(nodes[0].x, max(node.t for node in nodes))
    return refine(nodes, released(delayed(model, delay) if delay else model, x0, "source"))


class _Sum:
    """The integral at one point. `edges` are those of its panels, in the log of the age."""

    def __init__(self, answer: Answer, model: Model, since: float) -> None:
        self.answer, self._since, t = answer, since, answer.t
        answer.pending_message = "the releases of the source were still being added up"
        first, peak, blurred, self._settled, self._speed = arrival(model, answer.x, t, answer.rtol)
        self._fronts_until = blurred if self._speed**2 * blurred > _FRONTS else 0
        # Only in the open does a slow fall go on for long. Elsewhere it soon turns exponential.
        in_the_open = np.isinf(model.widths).any() and not model.loss
        self._leap = 4 * _WIDEST if in_the_open else 2 * _NARROWEST
        self._last = math.log(min(t, LATEST * self._settled))

        self.edges = [math.log(first)]
        any_age_may_matter = model.timed_coefficients and t < math.inf
        self._extend(t if any_age_may_matter else max(4 * peak, self._fronts_until))
        self._nodes: dict[float, Answer] = {}
        self._scout: Answer | None = Answer(answer.x, peak, _ROUGHLY, answer.atol / peak)
        self._tolerance = math.nan

    def delay(self, age: float) -> float:
        """When the release of this age took place. For a limit, once nothing changes any more."""
        return max(self.answer.t - age, 0) if self.answer.t < math.inf else self._since

    def new_nodes(self) -> Iterator[Answer]:
        """At first a scout, whose rough value tells which nodes will be slight."""
        if self._scout:
            yield self._scout
            return
        wanted = np.unique(self._panels())
        for log_age in wanted.tolist():
            if log_age not in self._nodes:
                age = min(math.exp(log_age), self.answer.t)
                share = _NOISE * self.answer.atol + _SLIGHT * self._tolerance / 2
                atol = share / (age * np.ptp(wanted))
                self._nodes[log_age] = Answer(self.answer.x, age, _NOISE * self.answer.rtol, atol)
                yield self._nodes[log_age]

    def goes_on(self) -> bool:
        """Update the answer from the nodes, and choose more if it has not yet converged."""
        answer = self.answer
        nodes = [self._scout] if self._scout else [*self._nodes.values()]
        answer.visited += tuple(box for node in nodes for box in node.visited[:1])
        answer.doubt_message = next(filter(None, (node.doubt_message for node in nodes)), None)
        if len(self.edges) * 4 > _MOST_NODES:
            answer.doubt_message = "what the source releases arrives too abruptly to be added up"
        if answer.doubt_message:
            answer.error = math.inf
        elif scout := self._scout:
            width = min(1, self._width(scout.t) / _FRONTS)
            self._tolerance = answer.atol + answer.rtol * scout.value * scout.t * width
            self._scout, answer.model = None, scout.model
        else:
            self._add_up()
        return not (answer.converged or answer.doubt_message)

    def _add_up(self) -> None:
        answer, panels, widths = self.answer, self._panels(), np.diff(self.edges)
        nodes = map(self._nodes.__getitem__, panels.ravel().tolist())
        found = [np.multiply([node.value, node.stderr, node.error], node.t) for node in nodes]
        values, _, errors = every = np.transpose(found).reshape(3, *panels.shape)
        total, answer.stderr, noise = every @ _BOOLE @ widths
        rule = abs(values @ _CHANGE) * widths
        before, _ = _beyond(values[0, ::-1], errors[0, ::-1], widths[0])
        after, fall = _beyond(values[-1], errors[-1], widths[-1])
        if self.edges[-1] == math.log(answer.t):
            after = 0
        elif math.exp(self.edges[-1]) < self._settled and (fall < _STEEP or total <= noise):
            after = math.inf  # a wall may yet turn the mass back, or it is still on its way
        ends = before + after
        answer.value = total + (ends / 2 if ends < math.inf else 0)
        answer.error = noise + rule.sum() + ends
        self._tolerance = tolerance = answer.tolerance
        answer.converged = answer.error <= tolerance

        count = len(self.edges)
        rough = rule > _RULE * tolerance / len(rule)
        if rule.sum() > _RULE * tolerance:
            self.edges = sorted([*self.edges, *panels[rough, 2].tolist()])
        if before > _END * tolerance:
            self.edges.insert(0, self.edges[0] - _WIDEST)
        if after > _END * tolerance:
            needed = math.log(after / (_END * tolerance)) / fall if after < math.inf else _WIDEST
            self._extend(math.exp(self.edges[-1] + min(needed, self._leap)))
        if count == len(self.edges) and not answer.converged:
            answer.doubt_message = "the releases of the source do not add up to a limit"

    def _panels(self) -> np.ndarray:
        """The nodes, shape (panels, 5). By halving, so that a halved panel keeps its own."""
        nodes = np.array([*pairwise(self.edges)])
        for _ in range(2):
            middles = (nodes[:, 1:] + nodes[:, :-1]) / 2
            nodes = np.insert(nodes, range(1, nodes.shape[1]), middles, axis=1)
        return nodes

    def _width(self, age: float) -> float:
        if age >= self._fronts_until:
            return _WIDEST
        return min(_WIDEST, _FRONTS * math.sqrt(2 / age) / self._speed)

    def _extend(self, age: float) -> None:
        """Add panels up to this age, or as far as there is time."""
        wanted = min(math.log(age), self._last)
        while (edge := self.edges[-1]) < wanted and len(self.edges) < _MOST_NODES:
            # An old release that has all but decayed is dear, so go little further than is wanted.
            further = min(edge + self._width(math.exp(edge)), max(wanted, edge + _NARROWEST))
            self.edges.append(min(further, self._last))


def _beyond(values: np.ndarray, errors: np.ndarray, width: float) -> tuple[float, float]:
    """The integral past a panel's last node if the integrand goes on falling, and at what rate."""
    last = abs(values[-1]) + errors[-1]
    if errors[-1] >= abs(values[-1]) / 2:  # it has sunk below what was asked
        return last / _STEEP, math.inf
    fall = math.log(max(values[2] - errors[2], 1e-300) / last) / (width / 2)
    return (last / fall if fall > 0 else math.inf), fall
