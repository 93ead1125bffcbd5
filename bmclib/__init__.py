"""The backward Monte-Carlo method: a diffusion equation solved at one point.

The loose files of this package are the core, which is all that the paper needs. Start at `walk.py`.

    walk          `Walk`: the paper's two methods, with a step of your own
    lorentz       the paper's problem, its exact solution and its two steps
    noise_free    what infinitely many paths would give
    functions     how your step is compiled, and your Φ is called
    normals       the random numbers
    statistics    means and bins, gathered chunk by chunk
    results       `Estimate` and `Histogram`
    workers       threads, executors and the progress bar; `pickling` sends functions to them
    checks        arguments as clean numbers
    jit           how Numba compiles our loops

`paper` draws and reruns the notebooks. `solver` solves any equation, and is loaded by the first
use of one of its names. `__all__` is the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _old_pickles as _old_pickles
from . import lorentz
from .checks import AccuracyWarning
from .results import Estimate, Histogram
from .walk import Walk

__version__ = "2.0.0"
__all__ = [
    "Absorbing", "AccuracyWarning", "Estimate", "Exits", "Flux", "Histogram", "Periodic", "Point",
    "Problem", "Reflecting", "Robin", "Solution", "Surface", "Table", "Walk", "ZeroGradient",
    "backward", "exits", "expectation", "forward", "gradient", "lorentz", "solve",
]  # fmt: skip

if TYPE_CHECKING:
    from .solver import (
        Absorbing,
        Exits,
        Flux,
        Periodic,
        Point,
        Problem,
        Reflecting,
        Robin,
        Solution,
        Surface,
        Table,
        ZeroGradient,
        backward,
        exits,
        expectation,
        forward,
        gradient,
        solve,
    )  # fmt: skip
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'bmclib' has no attribute {name!r}")
        return getattr(importlib.import_module("bmclib.solver"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
