"""Walls that feed f, which pilot paths may never reach unless a guide already knows of them."""

from collections.abc import Iterator

import numpy as np

from ..loops.model import Model
from ..loops.surfaces import onto

_FALL = 25  # of a first guide, from such a wall to the furthest point


def _feeding(model: Model, points: np.ndarray, time: float) -> Iterator[tuple[np.ndarray, float]]:
    """For each wall that feeds f beside the points: those moved onto it, and log |value|."""
    for axis, side in np.ndindex(len(model.rules), 2):
        if not (wall := model.rules[axis][side]).value:
            continue
        if axis < model.dimensions:
            on, found = points.copy(), np.ones(points.shape[1], bool)
            on[axis] = wall.place
        else:
            on, found = onto(model, axis, points, time)
        value = np.nan_to_num(abs(model.values(wall.value.entries, on, time)[0]), posinf=0) * found
        if np.count_nonzero(value) > len(value) / 8:
            yield np.where(found, on, points), float(np.log(value.mean()))


def clouds_toward_walls(model: Model, clouds: np.ndarray, t: float) -> list[np.ndarray]:
    """The `clouds` (nodes, axes, n), drawn out to each feeding wall that they keep away from."""
    points, drawn = np.hstack(list(clouds)), []
    for on, _ in _feeding(model, points, t / 2):
        gaps = np.linalg.norm((on - points) / (points.std(axis=1)[:, None] + 1e-300), axis=0)
        if np.mean((gaps > 0) & (gaps < 0.3)) < 0.003:
            moved = points + (on - points) * np.random.default_rng(0).random(points.shape[1])
            drawn.append(np.array(np.hsplit(moved, len(clouds))))
    return drawn


def first_guess(model: Model, points: np.ndarray, size: np.ndarray, time: float) -> np.ndarray:
    """Something like log f just after the start, if only walls feed it."""
    guess, fall = np.full(points.shape[1], -np.inf), _FALL * (not model.steady)
    for on, level in _feeding(model, points, time):
        guess = np.logaddexp(
            guess, level - fall * np.linalg.norm((on - points) / size[:, None], axis=0)
        )
    return guess
