"""The walk of many paths, a block at a time. Every method and dimension comes through here.

Python calls `walk`, and `read`, which runs a problem's loop at given points apart from any walk.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from bmclib.jit import inlined
from bmclib.normals import seed

from .block import (
    DT,
    END,
    EXIT_HIGH,
    EXIT_LOW,
    GATHERED,
    LANES,
    LEFT,
    LONGEST,
    MIDDLE,
    NODE,
    NORMALS,
    OWED,
    PATH,
    POSITION,
    STATE,
    TIME,
    VALUE,
    WEIGHT,
    WalkSettings,
    row,
)
from .boundaries import BAD_STEP, DONE, STOPPED, advance
from .native import (
    Pointer,
    advanced,
    as_float32,
    as_uint64,
    call,
    entry_point,
    kernel,
    never_inline,
    pasted,
    pointer_to,
    variable,
)
from .noise import bridge_noise, draw_noise

# Steps between searches for spent paths. Even, so that a new path starts on a new pair of normals.
_TIDY_EVERY = 8
_CARRIED = (WEIGHT, GATHERED, PATH, NODE, LONGEST, END, LEFT, TIME, *range(STATE, STATE + 4))


class Paths(NamedTuple):
    """Where the paths start, and what decides their noise. The last axis counts paths."""

    start: np.ndarray  # (axes, paths)
    key: np.ndarray  # four random words, the same for the whole run
    numbers: np.ndarray  # paths of the same key and number get the same normals
    coarse_noise: np.ndarray  # (segments, axes, paths): a Brownian bridge's increments, if any
    nodes: np.ndarray  # the times, in the order of the walk, between which the steps are equal
    counts: np.ndarray  # of the steps in each of those intervals
    birth: np.ndarray  # the step at which each path starts, or empty for all at once


class Ends(NamedTuple):
    """What became of the paths."""

    position: np.ndarray  # (axes, paths)
    weight: np.ndarray  # the Feynman–Kac weight
    gathered: np.ndarray  # the weighted integral of the source
    exited: np.ndarray  # (axes and surfaces, 2, paths): weighted boundary data. Empty if all are 0
    scale: np.ndarray  # the h-transform's e^g at the start, by which every score is multiplied
    time_left: np.ndarray  # with local steps: until the next node, when it was spent or broken off


@kernel
def _launch(block: Pointer, begin: int, end: int, first: int, start: np.ndarray, axes: int) -> None:
    """Put lanes begin..end at the start of their paths; lane 0 holds path `first`."""
    never_inline()
    for i in range(begin, end):
        row(block, PATH)[i] = first + i
        row(block, WEIGHT)[i] = 1.0
        for index in (GATHERED, NODE, LEFT):
            row(block, index)[i] = 0.0
    for axis in range(len(start)):
        given = advanced(pointer_to(start), axis * start.shape[1] + first)
        for i in range(begin, end):
            row(block, POSITION + axis)[i] = given[i]
    for axis in range(axes):
        for i in range(begin, end):
            row(block, EXIT_LOW + axis)[i] = row(block, EXIT_HIGH + axis)[i] = 0.0


@kernel
def _fill(block: Pointer, n: int, launched: int, paths: Paths, axes: int) -> tuple[int, int]:
    """Start new paths in the lanes from n on. Returns the lanes in use, and the paths begun."""
    never_inline()
    new = min(LANES - n, len(paths.numbers) - launched)
    state, numbers = as_uint64(advanced(row(block, STATE), n)), pointer_to(paths.numbers)
    seed(state, pointer_to(paths.key), advanced(numbers, launched), new)
    _launch(block, n, n + new, launched - n, paths.start, axes)
    return n + new, launched + new


@pasted
def _launch_born(block: Pointer, n: int, first: int, paths: Paths, axes: int, step: int) -> None:
    """Start anew the paths that are born at this step. What their lanes did so far is void."""
    for i in range(n):
        if paths.birth[first + i] == step:
            _launch(block, i, i + 1, first, paths.start, axes)


@inlined
def _uniform(block: Pointer, i: int) -> float:
    """A random number, from a word of lane i's generator that its next normals do not use."""
    return (as_uint64(row(block, STATE + 1))[i] >> uint64(11)) * 2.0**-53


