"""What one path might score in a place that all of them miss.

A formula shows where its value changes abruptly, and the value there can be read, whether or not a
path goes there. By the rule of three, n paths may all miss what has a chance of up to 3 / n.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import finite_or, hull, scatter
from ..kernel.walk import Ends
from ..model.coefficients import Coefficient
from ..model.faces import WallRule
from ..model.model import Model
from ..sampling.average import Averages, Footprint
from .probes import OFFSETS, Probes
from .suspects import find_zeros

_ABRUPT = 1 / 200  # of the region's width, or of the run: pilot paths find anything wider
_TOWERING, _SLIGHT = 100, 0.005  # times f: a score that others do not stand for; a loss to bear
_INNER = 3  # of the `OFFSETS` at each end, without which a line is a sixteenth as long


class Unseen(NamedTuple):
    """Scores, for a path of weight 1."""

    anywhere: float = 0.0  # the largest at any suspect
    abrupt: float = 0.0  # the largest on a spike or a cliff
    guided: float = 0.0  # the same, with the lesser weight that a guide gives to paths there
    met: float = 0.0  # the largest where pilot paths did go

    def at_most(self, largest: float) -> float:
        """Given the largest score so far, which tells the weight of the paths that find data."""
        return min(self.guided, self.abrupt * largest / self.met if self.met else np.inf)


class _Datum(NamedTuple):
    """Φ, the source, or the value of the wall on an axis."""

    coefficient: Coefficient
    axis: int = -1
    wall: WallRule | None = None


def _data(model: Model) -> Iterator[_Datum]:
    on_walls = (_Datum(wall.value, axis, wall) for (axis, _), wall in model.boundaries.items())
    every = _Datum(model.initial), _Datum(model.source), *on_walls
    return (datum for datum in every if datum.coefficient)


def survey(probes: Probes, guided: Model, starts: np.ndarray) -> Unseen:
    """Read each datum on short lines through its suspects, along each axis and in time."""
    model, t, found = probes.model, probes.grid.t, [Unseen()]
    box = np.vstack([probes.visited, (0, t)])
    # From one side of a plane and from the other, or a line could run along the edge of a box.
    lines = np.hstack([np.eye(len(box)), np.c_[np.ones(len(box)), (-1) ** np.arange(len(box))]])
    moves = (_ABRUPT * np.diff(box) * lines)[:, None, :, None] * OFFSETS[..., None]
    for datum in _data(model):
        timed = datum.coefficient.timed and datum.coefficient is not model.initial
        times = (0, t) if timed else (probes.time * (datum.coefficient is not model.initial),) * 2
        zeros = find_zeros(model, datum.coefficient, probes.visited, times)
        if not zeros.size:
            continue
        events = zeros[:, None, None] + moves  # (axes + 1, offsets, lines, zeros)
        places, when = model.into_box(events[:-1]), events[-1].clip(*times)
        sizes = _scores(probes, datum, places, when)
        inner = sizes[_INNER:-_INNER]  # over which no smooth function that is finite can double
        cliff = inner.max(axis=0) > 2 * np.minimum(inner[0], inner[-1])
        spike = sizes.max(axis=0) > 2 * np.maximum(sizes[0], sizes[-1])
        excess = sizes * (spike | (cliff & (sizes <= inner.max(axis=0))))
        guide = guided.dynamics.transform.initial_guide if guided.steered else 0
        start = guided.dynamics.values([guide], starts, t).max()
        weights = np.exp(np.fmin(start - guided.dynamics.values([guide], places, when)[0], 0))
        found.append(Unseen(sizes.max(), excess.max(), (excess * weights).max()))
    return Unseen(*np.max(found, axis=0).tolist())


def too_few_to_meet(model: Model, footprint: Footprint | None, f: Averages, n: float) -> np.ndarray:
    """For a run of n paths with a fixed step: the points at which they may have missed much."""
    if not (footprint and footprint.grid.steps):
        return np.zeros(len(f.mean), bool)
    with np.errstate(all="ignore"):
        abrupt = survey(Probes(model, *footprint), model, footprint.starts).abrupt
    value, stderr = abs(f.mean[:, 0]), f.stderr[:, 0]
    towering = abrupt > _TOWERING * value.max()
    return towering & (abrupt / n > np.maximum(2 * stderr, _SLIGHT * value))


def largest_met(probes: Probes, x: np.ndarray, ends: Ends) -> float:
    """Of the scores where some paths from x ended, or for what they gather, where they passed."""
    passed = scatter(np.vstack([hull(x[:, None], ends.position), (0, probes.grid.t)]), 256)
    sizes = [0.0]
    for datum in _data(probes.model):
        places, times = passed[:-1], passed[-1]
        if datum.coefficient is probes.model.initial:
            places, times = ends.position[:, ends.weight > 0], np.zeros(1)
        elif datum.wall and datum.wall.absorbs:  # only the score tells when a path left
            sizes.append(abs(ends.exited[datum.axis] * ends.scale).max())
            continue
        sizes.append(_scores(probes, datum, places, times).max(initial=0))
    return max(sizes)


def _scores(probes: Probes, datum: _Datum, places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What a path of weight 1 gets from a datum in one step, at places (axes, ...) and times."""
    model, grid, (coefficient, axis, wall) = probes.model, probes.grid, datum
    flat = places.reshape(len(places), -1)
    if wall:
        flat, counted = model.onto_wall(axis, wall, flat, probes.time)
    else:
        counted = model.geometry.inside(flat, probes.time)
    places, counted = flat.reshape(places.shape), counted.reshape(places.shape[1:])
    sizes = abs(model.value(coefficient.formula, places, times)) * counted
    interval = np.searchsorted(grid.nodes[1:-1], times)
    step = np.minimum(probes.dt_at(places), (np.diff(grid.nodes) / grid.counts)[interval])
    if coefficient is model.source:
        sizes *= step
    elif wall and not wall.absorbs:
        across, rate = model.values([model.across(axis), wall.rate.formula], places, times)
        sizes /= np.sqrt(across / step) + abs(rate)
    return finite_or(sizes, 0)
