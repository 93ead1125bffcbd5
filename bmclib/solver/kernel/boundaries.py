"""One step of a block of paths: the problem's own loop moves them, and they meet the boundaries.

A step goes from the rows BEFORE to POSITION. Flux and Robin conditions are met by conormal
reflection, with a weight for the local time. A Dirichlet condition is met by the chance that a
Brownian bridge touches the boundary, and a stiff Robin condition by both. Every rule has weak
order 1. A surface is the boundary at 0 of one more axis, its level function, so the same rules
serve it and the faces of the box.

A rule works on the `count` lanes that the probe lists. Throughout, j is a lane of the probe and i
the lane of the block that it stands for. `time` is that of the middle of the step. With local steps
each lane has a step and a time of its own, which `step_of` and `time_at` give.
"""

import math

import numpy as np
from numpy import uint64

from bmclib.jit import inlined

from .block import (
    ABSORB,
    BEFORE,
    BEYOND,
    CONORMAL,
    CONORMALS,
    DIAGONAL,
    DRIFT,
    EXIT_HIGH,
    EXIT_LOW,
    FAR,
    FAULT,
    FLOW,
    GATHERED,
    LANE,
    POSITION,
    RATE,
    SCRATCH,
    SHARE,
    SOURCE,
    TIME,
    VALUE,
    WEIGHT,
    WRAP,
    WalkSettings,
    list_marked,
    mark,
    row,
    step_of,
    time_at,
)
from .elementary import exp
from .native import Pointer, call, kernel, never_inline, pasted, variable

# How a step ends. A fault is a function that raised or was not finite: in the step itself, at a
# point of contact, or in a boundary's own data. BAD_WALL has that boundary's number added.
DONE, STOPPED, BAD_STEP, BAD_CONTACT, BAD_WALL = range(5)

_NEWTON_ROUNDS = 3  # on a surface. One would do for the order; more help where it bends sharply
_BOUNCES = 3  # in a corner, one reflection may take a path beyond another boundary
_GRAZING = 1e-7  # a chance of touching that moves the boundary by as little of a step
_TINY = 1e-300  # keeps a denominator from 0
_LARGEST_EXPONENT = 700.0  # whose exp is finite
_SMALL_EXPONENT = 1e-5  # below which two terms of a series beat (exp(x) − 1) / x
_VANISHING = 1e-9  # of overshoot² / dt: a D below this cannot have caused the overshoot


@inlined
def _in_box(x: float, walls: np.ndarray, axis: int) -> float:
    return x if walls[axis, 0].place <= x <= walls[axis, 1].place else _folded(x, walls, axis)


@kernel
def _folded(x: float, walls: np.ndarray, axis: int) -> float:
    """Wrap or mirror a coordinate into the box, however far outside it is."""
    low, high = walls[axis, 0].place, walls[axis, 1].place
    width = high - low
    if walls[axis, 0].rule == WRAP:
        return min(low + (x - low) % width, high)
    x = 2.0 * high - x if x > high else x
    x = 2.0 * low - x if x < low else x
    if x > high:  # a very long step goes to and fro between the walls
        x = min(low + abs((x - high) % (2.0 * width) - width), high)
    return x


@inlined
def _is_oblique(settings: WalkSettings, axis: int) -> bool:
    """Whether D·n may point along other axes than the boundary's own."""
    return settings.tensor or axis >= settings.dimensions


@inlined
def _conormal(probe: Pointer, j: int, settings: WalkSettings, axis: int, k: int) -> float:
    """How coordinate k changes along D·n, for a unit change along the boundary's axis."""
    normal = row(probe, DIAGONAL + axis)[j]
    if normal > 0.0:
        return row(probe, CONORMALS + axis * settings.dimensions + k)[j] / normal
    return 1.0 if k == axis else 0.0


@inlined
def _along_step(block: Pointer, i: int, share: float, axis: int, period: float) -> float:
    """A coordinate at this share of lane i's step, which goes the short way round any period."""
    end = row(block, POSITION + axis)[i]
    move = end - row(block, BEFORE + axis)[i]
    if period:
        move -= period * np.rint(move / period)
    return end - (1.0 - share) * move