@kernel
def _record(block: Pointer, begin: int, end: int, ends: Ends) -> None:
    """Copy lanes begin..end to the places of their paths in `ends`."""
    never_inline()
    for i in range(begin, end):
        path = uint64(row(block, PATH)[i])
        ends.weight[path], ends.gathered[path] = row(block, WEIGHT)[i], row(block, GATHERED)[i]
        ends.time_left[path] = row(block, LEFT)[i]
        for axis in range(len(ends.position)):
            ends.position[axis, path] = row(block, POSITION + axis)[i]
        for axis in range(len(ends.exited)):
            ends.exited[axis, 0, path] = row(block, EXIT_LOW + axis)[i]
            ends.exited[axis, 1, path] = row(block, EXIT_HIGH + axis)[i]


@kernel
def _drop(block: Pointer, i: int, n: int, settings: WalkSettings, ends: Ends) -> int:
    """Record lane i's path, and move the last of the n lanes there. Returns the lanes in use."""
    never_inline()
    _record(block, i, i + 1, ends)
    last = n - 1
    for index in _CARRIED:
        row(block, index)[i] = row(block, index)[last]
    for index in (POSITION, OWED, EXIT_LOW, EXIT_HIGH):
        for axis in range(max(settings.dimensions, len(ends.exited))):
            row(block, index + axis)[i] = row(block, index + axis)[last]
    spare = advanced(as_float32(row(block, NORMALS)), LANES)
    spare[i] = spare[last]
    return last


@pasted
def _drop_spent(block: Pointer, n: int, settings: WalkSettings, ends: Ends) -> int:
    """Drop the paths that have no weight left. Returns the lanes in use.

    Russian roulette ends a light path, or raises its weight so as to keep the mean.
    """
    weight, least = row(block, WEIGHT), settings.roulette
    for i in range(n - 1, -1, -1):
        if weight[i] < least:
            weight[i] = least if _uniform(block, i) * least < weight[i] else 0.0
        if weight[i] <= settings.cutoff:
            n = _drop(block, i, n, settings, ends)
    return n


@pasted
def _pass_nodes(block: Pointer, n: int, settings: WalkSettings, paths: Paths, ends: Ends) -> int:
    """With local steps: lanes that have reached a node go on to the next, or are dropped."""
    arrived = 0
    for i in range(n):  # a vector loop, which mostly spares the next one
        arrived += row(block, LEFT)[i] <= 0.0
    for i in range(n - 1 if arrived else -1, -1, -1):
        if row(block, LEFT)[i] > 0.0:
            continue
        node = int(row(block, NODE)[i])
        if node == len(paths.counts):
            n = _drop(block, i, n, settings, ends)
        else:
            length = abs(paths.nodes[node + 1] - paths.nodes[node])
            row(block, NODE)[i], row(block, END)[i] = node + 1, paths.nodes[node + 1]
            row(block, LEFT)[i], row(block, LONGEST)[i] = length, length / paths.counts[node]
            row(block, TIME)[i] = paths.nodes[node]
    return n


@kernel
def _set_steps(block: Pointer, n: int, settings: WalkSettings) -> None:
    """Each lane's step from its pace, in the row VALUE: 1 / dt = 1 / longest + steps × pace.

    This is a random change of time, in which all steps are equal. So walks with more steps follow
    the same Brownian path, and their bias is of first order in 1 / steps.
    """
    dt, left, longest = row(block, DT), row(block, LEFT), row(block, LONGEST)
    for i in range(n):
        wanted = longest[i] / (1.0 + settings.steps * row(block, VALUE)[i] * longest[i])
        dt[i] = left[i] if left[i] < wanted * (1 + 1e-9) else wanted
        left[i] -= dt[i]
    for i in range(n):
        middle = row(block, END)[i] - settings.direction * (left[i] + 0.5 * dt[i])
        row(block, MIDDLE)[i] = row(block, TIME)[i] = middle


