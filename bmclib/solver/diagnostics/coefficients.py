"""Checks for coefficients that change too abruptly for the paths to follow.

Each yields a message for every fault that it finds. Jumps and thin layers are sought on the short
`Lines`, each of which is centred on a suspect and shows a feature by its values to either side.
Wider layers are sought on the long lines, in the drift.
"""

from collections.abc import Iterator

import numpy as np

from ...statistics import positive_or
from ..arrays import finite_or, rms_step
from ..kernel import block as rows
from ..model.coefficients import Coefficient
from ..model.jumps import find_jumps
from ..problem.errors import place
from ..symbolic.derivatives import rounding_scale
from ..symbolic.expression import Formula, select, varies
from .probes import OFFSETS, Lines, Probes

_LEAST_JUMP = 1e-3  # of the coefficient's size; a smaller one costs less than the usual noise
_JUMP_IN_STEPS, _JUMP_IN_WIDTHS = 0.1, 1e-3  # a ramp that is complete within both is a jump
_STEPS_PER_LAYER = 2  # then one step in forty from a side goes through it
_MAX_KICK = 0.25  # of a step's length
_MAX_BUMP = 0.25  # in log D or log J, in the weight's log, or of a step's length


def stiff_drift(probes: Probes) -> Iterator[str]:
    """With |∂drift/∂x| dt > 1, an explicit step overshoots."""
    for axis, width in enumerate([] if probes.model.local_steps else probes.widths):
        if np.ptp(probes.amid(rows.DRIFT + axis, axis)) * probes.dt > 0.3 * width:
            yield f"the drift along axis {axis} changes faster than one step"


def stiff_loss(probes: Probes) -> Iterator[str]:
    """With rate × dt > 1, a path's weight is spent before it has sampled a varying source."""
    if (
        probes.model.integrates_source
        and probes.model.source.varies
        and not probes.model.local_steps
    ):
        for axis in probes.model.axes:
            if abs(probes.amid(rows.RATE, axis)[0]) * probes.dt > 1:
                yield "the loss acts faster than one step, which hides the source"


def _differentiated(lines: Lines) -> list[tuple[Coefficient, Formula]]:
    """The varying entries whose slope along this axis enters the drift or the weight."""
    model = lines.model
    axis = lines.axis
    pairs = [(model.diffusion, model.entry(axis, k)) for k in model.axes]
    pairs.append((model.jacobian, model.jacobian.formula))
    if not model.particles:
        pairs.append((model.velocity, model.flow(axis)))
    return [pair for pair in pairs if varies(pair[1])]


def _less_interfaces(lines: Lines, formula: Formula, points: np.ndarray) -> np.ndarray:
    """Its values without its jumps at this axis's interfaces, which the steps do follow."""
    x, (low, high) = points[lines.axis], lines.ends
    turn = (x - low) / (high - low) if lines.model.periodic[lines.axis] else 0  # spares the seam
    values = lines.values(formula, points)
    for plane in lines.model.interfaces.get(lines.axis, ()):
        below = lines.values(formula, lines.through(points, plane.below))
        above = lines.values(formula, lines.through(points, plane.above))
        values -= ((x >= plane.place) - turn) * (above - below)
    return values


def jump(probes: Probes) -> Iterator[str]:
    """Unless it is at an interface, a jump's slope is a delta function on which no path lands."""
    for lines in probes.lines():
        for coefficient, formula in _differentiated(lines):
            if not _place_of_jump(lines, formula):
                continue
            # It may be the rounding of terms that cancel. To rule that out costs a compile.
            lost = abs(formula) <= 1e-13 * rounding_scale(formula)
            if where := _place_of_jump(lines, select(lost, 0, formula)):
                yield (
                    f"{coefficient.name} has a jump near {where}, which paths cannot feel, so the "
                    "result is wrong; smooth it over a few steps. They follow a jump only in "
                    "compiled functions, across a fixed plane normal to an axis along which D is "
                    "positive and has no cross terms"
                )


