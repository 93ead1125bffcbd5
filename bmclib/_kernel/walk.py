"""Evening out the weights of a block's paths, by copying heavy ones over light ones.

The walk of many paths, a block at a time. Every method and dimension comes through here.

Running a problem's loop at given points, apart from any walk.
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


@kernel
def resample(block: Pointer, n: int, dimensions: int) -> bool:
    """Give each path, on average, copies in proportion to its weight. False if all have none.

    A path that survives keeps its lane and its noise, so walks with different steps stay alike.
    """
    weight, copies, mean = row(block, WEIGHT), row(block, SCRATCH), 0.0
    for i in range(n):
        mean += weight[i] / n
    if not 0.0 < mean < math.inf:
        return mean != 0.0
    due = (as_uint64(row(block, STATE + 1))[0] >> uint64(11)) * 2.0**-53  # one uniform number
    for i in range(n):
        due += weight[i] / mean
        copies[i], weight[i] = int(due), mean
        due -= copies[i]
    giver = 0
    for i in range(n):
        if copies[i] == 0.0:
            while giver < n - 1 and copies[giver] < 2.0:
                giver += 1
            copies[giver] -= 1.0
            for axis in range(dimensions):
                row(block, POSITION + axis)[i] = row(block, POSITION + axis)[giver]
    return True


_TIDY_EVERY = 16  # steps; even, so that no lane holds a spare normal when it moves


class Paths(NamedTuple):
    """Where the paths start, and what decides their noise. The last axis counts paths."""

    start: np.ndarray  # (axes, paths)
    key: np.ndarray  # four random words, the same for the whole run
    numbers: np.ndarray  # paths of the same key and number get the same normals
    outline: np.ndarray  # (segments, axes, paths) for `bridge_noise`, or no segments
    nodes: np.ndarray  # the times, in the order of the walk, between which the steps are equal
    counts: np.ndarray  # of those steps
    birth: np.ndarray  # the step at which each path starts, or empty for all at once


class Ends(NamedTuple):
    """What became of the paths."""

    position: np.ndarray  # (axes, paths)
    weight: np.ndarray
    gathered: np.ndarray
    exited: np.ndarray  # (axes and surfaces, 2, paths): the scores at walls, or none if all are 0
    scale: np.ndarray  # e^g at the start, by which all of these must be multiplied


@kernel
def _launch(block: Pointer, begin: int, end: int, first: int, start: np.ndarray, axes: int) -> None:
    """Put lanes begin..end at the start of their paths; lane 0 holds path `first`."""
    never_inline()
    for i in range(begin, end):
        row(block, PATH)[i], row(block, WEIGHT)[i], row(block, GATHERED)[i] = first + i, 1.0, 0.0
        row(block, DECAY)[i] = 0.0
    for axis in range(len(start)):
        given = advanced(pointer_to(start), axis * start.shape[1] + first)
        for i in range(begin, end):
            row(block, POSITION + axis)[i] = given[i]
    for axis in range(axes):
        for i in range(begin, end):
            row(block, EXIT_LOW + axis)[i] = row(block, EXIT_HIGH + axis)[i] = 0.0


@kernel
def _update_weights(block: Pointer, n: int, settings: WalkSettings) -> None:
    weight, decay = row(block, WEIGHT), row(block, DECAY)
    for i in range(n if settings.defers else 0):
        weight[i], decay[i] = weight[i] * exp(-decay[i]) if weight[i] else 0.0, 0.0


@kernel
def _record(block: Pointer, begin: int, end: int, ends: Ends) -> None:
    never_inline()
    for i in range(begin, end):
        path = np.uint64(row(block, PATH)[i])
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
    return WalkSettings(*((dt,) + settings[1:]))


@entry_point
def walk(
    whole: WalkSettings, walls: np.ndarray, paths: Paths, ends: Ends, block_rows: np.ndarray,
    probe_rows: np.ndarray, stop: np.ndarray,
) -> tuple[int, float, int]:  # fmt: skip
    """Fill `ends`. Returns a status, its time and the path steps; the rows show a fault."""
    block, probe = pointer_to(block_rows), pointer_to(probe_rows)
    taken, settings = 0, whole
    for first in range(0, len(paths.numbers), LANES):
        n = min(LANES, len(paths.numbers) - first)
        seed(block, n, pointer_to(paths.key), advanced(pointer_to(paths.numbers), first))
        _launch(block, variable(0), n, first, paths.start, len(walls))
        node, since, per_node = -1, 0, 0
        for step in range(whole.steps):
            if since == per_node:
                node, since, per_node = node + 1, 0, paths.counts[node + 1]
                settings = _with_step(
                    whole, abs(paths.nodes[node + 1] - paths.nodes[node]) / per_node
                )
            if len(paths.outline):
                bridge_noise(block, n, settings, step, paths.outline)
            else:
                draw_noise(block, n, settings, step)
            time = paths.nodes[node] + settings.direction * settings.dt * (since + 0.5)
            since += 1
            status = STOPPED if stop[0] else advance(block, probe, n, settings, walls, time)
            if status != DONE:
                return status, time, taken
            taken += n
            if len(paths.birth):
                for i in range(n):
                    if paths.birth[first + i] == step + 1:
                        _launch(block, i, i + 1, first, paths.start, len(walls))
            elif settings.resample_every:
                if (step + 1) % settings.resample_every == 0 and step + 1 < settings.steps:
                    _update_weights(block, n, settings)
                    if not resample(block, n, settings.dimensions):
                        break
            elif settings.cutoff >= 0.0 and (step + 1) % _TIDY_EVERY == 0:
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
    """Fill `result` with the wanted rows. False if a user's function raised."""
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
