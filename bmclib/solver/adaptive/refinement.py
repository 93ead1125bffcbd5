"""The loop at one point and time: add paths while noise dominates, and steps while bias does.

The paths come in independent scrambles of a Sobol sequence, whose scatter measures the noise. Of
each scramble only the `Moments` are kept. Their quantities are the score at each of the `LEVELS`
step lengths, the longest first, what a steady run adds after its earlier horizon, and then the
score's parts (Φ, the source, each wall) at the finest level.
"""

import functools
import itertools
import math
import operator

import numpy as np

from bmclib.statistics import Moments

from ..arrays import copies, scatter
from ..diagnostics.boundaries import low_order_faces, pile_up
from ..diagnostics.probes import Probes
from ..diagnostics.unseen import largest_met
from ..kernel.walk import Ends
from ..model.algebra import operations
from ..model.model import Model
from ..problem.errors import FailedGuide, NumericalFailure
from ..sampling.streams import Pilot, first_of_scramble
from ..sampling.time_grid import TimeGrid
from ..sampling.walker import Walker
from .answer import Answer
from .bridge import SamplingPlan, bridge_size, is_bridged, sobol_points, walk_levels
from .constants import (
    FIRST_PATHS,
    FLOOR,
    FLUKE,
    GROWN,
    HEAVY,
    IN_VAIN,
    LAST_HORIZON,
    LEVELS,
    LINGERING,
    LONGEST_SEQUENCE,
    MAX_MODES,
    MAX_SCRAMBLES,
    MAX_STEPS,
    MIN_EFFECTIVE_SIZE,
    MIN_PART_EFFECTIVE_SIZE,
    OUTLIER,
    POORLY_GUIDED,
    SCRAMBLES,
    SMALL_PART,
    STILL_TO_COME,
    UNSEEN_PATHS,
)
from .extrapolation import Extrapolation, extrapolate
from .first_step import FirstStep
from .importance import Mixture, choose_proposal
from .pilot import SANE
from .tasks import Rounds, Task, perform
from .time_nodes import Horizon

_FINEST, _LATE = LEVELS - 1, LEVELS
_CHECKED = LEVELS - 2  # the level that is also walked to the earlier horizon
_RETRIES = 8  # times the first steps: an overflow with so many is not the long steps' doing
_TASK_STEPS, _TASK_PATHS = 2**21, 2**13  # at most in one task, so that the workers share a round
# The first round is kept short, so that each of many points soon has a value. It takes a quarter
# of the paths for each of these:
_LONG_WALK = 2**10  # steps of one path,
_LOOSE = 3e-3  # and under a guide a tolerance so loose that a thousand paths may meet it


