"""What each wall does to the paths, once the factor that f has beside it is taken out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._kernel import block as rows
from .._symbolic.expression import (
    Formula,
    in_order,
    log,
    select,
    sqrt,
)
from ..problem.walls import (
    Absorbing,
    Box,
    Face,
    Flux,
    Periodic,
    Robin,
    Wall,
    ZeroGradient,
)
from .coefficients import Coefficient
from .degenerate import Degeneracy
from .equation import Equation, dot
from .h_transform import HTransform

OUTFLOW = "the outflow"  # the name of the rate that stands for `ZeroGradient`


@dataclass(frozen=True)
class WallRule:
    place: float
    rule: int
    value: Coefficient = Coefficient("the wall's value")  # f on it if it absorbs; else its inflow
    rate: Coefficient = Coefficient("the wall's rate")  # the outward flux is rate × f − inflow


Walls = tuple[tuple[WallRule, ...], ...]


def takes_out(zero: Degeneracy, equation: Equation, wall: WallRule, steered: bool) -> bool:
    """Whether the guide holds the zero's factor. Beyond ±1, plain paths do better without."""
    least = zero.powers[0]
    if equation.particles:  # where they are not absorbed, they need only the squared step
        idle = steered and not wall.value and bool(zero.log_factor) and least > 0
        return wall.rule != rows.ABSORB or idle
    if not zero.known or (wall.rule == rows.ABSORB and (wall.value or least <= 0)):
        return False
    if equation.poles[zero.axis][zero.side]:
        return True
    return (least > -1 or (steered and zero.beyond > 0)) and (least < 1 or steered)


def find_transform(
    equation: Equation, walls: Walls, zeros: dict[Face, Degeneracy], found: Formula | None,
    kernel: Formula, shadows: dict[Face, Formula],
) -> HTransform:  # fmt: skip
    """The guide that `solve` has `found`, if any, with the factors of the walls and of a Point."""
    guide, squared, repelling, cold, reached = found or 0, {}, {}, [], []
    for axis, side in np.ndindex(len(walls), 2):
        wall, zero, fade = walls[axis][side], zeros.get((axis, side)), equation.fades[axis][side]
        cusp, diffuses = equation.cusp(axis, side), equation.entry(axis, axis)
        strength = equation.poles[axis][side] + cusp
        if zero and takes_out(zero, equation, wall, found is not None):
            guide += 0 if equation.particles and wall.rule != rows.ABSORB else zero.log_factor
            if not cusp:
                squared[axis, side], strength = (zero.beyond, zero.reach), 0
        elif wall.rule == rows.ABSORB:
            # Beside a wall where f = 0 it goes as a power of the distance, and no path need end.
            guided = found is not None or (axis, side) in shadows
            if guided and not wall.value and (cusp or not fade) and diffuses:
                if (axis, side) in shadows:
                    kernel += shadows[axis, side]
                else:
                    guide += (1.0 - cusp) * log(equation.distance(axis, side))
                strength += 2 * (1 - cusp)
                cold.append((axis, side))
            else:
                reached.append((axis, side))
        if strength and diffuses:
            repelling[axis, side] = strength
    return HTransform(guide + kernel, squared, repelling, tuple(cold), tuple(reached), guide)


def find_rules(
    equation: Equation, walls: Walls, surfaces: tuple[WallRule, ...], zeros: dict[Face, Degeneracy],
    transform: HTransform,
) -> Walls:  # fmt: skip
    """One pair for each axis, and then one for each surface."""

    def for_u(wall: WallRule) -> WallRule:
        return replace(
            wall, value=replace(wall.value, entries=(transform.of(*wall.value.entries),))
        )

    def rule(wall: WallRule, face: Face) -> WallRule:
        zero = zeros.get(face)
        if wall.rule == rows.ABSORB and face not in transform.cold:
            unreached = zero and not zero.beyond and zero.powers[1] < 0
            if not (unreached or face in transform.squared):
                return for_u(wall)
        # The repulsion, the wall's factor or the flow may do it all.
        settled = zero and not zero.beyond and (face in transform.squared or zero.powers[1] < 0)
        if settled or face in transform.repelling:
            return WallRule(wall.place, rows.MIRROR)
        met = math.isfinite(wall.place) and not equation.poles[face[0]][face[1]]
        turns = wall.rule in (rows.MIRROR, rows.ABSORB) and met and transform.guide
        return for_u(replace(wall, rule=rows.CONORMAL) if turns else wall)

    faces = (
        tuple(rule(wall, (axis, side)) for side, wall in enumerate(pair))
        for axis, pair in enumerate(walls)
    )
    return *faces, *((for_u(wall), WallRule(math.inf, rows.MIRROR)) for wall in surfaces)