@inlined
def _period(walls: np.ndarray, axis: int) -> float:
    """0 if the axis has none."""
    return walls[axis, 1].place - walls[axis, 0].place if walls[axis, 0].rule == WRAP else 0.0


@pasted
def _first_guesses(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray, axis: int
) -> None:
    """Put the probe where D·n is first read: at each step's start, or where it crosses."""
    lanes, curved = row(probe, LANE), axis >= settings.dimensions
    for k in range(settings.dimensions):
        period = _period(walls, k)
        for j in range(count):
            i = int(lanes[j])
            x = row(block, BEFORE + k)[i]
            start, end = row(block, BEFORE + axis)[i], row(block, POSITION + axis)[i]
            if curved and end < 0.0 < start:  # deep inside, a level's gradient may point anywhere
                x = _in_box(_along_step(block, i, start / (start - end), k, period), walls, k)
            row(probe, POSITION + k)[j] = x


@kernel
def _find_contacts(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray,
    axis: int, side: int, time: float,
) -> bool:  # fmt: skip
    """Project the point SHARE of each step on the boundary along D·n, and put the probe there.

    On a surface this is Newton's method. The row BEYOND is left with how far the projection moved
    the boundary's coordinate. False if a user's function raised.
    """
    never_inline()
    place = walls[axis, side].place
    curved, oblique = axis >= settings.dimensions, _is_oblique(settings, axis)
    # Any point of contact will do for a value. The first line may miss a small body altogether.
    onward = walls[axis, side].rule == ABSORB
    beyond, lanes, share = row(probe, BEYOND), row(probe, LANE), row(probe, SHARE)
    for j in range(count):
        beyond[j] = _along_step(block, int(lanes[j]), share[j], axis, 0.0) - place
        row(probe, TIME)[j] = time_at(block, int(lanes[j]), 0.5, settings, time)
    if oblique:
        _first_guesses(block, probe, count, settings, walls, axis)
    for round_ in range(_NEWTON_ROUNDS if curved else 1):
        if oblique and not call(settings.boundary_loop, count, time, settings.dt, probe):
            return False
        for j in range(count if round_ else 0):
            residual = row(probe, POSITION + axis)[j]  # the level at the last round's point
            closer = abs(residual) < 2.0 * abs(beyond[j])  # unless Newton's method diverges
            beyond[j] = (0.0 if onward else beyond[j]) + (residual if closer else 0.0)
        for k in range(settings.dimensions):
            period = _period(walls, k)
            for j in range(count):
                x = _along_step(block, int(lanes[j]), share[j], k, period)
                x = row(probe, POSITION + k)[j] if round_ and onward else x
                if oblique:
                    x -= beyond[j] * _conormal(probe, j, settings, axis, k)
                x = place if k == axis else x
                row(probe, POSITION + k)[j] = _in_box(x, walls, k)
    return True


@inlined
def _grown(exponent: float) -> tuple[float, float]:
    """exp(exponent), and its mean on the way there from 1."""
    end = exp(exponent) if exponent else 1.0
    return end, (end - 1.0) / exponent if abs(exponent) > _SMALL_EXPONENT else 1.0 + 0.5 * exponent


@kernel
def _read_wall(
    probe: Pointer, count: int, settings: WalkSettings, wall: np.void, time: float
) -> bool:
    """Fill the probe's rows VALUE and RATE with a boundary's data. False unless all are finite."""
    value, rate = row(probe, VALUE), row(probe, RATE)
    if wall["function"] == 0:
        for j in range(count):
            value[j], rate[j] = wall["value"], wall["rate"]
        return True
    if not call(wall["function"], count, time, settings.dt, probe):
        return False
    finite = True
    for j in range(count):
        finite &= abs(value[j]) + abs(rate[j]) < math.inf
    return finite


