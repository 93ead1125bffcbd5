"""Small operations on arrays of numbers. The first index of an array of points is the axis."""

import functools

import numpy as np
from numpy.typing import ArrayLike


def copies(x: np.ndarray, n: int) -> np.ndarray:
    """n points, all at x."""
    return x[:, None].repeat(n, axis=1)


def cycled(points: np.ndarray, n: int) -> np.ndarray:
    """n of the points (axes, m), each equally often, or else an even choice of them."""
    return points[:, np.arange(n) * points.shape[1] // n]


def with_coordinate(points: np.ndarray, axis: int, x: ArrayLike) -> np.ndarray:
    """A copy of the points in which one coordinate is x. The others are broadcast against it."""
    moved = np.empty((len(points), *np.broadcast(points[axis], x).shape))
    for k, coordinate in enumerate(points):
        moved[k] = x if k == axis else coordinate
    return moved


def clip_points(points: np.ndarray, box: ArrayLike) -> np.ndarray:
    """The nearest points of a box (axes, 2), for points of any shape (axes, ...)."""
    return points.T.clip(*np.transpose(box)).T


def in_box(points: np.ndarray, box: ArrayLike) -> np.ndarray:
    """Which of the points (axes, n) lie in a box (axes, 2)."""
    return (clip_points(points, box) == points).all(axis=0)


def hull(*points: np.ndarray) -> np.ndarray:
    """The (axes, 2) corners of the box around sets of points, each of shape (axes, n)."""
    every = np.hstack(points)
    return np.stack([every.min(axis=1), every.max(axis=1)], axis=1)


def fixed_random() -> np.random.Generator:
    """The same numbers on every call: for places at which to look, and never for paths."""
    return np.random.default_rng(0)


@functools.cache
def _shares(axes: int, n: int) -> np.ndarray:
    return fixed_random().random((axes, n))


def scatter(box: np.ndarray, n: int) -> np.ndarray:
    """Uniform points (axes, n) in a box (axes, 2), the same on every call."""
    return box[:, :1] + np.diff(box) * _shares(len(box), n)


def covariance(points: np.ndarray) -> np.ndarray:
    """Shape (axes, axes), also for one axis."""
    return np.atleast_2d(np.cov(points))


def running_total(terms: ArrayLike) -> np.ndarray:
    """The sums of the first 0, 1, ..., n terms."""
    return np.r_[0, np.cumsum(terms)]


def sum_of_squares(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.square(values).sum(axis)


def finite_or(values: ArrayLike, otherwise: ArrayLike) -> np.ndarray:
    """With `otherwise` in place of NaN and infinity."""
    return np.where(np.isfinite(values), values, otherwise)


def rms_step(diffusion: np.ndarray, dt: np.ndarray | float) -> np.ndarray:
    """√(2 D dt): how far one step diffuses."""
    return np.sqrt(2 * diffusion * dt)


def effective_size(weights: np.ndarray) -> float:
    """How many equal weights these are worth."""
    return weights.sum() ** 2 / sum_of_squares(weights)
