"""Measured numbers with their uncertainty: root-mean-square errors and slopes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import Estimate
from ..checks import count_steps
from ..statistics import positive_or


def ladder(top: int) -> np.ndarray:
    """1, 2, 5, 10, ... and last `top`."""
    rungs = (digit * 10**power for power in range(len(str(top))) for digit in (1, 2, 5))
    return np.array([*(rung for rung in rungs if rung < top), top])


def steps_taken(dts: Sequence[float], t: float) -> np.ndarray:
    """The distinct step lengths that runs with these longest steps really take, rising."""
    return np.unique([t / count_steps(t, dt) for dt in dts])


def relative_errors(runs: Sequence[Estimate], exact: Any) -> Estimate:
    """Each run's signed relative error, with its standard error."""
    value, stderr = np.array([run.value for run in runs]), np.array([run.stderr for run in runs])
    return Estimate(value / exact - 1, stderr / exact)


def mean(samples: Any) -> Estimate:
    """Over the last axis."""
    samples = np.asarray(samples, float)
    return Estimate(samples.mean(-1), samples.std(-1, ddof=1) / math.sqrt(samples.shape[-1]))


def rms(errors: Any) -> Estimate:
    """The root mean square over repeats, which the last axis counts."""
    square = mean(np.square(errors))
    root = np.sqrt(square.value)
    return Estimate(root, square.stderr / (2 * positive_or(root, np.nan)))


def slope(x: Any, y: Any, where: Any = True) -> Estimate:
    """The least-squares slope of log |y| against log x, over the points `where`.

    Its error comes from the errors of `y` if that is an `Estimate`, and else from the scatter
    about the line. NaN with fewer than three points.
    """
    size = np.abs(y.value if isinstance(y, Estimate) else y)
    kept = (size > 0) & where
    if kept.sum() < 3:
        return Estimate(math.nan, math.nan)
    u, v = np.log(np.asarray(x)[kept]), np.log(size[kept])
    lever = (u - u.mean()) / np.sum((u - u.mean()) ** 2)
    fitted = np.sum(lever * v)
    if isinstance(y, Estimate):
        noise = y.stderr[kept] / size[kept]
    else:
        noise = np.std(v - fitted * u, ddof=2)
    return Estimate(fitted, np.sqrt(np.sum((lever * noise) ** 2)))


def brief(estimate: Estimate, form: str = ".2f") -> str:
    """`value ± stderr` in a fixed format, without an error too small to show in it."""
    if math.isnan(estimate.value):
        return "too few points"
    unsigned = form.lstrip("+")
    value, stderr = f"{estimate.value:{form}}".replace("-", "−"), format(estimate.stderr, unsigned)
    return value if stderr == format(0, unsigned) else f"{value} ± {stderr}"
