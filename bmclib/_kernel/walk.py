"""The walk of many paths, a block at a time. Every method and dimension comes through here.

Python calls `walk`, and `read`, which runs a problem's loop at given points apart from any walk.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from .block import (
    DECAY,
    EXIT_HIGH,
    EXIT_LOW,
    GATHERED,
    LANES,
    OWED,
    PATH,
    POSITION,
    SCRATCH,
    STATE,
    TIME,
    WEIGHT,
    WalkSettings,
    row,
)
from .boundaries import DONE, STOPPED, advance
from .elementary import exp
from .native import (
    Pointer,
    advanced,
    as_uint64,
    call,
    entry_point,
    inlined,
    kernel,
    never_inline,
    pasted,
    pointer_to,
    variable,
)
from .normals import bridge_noise, draw_noise, seed

# Steps between searches for spent paths. Even, so that no lane holds a spare normal when it moves.
_TIDY_EVERY = 16


class Paths(NamedTuple):
    """Where the paths start, and what decides their noise. The last axis counts paths."""

    start: np.ndarray  # (axes, paths)
    key: np.ndarray  # four random words, the same for the whole run
    numbers: np.ndarray  # paths of the same key and number get the same normals
    coarse_noise: (
        np.ndarray
    )  # (segments, axes, paths): a Brownian bridge's coarse increments, if any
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


@kernel
def _launch(block: Pointer, begin: int, end: int, first: int, start: np.ndarray, axes: int) -> None:
    """Put lanes begin..end at the start of their paths; lane 0 holds path `first`."""
    never_inline()
    for i in range(begin, end):
        row(block, PATH)[i] = first + i
        row(block, WEIGHT)[i] = 1.0
        row(block, GATHERED)[i] = row(block, DECAY)[i] = 0.0
    for axis in range(len(start)):
        given = advanced(pointer_to(start), axis * start.shape[1] + first)
        for i in range(begin, end):
            row(block, POSITION + axis)[i] = given[i]
    for axis in range(axes):
        for i in range(begin, end):
            row(block, EXIT_LOW + axis)[i] = row(block, EXIT_HIGH + axis)[i] = 0.0


@pasted
def _launch_born(block: Pointer, n: int, first: int, paths: Paths, axes: int, step: int) -> None:
    """Start anew the paths that are born at this step. What their lanes did so far is void."""
    for i in range(n):
        if paths.birth[first + i] == step:
            _launch(block, i, i + 1, first, paths.start, axes)


@kernel
def _update_weights(block: Pointer, n: int, settings: WalkSettings) -> None:
    """Apply to the weights the decay that the steps have deferred."""
    weight, decay = row(block, WEIGHT), row(block, DECAY)
    if settings.defers:
        for i in range(n):
            weight[i] = weight[i] * exp(-decay[i]) if weight[i] else 0.0
            decay[i] = 0.0


@kernel
def _resample(block: Pointer, n: int, dimensions: int) -> bool:
    """Systematic resampling within the block. False if no path has any weight.

    A path that survives keeps its lane and its noise, so walks with different steps stay alike.
    """
    weight, copies = row(block, WEIGHT), row(block, SCRATCH)
    mean = 0.0
    for i in range(n):
        mean += weight[i] / n
    if not 0.0 < mean < math.inf:  # an overflow is left for the caller of `walk` to find
        return mean != 0.0
    due = (as_uint64(row(block, STATE + 1))[0] >> uint64(11)) * 2.0**-53  # one uniform number
    for i in range(n):
        due += weight[i] / mean
        copies[i] = int(due)
        due -= copies[i]
        weight[i] = mean
    giver = 0  # the next lane with a copy to spare
    for i in range(n):
        if copies[i] == 0.0:
            while giver < n - 1 and copies[giver] < 2.0:
                giver += 1
            copies[giver] -= 1.0
            for axis in range(dimensions):
                row(block, POSITION + axis)[i] = row(block, POSITION + axis)[giver]
    return True


@kernel
def _record(block: Pointer, begin: int, end: int, ends: Ends) -> None:
    """Copy lanes begin..end to the places of their paths in `ends`."""
    never_inline()
    for i in range(begin, end):
        path = uint64(row(block, PATH)[i])
        ends.weight[path], ends.gathered[path] = row(block, WEIGHT)[i], row(block, GATHERED)[i]
        for axis in range(len(ends.position)):
            ends.position[axis, path] = row(block, POSITION + axis)[i]
        for axis in range(len(ends.exited)):
            ends.exited[axis, 0, path] = row(block, EXIT_LOW + axis)[i]
            ends.exited[axis, 1, path] = row(block, EXIT_HIGH + axis)[i]


@pasted
def _drop_spent(block: Pointer, n: int, settings: WalkSettings, ends: Ends) -> int:
    """Record the paths that have no weight left, and close the gaps. Returns the lanes in use."""
    for i in range(n - 1, -1, -1):
        if row(block, WEIGHT)[i] <= settings.cutoff:
            _record(block, i, i + 1, ends)
            n -= 1
            for index in (WEIGHT, GATHERED, PATH, STATE, STATE + 1, STATE + 2, STATE + 3):
                row(block, index)[i] = row(block, index)[n]
            for index in (POSITION, OWED, EXIT_LOW, EXIT_HIGH):
                for axis in range(max(settings.dimensions, len(ends.exited))):
                    row(block, index + axis)[i] = row(block, index + axis)[n]
    return n


@inlined
def _with_step(settings: WalkSettings, dt: float) -> WalkSettings:
    """The settings with another dt. Numba has no `_replace`."""
    return WalkSettings(*((dt,) + settings[1:]))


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
    taken, settings = 0, whole
    for first in range(0, len(paths.numbers), LANES):
        n = min(LANES, len(paths.numbers) - first)
        seed(block, n, pointer_to(paths.key), advanced(pointer_to(paths.numbers), first))
        _launch(block, variable(0), n, first, paths.start, len(walls))
        node, since, per_node = -1, 0, 0  # the interval of time, its steps so far, and all of them
        for step in range(whole.steps):
            if since == per_node:
                node += 1
                since, per_node = 0, paths.counts[node]
                length = abs(paths.nodes[node + 1] - paths.nodes[node])
                settings = _with_step(whole, length / per_node)
            if len(paths.coarse_noise):
                bridge_noise(block, n, settings, step, paths.coarse_noise)
            else:
                draw_noise(block, n, settings, step)
            time = paths.nodes[node] + settings.direction * settings.dt * (since + 0.5)
            since += 1
            status = STOPPED if stop[0] else advance(block, probe, n, settings, walls, time)
            if status != DONE:
                return status, time, taken
            taken += n
            done = step + 1
            if len(paths.birth):
                _launch_born(block, n, first, paths, len(walls), done)
            elif settings.resample_every:
                if done % settings.resample_every == 0 and done < settings.steps:
                    _update_weights(block, n, settings)
                    if not _resample(block, n, settings.dimensions):
                        break
            elif settings.cutoff >= 0.0 and done % _TIDY_EVERY == 0:
                _update_weights(block, n, settings)
                n = _drop_spent(block, n, settings, ends)
                if n == 0:
                    break
        _update_weights(block, n, settings)
        _record(block, variable(0), n, ends)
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