def follow(
    answer: Answer, model: Model, plan: SamplingPlan, first: FirstStep, has_fallback: bool
) -> Rounds:
    """Choose the proposal by pilot runs, and then sample."""
    proposal, first = yield from _prepare(answer, model, plan, first)
    if answer.doubt_message:  # no value could be trusted
        return
    steps = first.steps
    scrambles = SCRAMBLES
    guided_well = model.steered and len(proposal.shares) == 1  # no shift was needed
    easy, dear = guided_well and answer.rtol > _LOOSE, first.cost >= _LONG_WALK
    length = FIRST_PATHS // 4 ** sum([easy, dear])  # the paths in each scramble
    done: dict[int, Moments] = {}  # by scramble, at the present number of steps
    while steps <= MAX_STEPS and scrambles <= MAX_SCRAMBLES:
        try:
            yield from _extend(done, model, (answer.x, plan, proposal), steps, scrambles, length)
        except NumericalFailure:  # perhaps only because the longest steps were unstable
            if steps >= _RETRIES * first.steps:
                raise
            done = {}
            steps = 2 * steps
            continue
        result = _take_in(answer, model, plan, first, list(done.values()), has_fallback)
        if answer.converged or answer.doubt_message:
            return
        if _finer_steps_pay(result, answer.tolerance, model.local_steps):
            done = {}
            steps = 2 * steps
            length = max(length // 2, min(length, FIRST_PATHS))
        elif plan.horizon and result.still_changes(answer.tolerance):
            if plan.horizon.earlier > LAST_HORIZON or result.to_come > 2 * abs(result.value):
                answer.error = math.inf
                answer.doubt_message = (
                    f"f still changes at t = {plan.nodes[-1]:.3g}, and may have no limit"
                )
                return
            done = {}
            plan = plan.up_to(plan.horizon.later)
        else:
            scrambles, length = _more_paths(scrambles, length, result, answer.tolerance)
    answer.doubt_message = "it reached its limit of steps or paths; loosen rtol or atol"


def _prepare(answer: Answer, model: Model, plan: SamplingPlan, first: FirstStep) -> Rounds:
    """Note any doubt in the answer. Returns the proposal, and `first` with what its paths meet."""
    answer.model, answer.visited = model, (first.visited,)
    answer.error = math.inf
    answer.doubt_message = plan.doubt_message or first.doubt_message
    poorly_guided = plan.variance > POORLY_GUIDED
    if plan.horizon and poorly_guided and _gathers(model, first.visited, plan.horizon):
        answer.doubt_message = "the flow heaps f up, and no guide was found that leads paths there"
    proposal = Mixture(np.zeros((1, bridge_size(len(answer.x)))), np.ones(1))
    if plan.seeks_modes:
        task = Task(choose_proposal, model, (answer.x, plan, first.steps, answer.rtol))
        (proposal,) = yield from perform(task)
    if len(proposal.shares) > MAX_MODES:
        answer.doubt_message = (
            f"over {MAX_MODES} separate routes lead to the answer; split the problem"
        )
    if first.unseen.abrupt:
        (met,) = yield from perform(Task(_largest_met, model, (answer.x, plan, proposal, first)))
        first = first._replace(unseen=first.unseen._replace(met=met))
    return proposal, first


def _largest_met(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, proposal: Mixture, first: FirstStep
) -> float:
    """Of the data that a few paths find, which are drawn as those that count will be."""
    points = sobol_points(walker.key, MAX_SCRAMBLES, bridge_size(len(x)), range(FIRST_PATHS))
    normals, numbers = proposal.shifted(points[1:], points[0]), Pilot.MET.numbers(FIRST_PATHS)
    (ends,) = walk_levels(walker, x[:, None], plan, [first.steps], normals, numbers)
    grid = TimeGrid.with_steps(plan.nodes, first.steps)
    return largest_met(Probes(walker.model.with_guide(None), first.visited, grid), x, ends)


def _extend(
    done: dict[int, Moments], model: Model, setting: tuple[np.ndarray, SamplingPlan, Mixture],
    steps: int, scrambles: int, length: int,
) -> Rounds:  # fmt: skip
    """One round, which brings `done` up to so many scrambles of `length` paths each."""
    size = min(max(_TASK_STEPS // steps, FIRST_PATHS), _TASK_PATHS)
    pieces = [
        (k, range(first, min(first + size, length)))
        for k in range(scrambles)
        for first in range(done[k].n if k in done else 0, length, size)
    ]
    per_task = max(size // length // 2, 1)
    batches = (pieces[k : k + per_task] for k in range(0, len(pieces), per_task))
    results = yield from perform(*(Task(_sample, model, (*setting, steps, b)) for b in batches))
    for (k, _), result in zip(pieces, itertools.chain(*results)):
        done[k] = done[k] + result if k in done else result


def _sample(
    walker: Walker, x: np.ndarray, plan: SamplingPlan, proposal: Mixture, steps: int,
    pieces: list[tuple[int, range]],
) -> list[Moments]:  # fmt: skip
    """Walk some paths of some scrambles at every level, the finest of which has so many steps."""
    numbers = np.concatenate([first_of_scramble(k) + np.array(indices) for k, indices in pieces])
    normals, likelihood = None, 1.0
    if is_bridged(walker.model, plan):
        size = bridge_size(len(x))
        points = np.hstack([sobol_points(walker.key, k, size, indices) for k, indices in pieces])
        normals = proposal.shifted(points[1:], points[0])
        likelihood = np.exp(proposal.weigh(normals)[0])
    levels = [steps >> k for k in reversed(range(LEVELS))]
    walks = walk_levels(walker, x[:, None], plan, levels, normals, numbers)
    if plan.horizon:
        earlier = plan._replace(nodes=plan.horizon.nodes)
        outlasted = walks[_CHECKED].time_left < plan.nodes[-1] - earlier.nodes[-1]
        if outlasted.any():
            walks += walk_levels(
                walker, x[:, None], earlier, [levels[_CHECKED]], None, numbers, steps
            )
    every = Ends(*(np.concatenate(field, axis=-1) for field in zip(*walks)))
    parts = walker.parts(every).reshape(-1, len(walks), len(numbers))
    scores = parts.sum(axis=0)
    late = scores[_CHECKED] - scores[LEVELS if len(walks) > LEVELS else _CHECKED]
    quantities = np.vstack([scores[:LEVELS], late, parts[: len(parts) * (len(parts) > 1), _FINEST]])
    edges = np.cumsum([len(indices) for _, indices in pieces[:-1]], dtype=int)
    return [*map(Moments.of, np.hsplit(quantities * likelihood, edges))]


def _take_in(
    answer: Answer, model: Model, plan: SamplingPlan, first: FirstStep, scrambles: list[Moments],
    has_fallback: bool,
) -> Extrapolation:  # fmt: skip
    """Extrapolate from the paths so far, and update the answer.

    If another plan could take over, raise `FailedGuide` where this one does worse than it promised.
    """
    pooled = functools.reduce(operator.add, scrambles)
    if has_fallback and pooled.n / (1 + plan.to_beat) > pooled.effective_size[_FINEST]:
        raise FailedGuide("the guide leaves rare large weights that its pilots did not meet")
    means = np.array([scramble.mean[:LEVELS] for scramble in scrambles])
    weights_vary = model.decays or bool(model.steered or model.release)
    result = extrapolate(means, compounds=weights_vary, rough=_is_rough(model))
    # All scrambles may miss a sliver beside a jump in the score, a spike, or a lost path.
    spread = pooled.most[_FINEST] - pooled.least[_FINEST]
    unseen = max(spread, first.unseen.at_most(_largest(pooled)[_FINEST]), pooled.magnitude[_FINEST])
    if pooled.effective_size[_FINEST] < MIN_EFFECTIVE_SIZE:  # then even smooth data may be missed
        unseen = max(unseen, first.unseen.anywhere)
    result = result._replace(
        noise=math.hypot(result.noise, UNSEEN_PATHS * unseen / pooled.n),
        value=result.value + model.background,
        to_come=STILL_TO_COME * abs(pooled.mean[_LATE]),
        to_come_noise=STILL_TO_COME * pooled.stderr[_LATE],
    )
    driven_away = plan.variance > SANE and _weights_grow(model, first.visited)
    result = _apply_stopping_rule(answer, result, pooled, weights_vary, driven_away)
    if has_fallback and model.steered and plan.seeks_modes and result.noise > abs(result.value):
        raise FailedGuide("importance sampling has gone where the guide means nothing")
    return result


def _apply_stopping_rule(
    answer: Answer, result: Extrapolation, pooled: Moments, weights_vary: bool, driven_away: bool
) -> Extrapolation:
    """Put the result into the answer. Its noise becomes infinite if too few paths carry it."""
    # Always the latest: the least error of several rounds would be the luckiest.
    answer.value, answer.stderr = result.value, result.stderr
    tolerance, effective = answer.tolerance, pooled.effective_size
    largest = _largest(pooled).max()
    all_negligible = largest <= SMALL_PART * answer.atol and pooled.n >= IN_VAIN
    thin = (effective < MIN_PART_EFFECTIVE_SIZE) & (pooled.magnitude > SMALL_PART * tolerance)
    trusted = effective[_FINEST] >= MIN_EFFECTIVE_SIZE and not thin[_LATE + 1 :].any()
    if trusted or (all_negligible and answer.atol > 0):
        answer.pending_message = "the bias of the time step had not been seen to settle"
    else:
        answer.pending_message = "too few paths carried the answer"
        result = result._replace(noise=math.inf)

    answer.error = result.error
    floor = FLOOR * abs(result.value)
    if all_negligible and driven_away and not trusted:
        answer.doubt_message = "it found no guide that keeps the paths from being driven away"
        answer.error = math.inf
    elif weights_vary and _has_heavy_tail(pooled):
        answer.error, answer.pending_message = math.inf, "too few paths carried the answer"
    elif result.error <= tolerance:  # what the tolerance leaves over goes to caution
        answer.error = min(max(result.error, result.cautious_error), tolerance)
        answer.converged = True
    elif all_negligible and not answer.atol:
        answer.doubt_message = "every path gave zero; if zero is a fair answer, give an atol"
    elif tolerance < floor and result.error < 2 * floor:
        answer.doubt_message = f"it cannot do better than a relative error of {FLOOR:g}"
    return result


def _largest(pooled: Moments) -> np.ndarray:
    """Of each quantity, the greatest size that any path gave."""
    return np.maximum(pooled.most, -pooled.least)


def _weights_grow(model: Model, visited: np.ndarray) -> bool:
    """As under friction, where the few paths that stay weigh enough to make up for all the rest."""
    rate = model.without_point().with_guide(None).dynamics.terms.rate
    rates = model.dynamics.values([rate], scatter(visited, 64), model.end / 2)
    return bool((-rates * model.end > GROWN).any())


def _gathers(model: Model, visited: np.ndarray, horizon: Horizon) -> bool:
    """Whether weights grow, inside or at a wall. Paths to a limit may then have no variance."""
    model = model.for_point(visited.mean(axis=1), LINGERING * horizon.unit)
    probes = Probes(model.with_guide(None), visited, TimeGrid.with_steps(model.end, 1))
    return _weights_grow(model, visited) or any(pile_up(probes))


def _has_heavy_tail(pooled: Moments) -> bool:
    """Whether one path makes much of a large variance. The mean is then likely to be too low."""
    scatter, largest = pooled.scatter[_FINEST], _largest(pooled)[_FINEST]
    large = scatter > math.sqrt(HEAVY * pooled.n) * pooled.magnitude[_FINEST]
    return large and largest > OUTLIER * scatter


def _finer_steps_pay(result: Extrapolation, tolerance: float, local: bool) -> bool:
    """Halving the step doubles a path's cost and starts afresh, so it takes a real bias."""
    if not (result.too_coarse and result.noise < math.inf) or result.bias <= result.noise / 2:
        return False
    # With local steps the levels part ways, and noise may pass for bias. The paths that are needed
    # anyway will tell, and cost little if they turn out to be wasted.
    by_chance = FLUKE * min(result.bias_noise, result.noise)  # not that of an unstable long step
    if local and result.noise > tolerance > result.bias - by_chance:
        return False
    return result.bias > tolerance / 2


def _more_paths(
    scrambles: int, length: int, result: Extrapolation, tolerance: float
) -> tuple[int, int]:
    """The next round's number of scrambles, and of paths in each.

    The whole error is taken to fall as paths^(−1/2), since the bound on the bias is mostly noise
    here. Longer sequences gain more from their evenness, but grow only by powers of two.
    """
    growth = min(result.error / tolerance, 4) ** 2 if tolerance else 4
    if growth > 2 and length < LONGEST_SEQUENCE:
        return scrambles, min(length * (4 if growth > 9 else 2), LONGEST_SEQUENCE)
    return math.ceil(scrambles * min(max(growth, 1.25), 2)), length


def _is_rough(model: Model) -> bool:
    """Whether a singular wall or a corner is known to slow the bias's fall."""
    for face, _ in model.faces:
        if face.fade:
            if face.cusp or model.tensor:
                return True
        elif 0 < face.pole < 2 and face.diffusion:
            # A flow that does not vanish on the axis of a cylinder compresses as 1 / distance.
            points = copies(model.region.point(), 2)
            points[face.axis, 0] = face.place
            flow = model.flow(face.axis)
            on, inside = abs(model.dynamics.values([flow], points, model.region.time())[0])
            if on > 1e-3 * inside:
                return True
    kinks = operations(*model.levels.values()) & {"select", "absolute"}
    return bool(kinks and not model.local_steps) or any(low_order_faces(model))
