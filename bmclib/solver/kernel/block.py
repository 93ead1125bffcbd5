"""What the kernel works on: a block of paths in memory, and the settings of their walk.

A block holds one row per quantity and one column, or lane, per path (a structure of arrays). Every
loop runs along a row, which is what lets LLVM turn it into vector instructions. A probe is a second
block, into which the few paths that meet a boundary are gathered.

A surface is treated as one more axis, whose coordinate is its level function and whose low boundary
is at 0. Boundaries, or walls, are numbered 2 × axis + side, with side 0 low and side 1 high.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64

from bmclib.jit import aligned, inlined
from bmclib.normals import BLOCK, STRIDE

from .native import Pointer, advanced, as_uint64, kernel

LANES = BLOCK
MAX_AXES = 24  # the coordinates, and after them one more axis for each surface: its level

(  # The first of one row per axis:
    POSITION,
    BEFORE,  # the position at which the last step began
    NOISE,  # the step's standard normal ζ
    OWED,  # in a Brownian bridge, the sum of the normals still to come in this segment
    EXIT_LOW,  # the weighted boundary data that the path has scored on the low side
    EXIT_HIGH,  # and on the high side
    DRIFT,
    DIAGONAL,  # n·D·n, where n is the gradient of the axis's coordinate
    FLOW,  # the flow's component along n
    _SINGLE,
) = range(0, 10 * MAX_AXES, MAX_AXES)
(  # One row each:
    WEIGHT,  # the Feynman–Kac weight
    GATHERED,  # the weighted integral of the source
    PATH,  # which path the lane holds
    RATE,  # at which the weight decays, or in a probe that of a Robin boundary
    SOURCE,  # in the last step
    TIME,  # of each lane, for a loop that reads boundary data or other values
    DT,  # with local steps: the length of the lane's step,
    MIDDLE,  # the time at its middle,
    NODE,  # the interval of time that the lane is in,
    LONGEST,  # the longest step there,
    END,  # the time at which it ends,
    LEFT,  # and how much of it is left
    VALUE,  # what such a loop gives
    MASKS,  # the boundary masks: for each boundary one bit per lane, set if it may have been met
    LANE,  # of a probe: the lane of the block that it stands for,
    SHARE,  # the point of that lane's step, from 0 to 1,
    BEYOND,  # and that point's coordinate less the boundary's
    SCRATCH,
    BITS,  # random: two 32-bit words per lane
    NORMALS,  # two of single precision per lane
    STATE,  # four rows: the random generator
) = range(_SINGLE, _SINGLE + 21)
CONORMALS = STATE + 4  # d rows per axis: its conormal D·n
FAULT = 2 * MAX_AXES  # one more mask: the lanes that have met a number which is not finite
_WORDS = LANES // 64  # per mask

# What a boundary does to a path:
#   MIRROR    reflects it along the axis, and leaves its weight alone
#   CONORMAL  reflects it along D·n, with a weight for its local time: a flux or Robin condition
#   ABSORB    takes its weight, and scores the boundary value: a Dirichlet condition
#   WRAP      moves it by a period
MIRROR, CONORMAL, ABSORB, WRAP = range(4)
FAR = 25.0  # a crossing less likely than exp(-25) is rarer than the normals' own tails
WALL = np.dtype(
    [
        ("place", np.float64),  # infinite where there is no boundary
        ("rule", np.int64),
        ("takes", np.int64),  # weight from steps that only touch it: a Dirichlet or Robin condition
        ("value", np.float64),  # ABSORB: f on the boundary. CONORMAL: the inflow
        ("rate", np.float64),  # CONORMAL: the outward flux is rate × f − inflow
        ("function", np.int64),  # the address of a loop that gives those two, if they vary
    ]
)


class WalkSettings(NamedTuple):
    """Everything that is the same for all paths of a walk."""

    dt: float  # of the present steps, unless they are local
    pace: int  # address of the loop that sets local steps, or 0 for the same step in all lanes
    step: int  # address of the loop that takes a step as if there were no boundaries
    boundary_loop: int  # of the one that reads D and the flow on the boundaries
    level_loop: int  # of the one that reads the surfaces' levels
    dimensions: int  # not counting surfaces
    last_time: float  # functions are read between 0 and this
    direction: float  # of time: -1 backward, +1 forward
    steps: int  # in the whole walk; with local steps, at the least
    most_steps: int  # after which a walk with local steps is broken off
    merge: int  # normals summed into one step, which couples walks of different dt
    cutoff: float  # a path ends once its weight is no more than this; negative for never
    roulette: float  # a weight below this plays Russian roulette
    tensor: bool  # D has entries off its diagonal
    weighs: bool  # the steps change weights or gather a source


@inlined
def row(block: Pointer, index: int) -> Pointer:
    """The first lane of a row."""
    return advanced(block, index * STRIDE)


@inlined
def step_of(block: Pointer, i: int, settings: WalkSettings) -> float:
    """The length in time of lane i's step."""
    return row(block, DT)[i] if settings.pace else settings.dt


@inlined
def time_at(block: Pointer, i: int, share: float, settings: WalkSettings, middle: float) -> float:
    """The time at this share of lane i's step, which rounding must not take outside the walk.

    `middle` is that of the step, if all lanes share it.
    """
    middle = row(block, MIDDLE)[i] if settings.pace else middle
    time = middle + settings.direction * step_of(block, i, settings) * (share - 0.5)
    return min(max(time, 0.0), settings.last_time)


def size(dimensions: int) -> int:
    """The rows that the kernel uses."""
    return CONORMALS + MAX_AXES * dimensions


def new_block(dimensions: int, extra: int = 0) -> np.ndarray:
    """Zeroed rows that start on a cache line, with some `extra` ones for a loop's own use."""
    return aligned((size(dimensions) + extra) * STRIDE).reshape(-1, STRIDE)


def faulty_lanes(block: np.ndarray) -> np.ndarray:
    """The lanes in the mask FAULT, as the last step left it."""
    bits = np.unpackbits(block[MASKS].view(np.uint8), bitorder="little")
    return np.flatnonzero(bits[FAULT * LANES :][:LANES])


@inlined
def _mask(block: Pointer, wall: int) -> Pointer:
    return advanced(as_uint64(row(block, MASKS)), wall * _WORDS)


@kernel
def list_marked(block: Pointer, probe: Pointer, n: int, first: int, last: int) -> int:
    """List in the probe's row LANE those of the n lanes that are in any mask from first to last.

    Returns how many there are.
    """
    lanes, count = row(probe, LANE), 0
    for word in range(_WORDS):
        bits = uint64(0)
        for wall in range(first, last + 1):
            bits |= _mask(block, wall)[word]
        while bits:
            lane = 64 * word + int(trailing_zeros(bits))
            bits &= bits - uint64(1)  # clears the lowest
            lanes[count] = lane
            count += lane < n
    return count


@inlined
def mark(block: Pointer, wall: int, lane: int) -> None:
    """Add a lane to a boundary's mask."""
    _mask(block, wall)[lane >> 6] |= uint64(1) << uint64(lane & 63)
