"""The solver: any Fokker–Planck equation, in many dimensions, and to a tolerance.

It builds on the core, and the paper does not need it. Each of its packages imports only those below
it in this list, and explains its design in its docstring.

    methods       the public calls
    adaptive      how `solve` and `expectation` meet a tolerance
    diagnostics   the checks behind the warnings
    sampling      many paths: their time grid, their walker and their mean
    model         the equation as paths
    symbolic      from a Python function to a formula, its derivatives and a vector loop
    kernel        the walk of a block of paths, in Numba
    problem       `Problem`, walls and tables, as plain data
    arrays        small operations on points
"""

from .methods.backward import backward
from .methods.exits import Exits, exits
from .methods.expectation import expectation
from .methods.forward import forward
from .methods.gradient import gradient
from .methods.solution import Solution
from .methods.solve import solve
from .problem.definition import Point, Problem
from .problem.table import Table
from .problem.walls import Absorbing, Flux, Periodic, Reflecting, Robin, Surface, ZeroGradient

__all__ = [
    "Absorbing", "Exits", "Flux", "Periodic", "Point", "Problem", "Reflecting", "Robin", "Solution",
    "Surface", "Table", "ZeroGradient", "backward", "exits", "expectation", "forward", "gradient",
    "solve",
]  # fmt: skip

# Pickles hold the name of a class's module, and this one stays when a file moves.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = "bmclib"