def find_limits(equation: Equation, transform: HTransform) -> Box:
    """The box, drawn in from a wall where a term is infinite or a kink hides the inner slope."""
    sloped = (*equation.diffusion.entries, *equation.velocity.entries, *equation.jacobian.entries)
    operations = {part.operation for part in in_order(sloped)}
    kinked = bool(operations & {"select", "absolute", "sqrt"}) and "python" not in operations
    limits = np.array(equation.box)
    for axis, side in np.argwhere(np.isfinite(limits)):
        size = abs(limits[axis, side])
        gap = max(1e-100, size * 2.0**-50) * (kinked or (axis, side) in transform.cold)
        if equation.singular(axis)[side] or (axis, side) in transform.squared:
            reach = transform.squared.get((axis, side), (0, 0))[1]
            width = np.nan_to_num(np.ptp(equation.box[axis]), posinf=0)
            gap = max(1e-60, size * 2.0**-24, 1e-9 * reach, 1e-14 * width)
        limits[axis, side] += gap * (1 - 2 * side)
    return tuple(map(tuple, limits.tolist()))


Reader = Callable[..., Coefficient]  # (name, what was given, label)


def wall_rule(
    wall: Wall, equation: Equation, axis: int, side: int, read: Reader, followed: bool
) -> WallRule:
    """A wall's rule at the 0 of an axis. Fluxes are per unit of that coordinate or level."""

    def own(name: str) -> Coefficient:
        return read(f"the wall's {name}", getattr(wall, name), f"wall {axis} {side} {name}")

    if isinstance(wall, Periodic):
        return WallRule(0.0, rows.WRAP)
    if isinstance(wall, Absorbing):
        return WallRule(0.0, rows.ABSORB, own("value"))
    normal, closed = equation.normal(axis), WallRule(0.0, rows.CONORMAL)
    steepness = sqrt(dot(normal, normal)) if axis >= len(equation.box) else 1
    if isinstance(wall, Flux):
        inflow = own("inflow")
        return replace(closed, value=replace(inflow, entries=(inflow.entries[0] * steepness,)))
    if isinstance(wall, Robin):
        rate, ambient = own("rate"), own("ambient")
        leak = select(rate.entries[0] < 0, math.nan, rate.entries[0]) * steepness
        ambient = replace(ambient, entries=(leak * ambient.entries[0] or 0,))
        return replace(closed, value=ambient, rate=replace(rate, entries=(leak,)))
    if isinstance(wall, ZeroGradient) and (leak := (2 * side - 1) * equation.flow(axis)):
        if followed:  # to within rounding, since a flow along the wall is common
            speed = sum(abs(v * n) for v, n in zip(equation.velocity.entries, normal))
            leak = select(leak < -1e-9 * speed, math.nan, abs(leak))
        if leak != leak:
            raise ValueError("walls: the flow enters through ZeroGradient, which no particle can")
        return replace(closed, rate=Coefficient(OUTFLOW, (), (leak,)))
    return closed


def on_face(found: WallRule, wall: Wall, equation: Equation, axis: int, side: int) -> WallRule:
    place, crossed = equation.box[axis][side], found.rate or found.value
    if equation.poles[axis][side] and found.rule != rows.WRAP:
        if found.rule == rows.ABSORB or (crossed and wall != ZeroGradient()):
            raise ValueError(
                f"walls: jacobian vanishes at {place:g} on axis {axis}, so nothing can leave "
                f"there; make that wall Reflecting(), not {type(wall).__name__}"
            )
        return WallRule(place, rows.MIRROR)
    if found.rule == rows.CONORMAL and found.value and equation.fades[axis][side]:
        raise ValueError(
            f"walls: diffusion vanishes at {place:g} on axis {axis}, where paths cannot gather "
            "an inflow; give it as a source beside the wall"
        )
    flows = not equation.particles and equation.flow(axis)
    plain = math.isinf(place) or not (crossed or flows or equation.tensor)
    mirrors = found.rule == rows.CONORMAL and plain
    return replace(found, place=place, rule=rows.MIRROR if mirrors else found.rule)
