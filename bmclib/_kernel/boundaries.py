"""Where a step meets a wall, and how a point gets back into the box.

What the walls do to a step that goes from BEFORE to POSITION. Every rule has weak order 1.

A surface is the wall at 0 of one more axis, its level. So the same rules serve it and the faces
of the box. Each works on the `count` lanes that the probe lists.

One step of a block of paths: the problem's own loop moves them, and then they meet the walls.
"""

import math

import numpy as np

from .block import (
    ABSORB,
    BEFORE,
    BEYOND,
    CONORMAL,
    DIAGONAL,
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
    TILT,
    TIME,
    VALUE,
    WEIGHT,
    WRAP,
    WalkSettings,
    list_marked,
    mark,
    row,
)
from .elementary import exp
from .native import Pointer, call, inlined, kernel, never_inline, pasted, variable

_NEWTON_ROUNDS = 3  # on a surface. One would do for the order; more help where it bends sharply


@kernel
def folded(x: float, walls: np.ndarray, axis: int) -> float:
    """Wrap or mirror a coordinate into the box, however far outside it is."""
    low, high, periodic = walls[axis, 0].place, walls[axis, 1].place, walls[axis, 0].rule == WRAP
    for _ in range(2):
        if not periodic:
            x = 2.0 * low - x if x < low else x
            x = 2.0 * high - x if x > high else x
        if low <= x <= high:
            return x
        period = high - low if periodic else 2.0 * (high - low)
        if period < math.inf:
            x -= period * np.floor((x - low) / period)
    return min(max(x, low), high)


@inlined
def is_oblique(settings: WalkSettings, axis: int) -> bool:
    """Whether D·n may point along other axes than the wall's own."""
    return settings.tensor or axis >= settings.dimensions


@inlined
def tilt(probe: Pointer, j: int, settings: WalkSettings, axis: int, k: int) -> float:
    """How coordinate k changes along D·n, for a unit change along the wall's axis."""
    normal = row(probe, DIAGONAL + axis)[j]
    if normal > 0.0:
        return row(probe, TILT + axis * settings.dimensions + k)[j] / normal
    return 1.0 if k == axis else 0.0


@kernel
def _along_step(block: Pointer, i: int, share: float, walls: np.ndarray, axis: int) -> float:
    period = walls[axis, 1].place - walls[axis, 0].place
    end = row(block, POSITION + axis)[i]
    move = end - row(block, BEFORE + axis)[i]
    if walls[axis, 0].rule == WRAP:
        move -= period * np.rint(move / period)
    return end - (1.0 - share) * move


@kernel
def find_contacts(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray, axis: int,
    side: int, time: float,
) -> bool:  # fmt: skip
    """Go along D·n from the point SHARE of each step to the wall, and put the probe there."""
    never_inline()
    place, curved = walls[axis, side].place, axis >= settings.dimensions
    beyond, lanes, share = row(probe, BEYOND), row(probe, LANE), row(probe, SHARE)
    for j in range(count):
        i = int(lanes[j])
        beyond[j] = _along_step(block, i, share[j], walls, axis) - place
        start, end = row(block, BEFORE + axis)[i], row(block, POSITION + axis)[i]
        for k in range(settings.dimensions):
            x = row(block, BEFORE + k)[i]
            if curved and end < 0.0 < start:  # deep inside, a level's slope may point anywhere
                x = folded(_along_step(block, i, start / (start - end), walls, k), walls, k)
            row(probe, POSITION + k)[j] = x
    for round_ in range(_NEWTON_ROUNDS if curved else 1):
        if is_oblique(settings, axis) and not call(settings.meet, count, time, settings.dt, probe):
            return False
        for j in range(count):
            if round_ and abs(row(probe, POSITION + axis)[j]) < 2.0 * abs(beyond[j]):
                beyond[j] += row(probe, POSITION + axis)[j]
            for k in range(settings.dimensions):
                x = _along_step(block, int(lanes[j]), share[j], walls, k)
                if is_oblique(settings, axis):
                    x -= beyond[j] * tilt(probe, j, settings, axis, k)
                row(probe, POSITION + k)[j] = place if k == axis else folded(x, walls, k)
    return True


