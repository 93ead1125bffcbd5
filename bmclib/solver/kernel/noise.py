"""The noise of a step: independent normals, or those of a Brownian bridge."""

import math

import numpy as np
from numpy import uint64

from bmclib.jit import inlined
from bmclib.normals import draw_pair

from .block import BITS, LANES, NOISE, NORMALS, OWED, PATH, STATE, WalkSettings, row
from .native import Pointer, advanced, as_float32, as_int32, as_uint64, kernel


@inlined
def _next_normals(block: Pointer, n: int, drawn: int) -> Pointer:
    """One normal per lane, when each has used `drawn` so far. Every second call draws a pair."""
    normals = as_float32(row(block, NORMALS))
    if drawn & 1 == 0:
        draw_pair(as_uint64(row(block, STATE)), as_int32(row(block, BITS)), normals, n)
    return advanced(normals, (drawn & 1) * LANES)


@kernel
def draw_noise(block: Pointer, n: int, settings: WalkSettings, step: int) -> None:
    """Fill the NOISE rows with independent normals, each the scaled sum of `merge` draws."""
    share = 1 / math.sqrt(settings.merge)
    for piece in range(step * settings.merge, (step + 1) * settings.merge):
        for axis in range(settings.dimensions):
            normals = _next_normals(block, n, piece * settings.dimensions + axis)
            noise = row(block, NOISE + axis)
            if piece == step * settings.merge:
                for i in range(n):
                    noise[i] = share * normals[i]
            else:
                for i in range(n):
                    noise[i] += share * normals[i]


@kernel
def bridge_noise(
    block: Pointer, n: int, settings: WalkSettings, step: int, coarse: np.ndarray
) -> None:
    """Fill the NOISE rows from a Brownian bridge through given coarse increments.

    `coarse[segment, axis, path]` is the standardised increment over one of several equal segments
    of time. Each piece of a segment is drawn given the sum that is still owed. The bridge has
    `steps * merge` pieces, so walks that agree in that product follow the same Brownian path.
    """
    per_segment = settings.steps * settings.merge // len(coarse)
    share, path = 1 / math.sqrt(settings.merge), row(block, PATH)
    for piece in range(step * settings.merge, (step + 1) * settings.merge):
        left = per_segment - piece % per_segment
        mean, spread = 1 / left, math.sqrt(1 - 1 / left)
        kept = 0.0 if piece == step * settings.merge else 1.0  # a step's first piece overwrites
        for axis in range(settings.dimensions):
            owed, noise = row(block, OWED + axis), row(block, NOISE + axis)
            if left == per_segment:
                given = coarse[piece // per_segment, axis]
                for i in range(n):
                    owed[i] = given[uint64(path[i])] * math.sqrt(per_segment)
            normals = as_float32(row(block, NORMALS))
            if per_segment > 1:  # else the coarse increments are all there is, and `spread` is zero
                normals = _next_normals(block, n, piece * settings.dimensions + axis)
            for i in range(n):
                increment = mean * owed[i] + spread * normals[i]
                owed[i] -= increment
                noise[i] = kept * noise[i] + share * increment
