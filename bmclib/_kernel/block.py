"""What the engine works on: a block of paths in memory, and the plan of their walk.

A block holds one row per quantity and one column, or lane, per path. Every loop of the engine
runs along a row, which is what lets LLVM turn it into vector instructions.

Finding the few lanes that a wall must treat, from the bits that a problem's loops leave.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64

from .native import Pointer, advanced, as_uint64, inlined, kernel

LANES = 256
STRIDE = LANES + 8  # the padding keeps rows out of each other's cache sets
MAX_AXES = 24  # the coordinates, and after them one more axis for each surface: its level

(  # The first of one row per axis:
    POSITION,
    BEFORE,  # where the last step began
    NOISE,  # ζ
    OWED,  # what the normals still to come in this segment must add up to
    EXIT_LOW,  # what the path has scored at the low wall
    EXIT_HIGH,
    DRIFT,
    DIAGONAL,  # of D
    FLOW,  # through a wall
    _SINGLE,
) = range(0, 10 * MAX_AXES, MAX_AXES)
(  # One row each:
    WEIGHT,
    DECAY,  # the weight is still to be multiplied by exp(−this), which saves an exp per step
    GATHERED,  # the weighted integral of the source
    PATH,  # which path the lane holds
    RATE,  # at which the weight decays, or at which a wall leaks
    SOURCE,
    TIME,  # of each lane, for a function on a wall
    VALUE,  # of that function
    MARKS,  # for each wall, one bit per lane: whether that wall has work to do there
    LANE,  # of a probe: the lane of the block that it stands for,
    SHARE,  # the point of that lane's step, from 0 to 1,
    BEYOND,  # and that point's coordinate less the wall's
    SCRATCH,
    BITS,
    NORMALS,
    STATE,  # four rows: the random generator
) = range(_SINGLE, _SINGLE + 16)
TILT = STATE + 4  # d rows per axis: D·n for that axis's normal n
FAULT = 2 * MAX_AXES  # the marks of lanes that have met a number which is not finite

MIRROR, CONORMAL, ABSORB, WRAP = range(4)
FAR = 25.0  # a crossing less likely than exp(-25) is rarer than the normals' own tails
WALL = np.dtype(
    [
        ("place", np.float64),  # infinite where there is no wall
        ("rule", np.int64),
        ("value", np.float64),  # ABSORB: f on the wall. CONORMAL: the inflow
        ("rate", np.float64),  # CONORMAL: the outward flux is rate × f − inflow
        ("function", np.int64),  # the address of a loop that gives those two, if they vary
    ]
)


class WalkSettings(NamedTuple):
    """Everything that is the same for all paths of a walk."""

    dt: float  # of the present steps
    step: int  # address of the loop that takes a step as if there were no walls
    meet: int  # of the one that reads D and the flow on the walls
    measure: int  # of the one that reads the surfaces' levels
    dimensions: int
    last_time: float
    direction: float  # of time: -1 backward, +1 forward
    steps: int
    resample_every: int  # steps; 0 for never
    merge: int  # normals summed into one step, which couples walks of different dt
    cutoff: float  # a path ends once its weight is no more than this; negative for never
    tensor: bool
    weighs: bool  # the steps change weights or gather a source
    defers: bool  # they leave the change in the row DECAY


@inlined
def row(block: Pointer, index: int) -> Pointer:
    return advanced(block, index * STRIDE)


def size(dimensions: int) -> int:
    """The rows that the engine uses."""
    return TILT + MAX_AXES * dimensions


def new_block(dimensions: int, extra: int = 0) -> np.ndarray:
    """Zeroed rows that start on a cache line, with some `extra` ones for a loop's own use."""
    cells = (size(dimensions) + extra) * STRIDE
    memory = np.zeros(cells + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + cells].reshape(-1, STRIDE)


_WORDS = LANES // 64


@inlined
def _words(block: Pointer, wall: int) -> Pointer:
    return advanced(as_uint64(row(block, MARKS)), wall * _WORDS)


@kernel
def list_marked(block: Pointer, probe: Pointer, n: int, first: int, last: int) -> int:
    """Put in the probe's row LANE those that any of the walls first..last has marked. How many?"""
    lanes, count = row(probe, LANE), 0
    for word in range(_WORDS):
        bits = uint64(0)
        for wall in range(first, last + 1):
            bits |= _words(block, wall)[word]
        while bits:
            lane = 64 * word + int(trailing_zeros(bits))
            lanes[count], bits = lane, bits & (bits - uint64(1))
            count += lane < n
    return count


@inlined
def mark(block: Pointer, wall: int, lane: int) -> None:
    _words(block, wall)[lane >> 6] |= uint64(1) << uint64(lane & 63)
