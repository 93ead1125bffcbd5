"""For `backward` and `gradient`: a `Point` and the sources beside it are estimated apart."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bmclib.checks import read_key
from bmclib.results import Estimate

from ..diagnostics.contract import on_checked_routes
from ..model.build import build_model
from ..model.linearity import split_off_point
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
        parts = [*map(with_kernel_as_source, split_off_point(model))]
        if len(parts) == 1:
            return run(parts[0], key)
        generator = np.random.default_rng(key)
        point, rest = (run(part, read_key(generator)) for part in parts)
        return Estimate(point.value + rest.value, np.hypot(point.stderr, rest.stderr))

    build = partial(build_model, problem, "backward", points.end, scheme, near=points.x)
    return on_checked_routes(build, run_parts)
