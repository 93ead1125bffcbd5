"""The backward Monte-Carlo method: a diffusion equation solved at one point.

The names in `__all__` are the public interface. To follow the paper through the code, read
`lorentz.py`, `methods/backward.py`, `methods/forward.py` and `_model/schemes.py`. The packages
whose names begin with an underscore do the work, and each explains its design in its docstring.
"""

from . import _compatibility as _compatibility
from . import lorentz
from .methods.backward import backward
from .methods.estimate import Estimate, Solution
from .methods.exits import Exits, exits
from .methods.expectation import expectation
from .methods.forward import forward
from .methods.gradient import gradient
from .methods.histogram import Histogram
from .methods.solve import solve
from .problem.definition import Point, Problem
from .problem.errors import AccuracyWarning
from .problem.table import Table
from .problem.walls import Absorbing, Flux, Periodic, Reflecting, Robin, Surface, ZeroGradient

__version__ = "1.2.0"
__all__ = [
    "Absorbing",
    "AccuracyWarning",
    "Estimate",
    "Exits",
    "Flux",
    "Histogram",
    "Periodic",
    "Point",
    "Problem",
    "Reflecting",
    "Robin",
    "Solution",
    "Surface",
    "Table",
    "ZeroGradient",
    "backward",
    "exits",
    "expectation",
    "forward",
    "gradient",
    "lorentz",
    "solve",
]