def _place_of_jump(lines: Lines, formula: Formula) -> str | None:
    """A place across which the change stays put as the distance shrinks, far below a step."""
    seam = lines.ends[: lines.model.periodic[lines.axis]]
    scanned = (
        lines.through(base, [*_scanned(lines, formula, base), *seam]) for base in lines.bases.T
    )
    centres = np.hstack([lines.suspects, *scanned])
    step = positive_or(lines.step_length(centres), np.inf)
    points = lines.around(centres, np.minimum(_JUMP_IN_STEPS * step, _JUMP_IN_WIDTHS * lines.width))
    values = _less_interfaces(lines, formula, points)
    change = abs(values - values[::-1])[len(values) // 2 + 1 :]  # over ever longer distances
    near, far = change[:-2], change[2:]
    jumps = (abs(far - near) < 0.1 * far) & (near > _LEAST_JUMP * abs(values).max(axis=0))
    found = centres[:, jumps.any(axis=0) & lines.well_inside(centres)]
    return place(found[:, 0]) if found.size else None


def _scanned(lines: Lines, formula: Formula, base: np.ndarray) -> np.ndarray:
    """Where the long line through this base may meet a jump, even one that no formula shows."""
    return find_jumps(lambda x: lines.values(formula, lines.through(base, x))[None], lines.scan)


def thin_layer(probes: Probes) -> Iterator[str]:
    """A place that changes within one step, so that it kicks a few paths and misses most.

    Steps of different lengths then agree with each other, and all are wrong.
    """
    hint = ""
    if probes.model.jacobian.varies:
        hint = " (if jacobian nearly vanishes there, end the domain where it does)"
    for lines in probes.lines():
        yield from _spanned_layers(lines)
        for search in _layers_on_long_lines, _layers_at_suspects:
            for name, point in search(lines):
                yield f"{name} changes within one step near {place(point)}{hint}"


def _spanned_layers(lines: Lines) -> Iterator[str]:
    """An interface's rule takes each side for a half space, so a step must not span a layer."""
    planes = lines.model.interfaces.get(lines.axis, [])
    thickness = np.diff([lines.ends[0], *(plane.place for plane in planes), lines.ends[1]])
    for k, plane in enumerate(planes):
        points = lines.through(lines.probes.cloud[:, None], [[plane.below], [plane.above]])
        steps = lines.step_length(points).max(axis=1)
        reached = lines.span[0] - steps[0] < plane.place < lines.span[1] + steps[1]
        if reached and (_STEPS_PER_LAYER * steps > thickness[k : k + 2]).any():
            yield (
                f"one step spans much of a layer beside the interface at {plane.place:g} on axis "
                f"{lines.axis}"
            )


def _layers_on_long_lines(lines: Lines) -> Iterator[tuple[str, np.ndarray]]:
    """Where the drift leaves its chord over one step by enough to kick a path."""
    names = [term.name for term in lines.model.transport if term.varies]
    if not names:
        return
    axis = lines.axis
    points = lines.through(lines.bases[..., None], lines.scan).reshape(len(lines.bases), -1)
    dt = lines.probes.dt_at(points)

    def drift_and_diffusion(shift: float | np.ndarray) -> np.ndarray:
        moved = lines.through(points, points[axis] + shift)
        return lines.model.dynamics.drift_and_diffusion(moved, lines.time, np.min(dt))[:, axis]

    drift, diffusion = drift_and_diffusion(0)
    step = np.nan_to_num(rms_step(diffusion, dt))
    chord = (drift_and_diffusion(-step)[0] + drift_and_diffusion(step)[0]) / 2
    kicks = finite_or(abs(chord - drift) * dt / step, 0)
    # Where D nearly vanishes, the drift may bend on every scale.
    kicks[diffusion < 0.01 * np.fmax.reduce(diffusion)] = 0
    kicks[~_regular(lines, points)] = 0
    if kicks.max() > _MAX_KICK:
        yield " or ".join(names), points[:, kicks.argmax()]


def _layers_at_suspects(lines: Lines) -> Iterator[tuple[str, np.ndarray]]:
    """The suspects at which a coefficient leaves its chord over one step to either side."""
    model, dt = lines.model, lines.probes.dt_at(lines.suspects)
    watched = _differentiated(lines)
    if model.loss.varies:
        watched.append((model.loss, model.loss.formula))
    if not (watched and lines.suspects.size):
        return
    step = lines.step_length(lines.suspects)
    for _ in range(3):  # a barrier is crossed with the steps of its surroundings
        outer_ends = lines.around(lines.suspects, 4 * step)[:, [0, -1]]
        step = np.maximum(step, lines.step_length(outer_ends).min(axis=0))
    points = lines.around(lines.suspects, step)
    uncut = np.ptp(points[lines.axis], axis=0) > 1.99 * step  # by a face of the box
    judged = uncut & _regular(lines, lines.suspects)
    for coefficient, formula in watched:
        values = lines.values(formula, points)
        rest = _less_interfaces(lines, formula, points)
        chord = rest[0] + (rest[-1] - rest[0]) * (OFFSETS + 1) / 2
        bump = abs(rest - chord).max(axis=0)
        if coefficient is model.loss:
            bump *= dt
        elif coefficient is model.velocity:
            bump *= dt / step
        elif coefficient is model.jacobian or formula is lines.diffusion:
            # Where D touches zero, paths slow down and do not step over it.
            least, most = values.min(axis=0), values.max(axis=0)
            bump *= np.where(least > 1e-6 * most, 1 / np.sqrt(least * most), 0)
        else:
            continue  # an entry off D's diagonal has no size of its own to be judged by
        for point in lines.suspects.T[judged & (bump > _MAX_BUMP)]:
            yield coefficient.name, point


def _regular(lines: Lines, points: np.ndarray) -> np.ndarray:
    """Which points (axes, n) are inside, and some steps from any face with infinite drift.

    That is three, or as many as keep a higher power of the distance near its chord.
    """
    regular = lines.well_inside(points)
    for face, _ in lines.model.faces:
        if face.singular:
            step = Lines(lines.probes, face.axis, lines.time).step_length(points)
            regular &= abs(points[face.axis] - face.place) > max(3, 1.5 * face.pole) * step
    return regular