@inlined
def _regained(block: Pointer, i: int, taken: float, share: float, settings: WalkSettings) -> float:
    """The weight `taken` from lane i as it was at the contact, at this share of the step.

    The step has applied its decay and its source to the end, so what came later is undone.
    """
    if not (settings.weighs and taken):
        return taken
    unspent = step_of(block, i, settings) * (1.0 - share)
    regained, mean_regained = _grown(min(row(block, RATE)[i] * unspent, _LARGEST_EXPONENT))
    row(block, GATHERED)[i] -= taken * row(block, SOURCE)[i] * unspent * mean_regained
    return taken * regained


@inlined
def _ghost(y: float, leak: float, normal: float, drift: float) -> tuple[float, float]:
    """The shares of their weight that a Robin wall takes from steps which end at −y and at y.

    The first is 1 − f(−y) / f(y), for the steady f that has D f′ = `leak` × f on the wall under
    this inward drift: the ghost point of Scharfetter and Gummel's differences. What exceeds 1 is
    taken from the step to y instead, if its bridge touches the wall. That is the second share.
    """
    decay, mean_decay = _grown(min(max(-drift * y / normal, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
    rise = 1.0 / (1.0 + normal / (leak * y * mean_decay))  # 1 − f(0) / f(y)
    return min(rise + rise / decay, 1.0), max(rise - decay * (1.0 - rise), 0.0)


@kernel
def _read_contacts(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray,
    axis: int, side: int, time: float,
) -> int:  # fmt: skip
    """Read what a boundary's rule needs at the point SHARE of each step. Returns a status."""
    never_inline()
    wall = walls[axis, side]
    reflects = wall.rule == CONORMAL
    if reflects or wall.function:
        found = _find_contacts(block, probe, count, settings, walls, axis, side, time)
        if not found or (
            reflects and not call(settings.boundary_loop, count, time, settings.dt, probe)
        ):
            return BAD_CONTACT
    if wall.function and not reflects:
        for j in range(count):
            i, share = int(row(probe, LANE)[j]), row(probe, SHARE)[j]
            row(probe, TIME)[j] = time_at(block, i, share, settings, time)
    return DONE if _read_wall(probe, count, settings, wall, time) else BAD_WALL + 2 * axis + side


@kernel
def _reflect(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray,
    axis: int, side: int, time: float,
) -> int:  # fmt: skip
    """Conormal reflection, with the weight that makes the outward flux `rate` × f − inflow.

    A path that overshoots by y has the local time s = 2y / (n·D·n). Its weight is multiplied by
    exp(s × (outward flow − rate)), and it scores the inflow over s. These coefficients must be
    read on the boundary, or the order drops to 1/2. That factor holds only while it is near 1, so a
    Robin wall takes the share that `_ghost` gives, which holds at any rate. Returns a status.
    """
    wall, outward = walls[axis, side], 2.0 * side - 1.0
    status = _read_contacts(block, probe, count, settings, walls, axis, side, time)
    if status != DONE:
        return status

    weight, scored = row(block, WEIGHT), row(block, (EXIT_HIGH if side else EXIT_LOW) + axis)
    for j in range(count):
        i = int(row(probe, LANE)[j])
        beyond = row(probe, BEYOND)[j]
        normal = row(probe, DIAGONAL + axis)[j]  # n·D·n
        gain = outward * row(probe, FLOW + axis)[j] - row(probe, RATE)[j]
        least = _VANISHING * beyond * beyond / step_of(block, i, settings)
        if not (-least <= normal < math.inf and abs(gain) < math.inf):
            return BAD_CONTACT
        if normal > least and _is_oblique(settings, axis):
            for k in range(settings.dimensions):
                x = row(block, POSITION + k)
                x[i] -= 2.0 * beyond * _conormal(probe, j, settings, axis, k)
                if not walls[k, 0].place <= x[i] <= walls[k, 1].place:
                    mark(block, 2 * k + (x[i] > walls[k, 1].place), i)
        else:
            row(block, POSITION + axis)[i] -= 2.0 * beyond
        if normal <= least:  # where D vanishes, nothing lifts f above zero against an inflow
            normal, gain = max(least, _TINY), min(gain, 0.0)
        local_time = 2.0 * abs(beyond) / normal
        inflow = row(probe, VALUE)[j]
        if wall.takes and gain < 0.0:
            drift = -outward * row(probe, DRIFT + axis)[j]
            taken = weight[i] * _ghost(abs(beyond), -gain, normal, drift)[0]
            weight[i] -= taken
            start = abs(row(block, BEFORE + axis)[i] - wall.place)
            share = start / (start + abs(beyond) + _TINY)
            scored[i] -= _regained(block, i, taken, share, settings) / gain * inflow
        else:
            factor, mean_factor = _grown(local_time * gain)
            if inflow:
                scored[i] += weight[i] * inflow * local_time * mean_factor
            weight[i] *= factor
    return DONE


@kernel
def _absorb(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray,
    axis: int, side: int, time: float,
) -> int:  # fmt: skip
    """A Dirichlet boundary takes the share of each weight that touches it, and scores its value.

    A Brownian bridge between the distances a and b touches with probability exp(−a b / (D Δt)).
    Taking that share, in place of killing the path with that chance, adds no noise.
    A Robin wall takes a part of that share, which grows to the whole with its rate.
    Returns a status.
    """
    wall, weight = walls[axis, side], row(block, WEIGHT)
    inward = 1.0 - 2.0 * side
    lanes, share, touches = row(probe, LANE), row(probe, SHARE), row(probe, SCRATCH)
    for j in range(count):
        i = uint64(lanes[j])
        start = max(inward * (row(block, BEFORE + axis)[i] - wall.place), 0.0)
        end = inward * (row(block, POSITION + axis)[i] - wall.place)
        share[j] = start / (start + abs(end) + _TINY)  # of the step, roughly, before contact
        spread = row(block, DIAGONAL + axis)[i] * step_of(block, int(i), settings)
        touches[j] = start * end / (spread + _TINY) if end > 0.0 else 0.0
    for j in range(count):  # a loop of its own, so that it is vectorised
        touches[j] = exp(-touches[j]) if touches[j] < FAR else 0.0
    if wall.function or settings.pace:  # what follows is dear, or most lanes are listed
        listed, count = count, variable(0)
        for j in range(listed):
            lanes[count], share[count], touches[count] = lanes[j], share[j], touches[j]
            count += touches[j] > _GRAZING and weight[uint64(lanes[j])] > 0.0
    status = _read_contacts(block, probe, count, settings, walls, axis, side, time)
    if status != DONE:
        return status

    scored = row(block, (EXIT_HIGH if side else EXIT_LOW) + axis)
    for j in range(count):
        i = uint64(lanes[j])
        taken, value = touches[j] * weight[i], row(probe, VALUE)[j]
        if wall.rule == CONORMAL:
            leak = row(probe, RATE)[j] + inward * row(probe, FLOW + axis)[j]
            end = inward * (row(block, POSITION + axis)[i] - wall.place)
            normal = row(probe, DIAGONAL + axis)[j]
            if not min(leak, end, normal) > 0.0:
                continue
            taken *= _ghost(end, leak, normal, inward * row(probe, DRIFT + axis)[j])[1]
            value /= leak
        weight[i] -= taken
        scored[i] += _regained(block, int(i), taken, share[j], settings) * value
    return DONE


@inlined
def _keep_affected(
    block: Pointer, probe: Pointer, count: int, wall: np.void, axis: int, side: int, rule: int
) -> int:
    """Keep those of the probe's lanes on which a reflecting boundary may act. Returns how many.

    Only a step that ends beyond it is reflected. Only one that ends further inside than D / rate
    loses weight for a touch.
    """
    lanes, kept = row(probe, LANE), 0
    for j in range(count):
        i = int(lanes[j])
        lanes[kept], row(probe, SHARE)[kept] = i, 1.0
        inside = (1.0 - 2.0 * side) * (row(block, POSITION + axis)[i] - wall["place"])
        if rule == CONORMAL:
            kept += inside < 0.0
        else:
            kept += wall["function"] != 0 or inside * wall["rate"] > row(block, DIAGONAL + axis)[i]
    return kept


@kernel
def _meet(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, first: int,
    end: int, rule: int, time: float,
) -> tuple[int, int]:  # fmt: skip
    """Apply one rule, ABSORB or CONORMAL, on the axes from `first` and before `end`.

    Returns a status, and to how many lanes the rule applied.
    """
    never_inline()
    seen = 0
    for wall in range(2 * first, 2 * end):
        axis, side = wall >> 1, wall & 1
        if not (walls[axis, side].takes if rule == ABSORB else walls[axis, side].rule == rule):
            continue
        count = list_marked(block, probe, n, wall, wall)
        if walls[axis, side].rule == CONORMAL:
            count = _keep_affected(block, probe, count, walls[axis, side], axis, side, rule)
        if count:
            if rule == ABSORB:
                status = _absorb(block, probe, count, settings, walls, axis, side, time)
            else:
                status = _reflect(block, probe, count, settings, walls, axis, side, time)
            if status != DONE:
                return status, seen
            seen += count
    return DONE, seen


@kernel
def _confine(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray
) -> None:
    """Mirror or wrap into the box the lanes in its faces' masks: the rules MIRROR and WRAP."""
    never_inline()
    for axis in range(settings.dimensions):
        x = row(block, POSITION + axis)
        for j in range(list_marked(block, probe, n, 2 * axis, 2 * axis + 1)):
            i = uint64(row(probe, LANE)[j])
            x[i] = _in_box(x[i], walls, axis)


@pasted
def _meet_surfaces(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, time: float
) -> int:
    """Reflect at the surfaces until no path is beyond one, and then absorb. Returns a status."""
    first, end = settings.dimensions, len(walls)
    then = time_at(block, 0, 1.0, settings, time)
    if settings.pace:
        for lane in range(n):
            row(block, TIME)[lane] = time_at(block, lane, 1.0, settings, time)
    for bounce in range(_BOUNCES + 1):
        if not call(settings.level_loop, n, then, settings.dt, block):
            return BAD_STEP
        if bounce == _BOUNCES:
            break
        status, seen = _meet(block, probe, n, settings, walls, first, end, variable(CONORMAL), time)
        if status != DONE:
            return status
        if not seen:
            break
        _confine(block, probe, n, settings, walls)
    status, _ = _meet(block, probe, n, settings, walls, first, end, variable(ABSORB), time)
    # What is still outside has been absorbed, or is caught in a sharp corner: it stays put.
    for j in range(list_marked(block, probe, n, 2 * first, 2 * end - 1)):
        i = uint64(row(probe, LANE)[j])
        for surface in range(first, end):
            if row(block, POSITION + surface)[i] < 0.0:
                for axis in range(settings.dimensions):
                    row(block, POSITION + axis)[i] = row(block, BEFORE + axis)[i]
    return status


@pasted
def advance(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, time: float
) -> int:
    """Take one step with the noise that has been drawn, and return a status."""
    zero, fault = variable(0), variable(FAULT)
    d = settings.dimensions
    moved = call(settings.step, n, time, settings.dt, block)
    if not moved or list_marked(block, probe, n, fault, fault):
        return BAD_STEP
    if list_marked(block, probe, n, zero, 2 * d - 1):
        for _ in range(_BOUNCES if settings.tensor else 1):
            status, _ = _meet(block, probe, n, settings, walls, zero, d, variable(CONORMAL), time)
            if status != DONE:
                return status
        status, _ = _meet(block, probe, n, settings, walls, zero, d, variable(ABSORB), time)
        if status != DONE:
            return status
        _confine(block, probe, n, settings, walls)
    return _meet_surfaces(block, probe, n, settings, walls, time) if len(walls) > d else DONE
