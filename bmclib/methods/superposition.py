"""For `backward` and `gradient`: a `Point` and the sources beside it are estimated apart."""

from collections.abc import Callable

import numpy as np

from .._model.linearity import split_off_point
from .._model.model import Model
from .._sampling.request import read_key
from .estimate import Estimate


def superposed(
    run: Callable[[Model, np.ndarray], Estimate], key: np.ndarray, model: Model
) -> Estimate:
    """The sum of `run(part, key)` over the model's parts, each with independent random numbers."""
    parts = split_off_point(model)
    if len(parts) == 1:
        return run(model, key)
    generator = np.random.default_rng(key)
    point, rest = (run(part, read_key(generator)) for part in parts)
    return Estimate(point.value + rest.value, np.hypot(point.stderr, rest.stderr))