@inlined
def _with_step(settings: WalkSettings, dt: float) -> WalkSettings:
    """The settings with another dt. Numba has no `_replace`."""
    return WalkSettings(*((dt,) + settings[1:]))


@pasted
def _may_refill(settings: WalkSettings, paths: Paths, step: int) -> bool:
    """With local steps paths end at very different times, so new ones take the free lanes.

    That cannot be if all lanes follow a bridge together, or if the walk will soon be broken off.
    """
    in_time = 2 * step < settings.most_steps
    return step % _TIDY_EVERY == 0 and in_time and len(paths.coarse_noise) == 0


@pasted
def _draw(block: Pointer, n: int, settings: WalkSettings, step: int, paths: Paths) -> None:
    """A step's noise. Local steps may go on beyond the end of the bridge."""
    if len(paths.coarse_noise) and step < settings.steps:
        bridge_noise(block, n, settings, step, paths.coarse_noise)
    else:
        draw_noise(block, n, settings, step)


@entry_point
def walk(
    whole: WalkSettings, walls: np.ndarray, paths: Paths, ends: Ends, block_rows: np.ndarray,
    probe_rows: np.ndarray, stop: np.ndarray,
) -> tuple[int, float, int]:  # fmt: skip
    """Walk all the paths, and fill `ends`.

    `walls` has shape (axes and surfaces, 2) and type WALL. Another thread may set `stop[0]`.
    Returns a status, the time of any fault, and the path steps taken. After a fault, the block or
    the probe still holds the points at which it arose.
    """
    block, probe = pointer_to(block_rows), pointer_to(probe_rows)
    taken, settings, zero = 0, whole, variable(0)
    launched = variable(0)
    while launched < len(paths.numbers):
        first = launched
        n, launched = _fill(block, zero, launched, paths, len(walls))
        node, since, per_node = -1, 0, 0  # the interval of time, its steps so far, and all of them
        for step in range(whole.most_steps if whole.pace else whole.steps):
            if whole.pace:
                if _may_refill(whole, paths, step):
                    n, launched = _fill(block, n, launched, paths, len(walls))
                n = _pass_nodes(block, n, settings, paths, ends)
                if n == 0:
                    break
                time = row(block, TIME)[0]
                if not call(whole.pace, n, time, whole.dt, block):
                    return BAD_STEP, time, taken
                _set_steps(block, n, settings)
            else:
                if since == per_node:
                    node += 1
                    since, per_node = 0, paths.counts[node]
                    length = abs(paths.nodes[node + 1] - paths.nodes[node])
                    settings = _with_step(whole, length / per_node)
                time = paths.nodes[node] + settings.direction * settings.dt * (since + 0.5)
                since += 1
            _draw(block, n, settings, step, paths)
            status = STOPPED if stop[0] else advance(block, probe, n, settings, walls, time)
            if status != DONE:
                return status, time, taken
            taken += n
            done = step + 1
            if len(paths.birth):
                _launch_born(block, n, first, paths, len(walls), done)
            elif settings.cutoff >= 0.0 and done % _TIDY_EVERY == 0:
                n = _drop_spent(block, n, settings, ends)
                if n == 0:
                    break
        _record(block, zero, n, ends)
    return DONE, 0.0, taken


@entry_point
def read(
    loop: int, points: np.ndarray, times: np.ndarray, dt: float, wanted: np.ndarray,
    block_rows: np.ndarray, result: np.ndarray,
) -> bool:  # fmt: skip
    """Fill `result`, of shape (wanted rows, n), by running a loop at points of shape (axes, n).

    False if a user's function raised.
    """
    block = pointer_to(block_rows)
    for first in range(0, len(times), LANES):
        n = min(LANES, len(times) - first)
        for i in range(n):
            row(block, TIME)[i] = times[first + i]
        for axis in range(len(points)):
            for i in range(n):
                row(block, POSITION + axis)[i] = points[axis, first + i]
        if not call(loop, n, times[first], dt, block):
            return False
        for k in range(len(wanted)):
            for i in range(n):
                result[k, first + i] = row(block, wanted[k])[i]
    return True
