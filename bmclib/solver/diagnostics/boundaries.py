"""Checks of what the steps get wrong at a boundary, be it a face of the box or a curved surface.

Each yields a message for every fault that it finds. A step's length is √(2 D dt).
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import finite_or, rms_step, with_coordinate
from ..kernel import block as rows
from ..model.model import Model
from ..problem.errors import place
from ..problem.walls import Face
from ..symbolic.expression import varies
from .probes import Boundary, Lines, Probes

# Shares of a boundary.
_OFTEN = 0.25  # more is not just a corner's doing
_MOSTLY = 0.5

_EVEN = 0.75  # of a straight rise; a disc's level has that where a step is a quarter of its radius
_FACE_ZERO = 1e-12  # of D's usual size: a zero but for rounding
_SURFACE_ZERO = 1e-6  # the same on a surface, onto which points are only projected
_HEAP = 8  # a heap's thicknesses that paths must come within, and its times that must pass


def irregular_degeneracy(probes: Probes) -> Iterator[str]:
    """Where D vanishes on a face, f goes as a power of the distance, which is factored out.

    That fails if the power is unknown, or passes −1 along the face, where f stops being integrable.
    """
    for face in probes.boundaries:
        if (zero := face.degeneracy) and face.reached:
            mixed = zero.powers[0] <= -1 < zero.powers[1] and not probes.model.particles
            if mixed or not zero.known:
                yield f"diffusion vanishes on {face.name}, where the flow varies too much to follow"


def vanishing_diffusion(probes: Probes) -> Iterator[str]:
    """D vanishes along a boundary's normal, under a condition that then cannot be imposed."""
    for boundary in probes.boundaries:
        wall = boundary.wall
        vanishes, diffuses_inside = _vanishing(probes, boundary)
        if vanishes.mean() <= _OFTEN or (wall.absorbs and not diffuses_inside):
            continue  # a flow alone may carry paths into an absorbing boundary
        if boundary.curved:  # only on a face is the power of the distance factored out of f
            crossed = (abs(boundary.flow) > 0) | bool(wall.absorbs or wall.rate or wall.value)
            if where := _often(boundary, vanishes & crossed):
                yield (
                    f"diffusion vanishes across {boundary.name} near {where}, which paths cannot "
                    "follow; choose coordinates in which that wall is a face of the box"
                )
        elif wall.absorbs:
            if _unattainable(probes, boundary):
                yield (
                    f"diffusion vanishes on the Absorbing wall at {wall.place:g} on axis "
                    f"{boundary.axis}, which only the steps' errors can reach; make that wall "
                    "Reflecting()"
                )
        elif boundary.reached and not diffuses_inside and _flows_both_ways(probes, boundary):
            yield (
                f"the flow runs into {boundary.name} and out of it again, and nothing diffuses "
                "across it, so the equation does not say what comes back. Make it Absorbing, or "
                "for an elastic bounce solve on the mirrored domain"
            )


def _vanishing(probes: Probes, boundary: Boundary) -> tuple[np.ndarray, bool]:
    """At which of its points D along the normal is zero, and whether it is positive elsewhere."""

    def per_unit_normal(diffusion: np.ndarray, normal: np.ndarray) -> np.ndarray:
        # Without the level's slope, which is slight on a small obstacle.
        slope = np.square(probes.widths) @ np.square(normal)
        return finite_or(diffusion / slope, 0)

    model, axis = probes.model, boundary.axis
    if boundary.diffusion.all() and not varies(model.across(axis)):
        return boundary.diffusion == 0, True  # the usual case, which needs no more evaluations
    inner = probes.cloud[:, probes.model.geometry.inside(probes.cloud, probes.time)]
    values = probes.values([model.across(axis), *model.normal(axis)], inner)
    usual = per_unit_normal(values[0], values[1:]).max(initial=0)
    zero = usual * (_SURFACE_ZERO if boundary.curved else _FACE_ZERO)
    return per_unit_normal(boundary.diffusion, boundary.normal) <= zero, usual > 0


def _unattainable(probes: Probes, face: Boundary) -> bool:
    """Feller's test: with D = s y at the distance y, a drift of s or more keeps paths off."""
    axis = face.axis
    if face.degeneracy or probes.model.face_pairs[axis][face.side].cusp:
        return False  # these have rules of their own
    y = 1e-4 * (probes.visited[axis].mean() - face.wall.place)
    points = with_coordinate(face.points, axis, face.wall.place + y)
    terms = probes.model.dynamics.drift_and_diffusion(points, probes.time, probes.dt)
    drift, diffusion = terms[:, axis]
    return np.mean((diffusion > 0) & (drift * y > 0.99 * diffusion)) > _MOSTLY


def _flows_both_ways(probes: Probes, face: Boundary) -> bool:
    """Whether the flow across it takes both signs, from place to place or in time."""
    flow = [probes.model.flow(face.axis)]
    times = np.linspace(0, probes.grid.t, len(face.flow))
    rounding = 1e-6 * abs(probes.model.values(flow, probes.cloud, times)).max()
    on_face = probes.model.values(flow, face.points, times)
    return min(on_face.max(), -on_face.min()) > rounding


