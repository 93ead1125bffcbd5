"""For `backward` and `gradient`: a `Point` and the sources beside it are estimated apart."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bmclib.checks import read_key
from bmclib.results import Estimate

from ..diagnostics.contract import on_checked_routes
from ..model.build import build_model
from ..model.linearity import split_off_points
from ..model.model import Model
from ..model.point_source import with_kernel_as_source
from ..problem.definition import Problem
from ..sampling.request import Points


def superposed(
    run: Callable[[Model, np.ndarray], Estimate], problem: Problem, points: Points, scheme: str,
    key: np.ndarray,
) -> Estimate:  # fmt: skip
    """The sum of `run(part, key)` over the problem's parts, with independent random numbers."""

    def run_parts(model: Model) -> Estimate:
        # A `Point` as the source becomes its heat kernel, one step old.
        first, *others = map(with_kernel_as_source, split_off_points(model))
        total, generator = run(first, key), np.random.default_rng(key)
        for part in others:
            more = run(part, read_key(generator))
            total = Estimate(total.value + more.value, np.hypot(total.stderr, more.stderr))
        return total

    build = partial(build_model, problem, "backward", points.end, scheme, near=points.x)
    return on_checked_routes(build, run_parts)
