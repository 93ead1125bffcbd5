"""Looking for places where a coefficient changes too abruptly for paths to follow."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._kernel import block as rows
from .._model.coefficients import Coefficient
from .._model.model import Model
from .._sampling.time_grid import TimeGrid
from .._symbolic.derivatives import rounding_scale
from .._symbolic.expression import Formula, select, varies
from ..problem.checks import place
from .features import suspects

_SCAN = 1024  # points per line
_MAX_KICK = 0.25  # of a step's length
_MAX_BUMP = 0.25  # in log D or log J, or in the weight, that may lie within one step's length
_OFFSETS = np.r_[-1, -(0.5 ** np.arange(1, 24, 1.5)), 0, 0.5 ** np.arange(1, 24, 1.5)[::-1], 1]


class Probes:
    """The lines and the suspect points along which to look, within the paths' `hull`."""

    def __init__(self, model: Model, visited: np.ndarray, grid: TimeGrid) -> None:
        self.grid = grid
        self.from_point, model = bool(model.release), model.without_point()
        self.model, self.visited, equation = model, visited, model.equation
        timed = any(c.timed for c in (equation.diffusion, equation.jacobian, equation.velocity))
        self.times = grid.sample_times[: 3 if timed else 1] if grid.steps else []
        shares = (0.45, 0.2, 0.8)[: 1 if len(visited) == 1 else 3]
        self.bases = [visited[:, 0] + share * np.ptp(visited, axis=1) for share in shares]
        self.suspects = {time: suspects(model, visited, time) for time in self.times}

    def watched(self, axis: int) -> Iterator[tuple[Coefficient, Formula]]:
        """What paths feel only through its slope along this axis."""
        equation = self.model.equation
        pairs = [(equation.diffusion, equation.entry(axis, k)) for k in range(len(self.visited))]
        pairs.append((equation.jacobian, equation.jacobian.entries[0]))
        pairs += [(equation.velocity, equation.flow(axis))] * (not equation.particles)
        return ((coefficient, formula) for coefficient, formula in pairs if varies(formula))

    def around(self, axis: int, time: float, reach: np.ndarray) -> np.ndarray:
        """Points (axes, suspects, offsets) on each suspect and up to `reach` to either side."""
        points = self.suspects[time][..., None].repeat(len(_OFFSETS), axis=-1)
        points[axis] = np.clip(
            points[axis] + reach[:, None] * _OFFSETS, *self.model.equation.box[axis]
        )
        return points

    def _well_inside(self, points: np.ndarray, time: float) -> np.ndarray:
        """What a coefficient does on a surface or beyond it does not matter."""
        inside, box = np.ones(points.shape[1], bool), np.array(self.model.equation.box).T[..., None]
        moves = np.diag(1e-2 * np.ptp(self.visited, axis=1))
        for move in (*moves, *-moves) if self.model.surfaces else ():
            inside &= self.model.geometry.inside(np.clip(points + move[:, None], *box), time)
        return inside

    def steps(self, axis: int, points: np.ndarray, time: float, dt: float) -> np.ndarray:
        own = self.model.values([self.model.equation.entry(axis, axis)], points, time)[0]
        return np.sqrt(2 * np.nan_to_num(own, posinf=0).clip(0) * dt)

    def find_jump(self, dt: float) -> str | None:
        """Paths never land on a jump, and so never feel it."""
        for axis, time in itertools.product(range(len(self.visited)), self.times):
            for coefficient, formula in self.watched(axis):
                point = self._first_jump(formula, axis, time, dt)
                if point is not None:  # it may be the rounding of terms that cancel
                    lost = abs(formula) <= 1e-13 * rounding_scale(formula)
                    point = self._first_jump(select(lost, 0, formula), axis, time, dt)
                if point is not None:
                    return (
                        f"{coefficient.name} has a jump near {place(point)}, which paths "
                        "cannot feel, so the result is wrong; smooth it over a few steps"
                    )
        return None

    def _first_jump(self, formula: Formula, axis: int, time: float, dt: float) -> np.ndarray | None:
        found = (self._jump_on_line(formula, base, axis, time, dt) for base in self.bases)
        for point in itertools.chain(found, [self._jump_at_suspect(formula, axis, time)]):
            if point is not None and self._well_inside(point[:, None], time)[0]:
                return point
        return None

    def _jump_at_suspect(self, formula: Formula, axis: int, time: float) -> np.ndarray | None:
        count, span = self.suspects[time].shape[1], np.ptp(self.visited[axis])
        if not count:
            return None
        points = self.around(axis, time, np.full(count, 1e-3 * span))
        values = self.model.values([formula], points.reshape(len(points), -1), time).reshape(
            count, -1
        )
        middle, size = len(_OFFSETS) // 2, abs(values).max(axis=1)
        narrow, wider = (abs(values[:, middle + k] - values[:, middle - k]) for k in (1, 3))
        jumps = (narrow > 0.9 * wider) & (narrow > 1e-3 * size)
        return self.suspects[time][:, jumps.argmax()] if jumps.any() else None

    def _jump_on_line(
        self, formula: Formula, base: np.ndarray, axis: int, time: float, dt: float
    ) -> np.ndarray | None:
        """A point where most of a change happens within a small part of one step's length."""
        model, span, points = self.model, self.visited[axis], base[:, None].repeat(_SCAN, axis=1)
        (low, high), seam = model.equation.box[axis], model.walls[axis][0].rule == rows.WRAP
        begin, end = span + np.array([-0.1, 0.1]) * np.ptp(span)
        if not seam:
            begin, end = max(begin, low), min(end, high)
        for zoom in range(4):
            line = np.linspace(begin, end, _SCAN)
            points[axis] = low + (line - low) % (high - low) if seam else line
            values, diffusion = model.values(
                [formula, model.equation.entry(axis, axis)], points, time
            )
            with np.errstate(all="ignore"):
                change = abs(values[3:] - values[:-3])
                size = abs(values[3:]) + abs(values[:-3]) + 1e-6 * np.fmax.reduce(abs(values))
                excess = np.nan_to_num((change[3:-3] - 4 * (change[:-6] + change[6:])) / size[3:-3])
            i = int(np.argmax(excess)) + 3
            if excess[i - 3] < 1e-3:
                return None
            if (
                zoom == 3
                or (12 * (line[1] - line[0])) ** 2 < 2e-2 * diffusion[i : i + 4].max() * dt
            ):
                break
            begin, end = line[max(i - 30, 0)], line[min(i + 33, _SCAN - 1)]
        return points[:, i + np.argmax(abs(np.diff(values[i : i + 4])))]

    def find_layer(self, dt: float) -> str | None:
        """A place that changes within one step, so that it kicks a few paths and misses most.

        Steps of different lengths then agree with each other, and all are wrong.
        """
        equation = self.model.equation
        terms = [c for c in (equation.diffusion, equation.jacobian, equation.velocity) if c.varies]
        for axis, time in itertools.product(range(len(self.visited)), self.times):
            lines = np.repeat(np.transpose(self.bases), _SCAN, axis=1)
            lines[axis] = np.tile(
                np.linspace(self.visited[axis, 0], self.visited[axis, 1], _SCAN), len(self.bases)
            )
            kicks = self._kicks(lines, axis, time, dt) if terms else np.zeros(1)
            found = (terms, lines[:, kicks.argmax()]) if kicks.max() > _MAX_KICK else None
            if found := found or self._bump(axis, time, dt):
                names, mend = " or ".join(term.name for term in found[0]), "use a smaller dt"
                if equation.jacobian.varies:
                    mend += ", or, if jacobian nearly vanishes there, end the domain where it does"
                return f"{names} changes within one step near {place(found[1])}; {mend}"
        return None

    def _kicks(self, points: np.ndarray, axis: int, time: float, dt: float) -> np.ndarray:
        """How far the drift's departure from a straight line moves a path, in step lengths."""
        wanted, model = [rows.DRIFT + axis, rows.DIAGONAL + axis], self.model

        def read_at(x: np.ndarray) -> np.ndarray:
            moved = points.copy()
            moved[axis] = np.clip(x, *model.equation.box[axis])
            return model.dynamics.read(wanted, moved, time, dt)

        with np.errstate(all="ignore"):
            x, (drift, diffusion) = points[axis], read_at(points[axis])
            step = np.nan_to_num(np.sqrt(2 * diffusion * dt))
            kicks = abs((read_at(x - step)[0] + read_at(x + step)[0]) / 2 - drift) * dt / step
            # Where J or D vanishes, the drift may bend on every scale.
            kicks[diffusion < 0.01 * np.fmax.reduce(diffusion)] = 0
        kicks[self._beside_singular_walls(points, time, dt)] = 0
        return np.nan_to_num(kicks, posinf=0)

    def _beside_singular_walls(self, points: np.ndarray, time: float, dt: float) -> np.ndarray:
        equation, beside = self.model.equation, ~self._well_inside(points, time)
        for axis, side in np.ndindex(len(points), 2):
            if equation.singular(axis)[side]:
                distance = abs(points[axis] - equation.box[axis][side])
                beside |= distance <= 3 * self.steps(axis, points, time, dt)
        return beside

    def _bump(
        self, axis: int, time: float, dt: float
    ) -> tuple[list[Coefficient], np.ndarray] | None:
        """A suspect at which a coefficient leaves the chord over one step's length."""
        centres, equation = self.suspects[time], self.model.equation
        if not centres.size:
            return None
        reach = self.steps(axis, centres, time, dt)
        for _ in range(3):  # a barrier is crossed with the steps of its surroundings
            ends = self.around(axis, time, 4 * reach)[..., [0, -1]].reshape(len(centres), -1)
            reach = np.maximum(reach, self.steps(axis, ends, time, dt).reshape(-1, 2).min(axis=1))
        points = self.around(axis, time, reach)
        inner = (np.ptp(points[axis], axis=1) > 1.99 * reach) & ~self._beside_singular_walls(
            centres, time, dt
        )
        for coefficient, formula in [*self.watched(axis), (equation.loss, *equation.loss.entries)]:
            values = self.model.values([formula], points.reshape(len(points), -1), time).reshape(
                len(reach), -1
            )
            chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * (_OFFSETS + 1) / 2
            with np.errstate(all="ignore"):
                bump = abs(values - chord).max(axis=1)
                if coefficient is equation.loss or coefficient is equation.velocity:
                    bump *= dt if coefficient is equation.loss else dt / reach
                elif formula is equation.entry(axis, axis) or coefficient is equation.jacobian:
                    # Where D touches zero, paths slow down and do not step over it.
                    least, most = values.min(axis=1), values.max(axis=1)
                    bump *= (least > 1e-6 * most) / np.sqrt(least * most)
                else:
                    continue
            if (found := inner & (bump > _MAX_BUMP)).any():
                return [coefficient], centres[:, found.argmax()]
        return None

    def spike(self) -> float:
        """The most that one path could score at a suspect, beyond what lies around it."""
        model, most = self.model, 0.0
        for time, (coefficient, factor) in itertools.product(
            self.times, ((model.initial, 1), (model.equation.source, self.grid.dt))
        ):
            count = self.suspects[time].shape[1]
            for axis in range(len(self.visited) if coefficient.varies and count else 0):
                points = self.around(axis, time, np.full(count, np.ptp(self.visited[axis]) / 200))
                values = model.values(
                    coefficient.entries, points.reshape(len(points), -1), time
                ).reshape(count, -1)
                values = abs(np.nan_to_num(values, posinf=0, neginf=0))
                most = max(
                    most, factor * (values.max(axis=1) - 2 * values[:, [0, -1]].max(axis=1)).max()
                )
        return most