DONE, STOPPED, BAD_STEP, BAD_CONTACT, BAD_WALL = range(5)  # the last has the wall's number added


@inlined
def _grown(exponent: float) -> tuple[float, float]:
    """exp(exponent), and its mean on the way there from 1."""
    end = exp(exponent)
    return end, (end - 1.0) / exponent if abs(exponent) > 1e-5 else 1.0 + 0.5 * exponent


@kernel
def _read_wall(
    probe: Pointer, count: int, settings: WalkSettings, wall: np.void, time: float
) -> bool:
    """Fill the probe's rows VALUE and RATE."""
    value, rate, finite = row(probe, VALUE), row(probe, RATE), True
    if wall["function"] == 0:
        for j in range(count):
            value[j], rate[j] = wall["value"], wall["rate"]
        return True
    if not call(wall["function"], count, time, settings.dt, probe):
        return False
    for j in range(count):
        finite &= abs(value[j]) + abs(rate[j]) < math.inf
    return finite


@kernel
def reflect(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray, axis: int,
    side: int, time: float,
) -> int:  # fmt: skip
    """Reflect along D·n, with the weight that makes the outward flux `rate` × f − inflow.

    The wall fixes the slope of f along D·n, so f beyond the wall follows from f at the mirror
    image. That slope must be read on the wall, or the order drops to 1/2.
    """
    wall, outward, lanes = walls[axis, side], 2.0 * side - 1.0, row(probe, LANE)
    crossed = variable(0)
    for j in range(count):  # another wall may have turned some back already
        lanes[crossed] = lanes[j]
        row(probe, SHARE)[crossed], row(probe, TIME)[crossed] = 1.0, time
        crossed += outward * (row(block, POSITION + axis)[int(lanes[j])] - wall.place) > 0.0
    found = find_contacts(block, probe, crossed, settings, walls, axis, side, time)
    if not (found and call(settings.meet, crossed, time, settings.dt, probe)):
        return BAD_CONTACT
    if not _read_wall(probe, crossed, settings, wall, time):
        return BAD_WALL + 2 * axis + side

    weight, scored = row(block, WEIGHT), row(block, (EXIT_HIGH if side else EXIT_LOW) + axis)
    for j in range(crossed):
        i, beyond, normal = int(lanes[j]), row(probe, BEYOND)[j], row(probe, DIAGONAL + axis)[j]
        gain = outward * row(probe, FLOW + axis)[j] - row(probe, RATE)[j]
        least = 1e-9 * beyond * beyond / settings.dt
        if not (-least <= normal < math.inf and abs(gain) < math.inf):
            return BAD_CONTACT
        if normal > least and is_oblique(settings, axis):
            for k in range(settings.dimensions):
                x = row(block, POSITION + k)
                x[i] -= 2.0 * beyond * tilt(probe, j, settings, axis, k)
                if not walls[k, 0].place <= x[i] <= walls[k, 1].place:
                    mark(block, 2 * k + (x[i] > walls[k, 1].place), i)
        else:
            row(block, POSITION + axis)[i] -= 2.0 * beyond
        if normal <= least:  # where D vanishes, nothing lifts f above zero against an inflow
            normal, gain = max(least, 1e-300), min(gain, 0.0)
        stay = 2.0 * abs(beyond) / normal  # the path's "local time" on the wall
        factor, mean_factor = _grown(stay * gain)
        if row(probe, VALUE)[j]:
            scored[i] += weight[i] * row(probe, VALUE)[j] * stay * mean_factor
        weight[i] *= factor
    return DONE


