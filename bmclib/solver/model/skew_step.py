"""A step across an interface, where f and the flux are continuous: skew Brownian motion.

A path that touches the interface goes on to each side with a chance in proportion to its effusivity
J √D, and its distance scales with √D (Lejay and Pichot 2012). The same law is had here by changing
as few steps as can be, which keeps walks with different steps close to each other: from the side of
greater effusivity some steps that cross are mirrored back, and from the other side some that only
touch are sent across.

All else, the move along the interface included, is read where the step starts. The errors of that
on the two sides cancel, so the weak order is 1, provided both sides take steps of the same Δt.
"""

import math

from ..kernel import block as rows
from ..symbolic.expression import (
    STEP,
    Condition,
    Formula,
    all_substituted,
    coordinate,
    exp,
    floor,
    select,
    sqrt,
    substituted,
)
from .algebra import row
from .equation import Equation, Interface

# A normal times this has a fractional part that is uniform, and as good as independent of it. The
# factor is irrational so as to spread the few digits that single precision leaves.
_SCRAMBLE = 4096 * math.sqrt(2)


def near_interface(equation: Equation, axis: int) -> Condition:
    """Whether a step may touch an interface on this axis."""
    start = row(rows.POSITION + axis)
    near: Condition = False
    for plane in equation.interfaces.get(axis, ()):
        distance = start - plane.place
        near |= distance * distance < equation.diagonal[axis] * (2 * rows.FAR * STEP)
    return near


def skewed(equation: Equation, axis: int, end: Formula, flow: Formula) -> tuple[Formula, Formula]:
    """Where a Gaussian step to `end` ends after the interfaces, and the factor for its weight.

    `flow` is that of the paths' unknown along the axis. A jump in J × flow is a sink on the plane,
    so it weighs a path by its local time there, as a Robin wall does.
    """
    start, noise = row(rows.POSITION + axis), row(rows.NOISE + axis)
    place, below, above, _ = _nearest(equation.interfaces[axis], start, end)
    diffusion, jacobian = equation.interface_terms(axis)
    is_below = start < place
    (own_root, own_j, own_flow), (far_root, far_j, far_flow) = (
        all_substituted([sqrt(diffusion), jacobian, flow], {coordinate(axis): side})
        for side in (select(is_below, below, above), select(is_below, above, below))
    )
    own, far = own_j * own_root, far_j * far_root  # the effusivities
    offset = end - place
    crossed = select(is_below, offset >= 0, offset < 0)

    # How much rarer the mirror image of the step is. The order needs this with the drift in it.
    mean = substituted(end, {noise: 0.0})
    exponent = (place - mean) * offset / (diffusion * STEP)
    log_weight: Formula = 0
    if flow:
        log_weight = 2.0 * offset * (far_j * far_flow - own_j * own_flow) / (own_root * (own + far))
        log_weight = select(crossed, -log_weight, log_weight)
    odds = exp(select(crossed, log_weight, log_weight + exponent))
    uniform = noise * _SCRAMBLE - floor(noise * _SCRAMBLE)
    skewness = (far - own) / (far + own)
    passes = select(crossed, uniform >= -skewness, uniform < skewness * odds)

    distance = select(crossed, offset, -offset)  # toward the far side
    end = select(crossed, place - offset, end)
    end = select(passes, place + distance * (far_root / own_root), end)
    factor = select(crossed, odds, 1) if flow else 1
    if equation.diffusion.ito and not equation.particles:  # Itô's f jumps
        factor *= select(passes, own_j / far_j, 1)
    return end, factor


def _nearest(planes: list[Interface], start: Formula, end: Formula) -> list[Formula]:
    """The fields of that plane of the start's layer to which the step's middle is closer."""
    found: list[Formula] = list(planes[0])
    for lower, upper in zip(planes, planes[1:]):
        closer = (start >= lower.place) & (start + end > lower.place + upper.place)
        closer |= start >= upper.place
        found = [select(closer, new, old) for new, old in zip(upper, found)]
    return found