def thin_obstacle(probes: Probes) -> Iterator[str]:
    """Two steps outward from a surface, the domain has begun again."""
    for surface in probes.boundaries:
        if surface.curved and (where := _often(surface, _level_after(probes, surface, -2) > 0)):
            yield f"{surface.name} is so thin near {where} that steps jump over it"


def step_spans_domain(probes: Probes) -> Iterator[str]:
    """A boundary's rule takes the domain for a half space, so a step must not reach across it."""
    for boundary in probes.boundaries:
        axis = boundary.axis
        if boundary.curved:
            spans = bool(_often(boundary, _level_after(probes, boundary, 2) < 0))
        elif boundary.wall.rule == rows.MIRROR and not probes.from_point:
            spans = False  # folding a step back weighs no path, however often it is done
        else:  # the far side is known, and D may well vanish on the face itself
            dt = probes.dt_at(probes.visited.mean(axis=1))
            step = rms_step(probes.amid(rows.DIAGONAL + axis, axis)[0], dt)
            spans = 8**0.5 * step > probes.model.widths[axis]
        if spans:
            yield f"one step spans much of the domain beside {boundary.name}"


def sharp_bend(probes: Probes) -> Iterator[str]:
    """A reflection takes a surface's level to rise evenly over the length of a step or two."""
    for surface in probes.boundaries:
        if surface.curved and not surface.wall.absorbs:
            even_rise = 2 * rms_step(abs(surface.diffusion), probes.dt_at(surface.points))
            if _often(surface, _level_after(probes, surface, 2) < _EVEN * even_rise):
                yield f"{surface.name} bends too much within one step"


def _level_after(probes: Probes, surface: Boundary, steps: int) -> np.ndarray:
    """Its level so many steps inward along the conormal; NaN beyond the box, or with no step."""
    conormal = probes.values(probes.model.conormal(surface.axis), surface.points)
    step = finite_or(np.sqrt(2 * probes.dt_at(surface.points) / surface.diffusion) * conormal, 0)
    moved = surface.points + steps * step
    in_box = probes.model.into_box(moved)
    level = probes.model.geometry.level_sets_at(in_box, probes.time)[surface.axis - len(moved)]
    return np.where((moved == in_box).all(axis=0) & step.any(axis=0), level, np.nan)


def _often(boundary: Boundary, faulty: np.ndarray) -> str | None:
    """The place of one of the faulty points, if they are many."""
    return place(boundary.points[:, faulty.argmax()]) if faulty.mean() > _OFTEN else None


def source_beside_wall(probes: Probes) -> Iterator[str]:
    """Within a step or two of a wall, all steps are alike wrong about a `Point` source."""
    if probes.model.point_source and 4 * probes.dt > probes.model.kernel_valid_until:
        yield "the source is within two steps of a wall or a layer; use a smaller dt, or solve"


def pile_up(probes: Probes) -> Iterator[str]:
    """Where a flow heaps f against a face, the rare backward paths that stay there carry it."""
    dynamics = probes.model.dynamics
    if probes.model.particles or not probes.model.velocity:
        return
    for face in probes.boundaries:
        axis, side = face.axis, face.side
        if face.curved or dynamics.rules[axis][side].rule != rows.CONORMAL:
            continue
        (flow,) = probes.values([dynamics.terms.flow[axis]], face.points)  # less any guide's part
        speed = (2 * side - 1) * flow - face.rate
        # The heap is D / v thick, and takes D / v² to form.
        near = speed * face.gap <= _HEAP * face.diffusion
        near |= bool(face.degeneracy) and face.reached
        formed = speed**2 * probes.grid.t > _HEAP * face.diffusion
        if np.mean((speed > 0) & near & formed) > _MOSTLY:
            yield (
                f"the flow heaps f against {face.name}, where paths too rare to be seen carry it. "
                "Use bmclib.solve."
            )


def low_order_faces(model: Model) -> Iterator[Face]:
    """The absorbing faces beside which f keeps a fractional power of the distance."""
    for face, wall in model.with_faces(model.dynamics.rules):
        zero = model.dynamics.degenerate.get(face.key)
        if wall.absorbs and (face.cusp or (zero and 0 < zero.powers[0] < 1)):
            yield face.key


def slow_convergence(probes: Probes) -> Iterator[str]:
    """The paths reach one of the `low_order_faces`, which lowers the weak order."""
    for face in probes.boundaries:
        if face.reached and (face.axis, face.side) in low_order_faces(probes.model):
            yield (
                f"diffusion vanishes on {face.name} in a way that leaves a bias, which falls more "
                "slowly than dt"
            )


def start_in_corner(probes: Probes) -> Iterator[str]:
    """Where one step can touch two absorbing faces, it cannot tell which came first."""
    starts = probes.starts
    if starts is None or len(starts) == 1:
        return
    faces_near = np.zeros(starts.shape[1], int)
    for face in probes.boundaries:
        if not face.curved and face.wall.absorbs:
            distance = abs(starts[face.axis] - face.wall.place)
            step = Lines(probes, face.axis, probes.time).step_length(starts)
            faces_near += (distance > 0) & (distance < 2 * step)
    for start in starts.T[faces_near > 1]:
        yield f"{place(start)} is within two steps of a corner; use a smaller dt"