@kernel
def absorb(
    block: Pointer, probe: Pointer, count: int, settings: WalkSettings, walls: np.ndarray, axis: int,
    side: int, time: float,
) -> int:  # fmt: skip
    """Move to the wall the share of each weight that touches it, between the steps' ends too.

    A Brownian bridge between distances a and b touches with probability exp(−a b / (D Δt)).
    """
    wall, inward, weight = walls[axis, side], 1.0 - 2.0 * side, row(block, WEIGHT)
    lanes, share, taken = row(probe, LANE), row(probe, SHARE), row(probe, SCRATCH)
    for j in range(count):
        i = np.uint64(lanes[j])
        start = max(inward * (row(block, BEFORE + axis)[i] - wall.place), 0.0)
        end = inward * (row(block, POSITION + axis)[i] - wall.place)
        share[j] = start / (start + abs(end) + 1e-300)  # of the step, roughly, before contact
        taken[j] = start * end / (row(block, DIAGONAL + axis)[i] * settings.dt + 1e-300)
        taken[j] = taken[j] if end > 0.0 else 0.0
    for j in range(count):
        taken[j] = exp(-taken[j]) if taken[j] < FAR else 0.0
    for j in range(count):
        i = np.uint64(lanes[j])
        taken[j] *= weight[i]
        weight[i] -= taken[j]
    for j in range(count if settings.weighs else 0):  # the step counted all its time: undo the rest
        i, unspent = np.uint64(lanes[j]), settings.dt * (1.0 - share[j])
        if taken[j]:
            regained, mean_regained = _grown(min(row(block, RATE)[i] * unspent, 700.0))
            row(block, GATHERED)[i] -= taken[j] * row(block, SOURCE)[i] * unspent * mean_regained
            taken[j] *= regained

    if wall.function:
        if not find_contacts(block, probe, count, settings, walls, axis, side, time):
            return BAD_CONTACT
        for j in range(count):
            contact = time + settings.direction * settings.dt * (share[j] - 0.5)
            row(probe, TIME)[j] = min(max(contact, 0.0), settings.last_time)
    if not _read_wall(probe, count, settings, wall, time):
        return BAD_WALL + 2 * axis + side
    scored = row(block, (EXIT_HIGH if side else EXIT_LOW) + axis)
    for j in range(count):
        scored[np.uint64(lanes[j])] += taken[j] * row(probe, VALUE)[j]
    return DONE


_BOUNCES = 3  # in a corner, one reflection may take a path beyond another wall


@kernel
def _meet(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, first: int, end: int,
    rule: int, time: float,
) -> tuple[int, int]:  # fmt: skip
    """Apply one rule at the walls of the axes first..end. Returns a status and the lanes seen."""
    never_inline()
    seen = 0
    for wall in range(2 * first, 2 * end):
        axis, side = wall >> 1, wall & 1
        count = list_marked(block, probe, n, wall, wall) if walls[axis, side].rule == rule else 0
        if count:
            if rule == ABSORB:
                status = absorb(block, probe, count, settings, walls, axis, side, time)
            else:
                status = reflect(block, probe, count, settings, walls, axis, side, time)
            if status != DONE:
                return status, seen
            seen += count
    return DONE, seen


@kernel
def _confine(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray
) -> None:
    never_inline()
    for axis in range(settings.dimensions):
        x = row(block, POSITION + axis)
        for j in range(list_marked(block, probe, n, 2 * axis, 2 * axis + 1)):
            i = np.uint64(row(probe, LANE)[j])
            x[i] = folded(x[i], walls, axis)


@pasted
def _meet_surfaces(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, time: float
) -> int:
    first, end = settings.dimensions, len(walls)
    then = min(max(time + 0.5 * settings.direction * settings.dt, 0.0), settings.last_time)
    for bounce in range(_BOUNCES + 1):
        if not call(settings.measure, n, then, settings.dt, block):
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
        i = np.uint64(row(probe, LANE)[j])
        for surface in range(first, end):
            if row(block, POSITION + surface)[i] < 0.0:
                for axis in range(settings.dimensions):
                    row(block, POSITION + axis)[i] = row(block, BEFORE + axis)[i]
    return status


@pasted
def advance(
    block: Pointer, probe: Pointer, n: int, settings: WalkSettings, walls: np.ndarray, time: float
) -> int:
    """The noise is already drawn, and `time` is that of the middle of the step."""
    zero, fault, d = variable(0), variable(FAULT), settings.dimensions
    if not call(settings.step, n, time, settings.dt, block) or list_marked(
        block, probe, n, fault, fault
    ):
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
