"""The modules that pickles of 1.0.0 to 1.2.0 name. Nothing is imported until a pickle asks.

Pickles also hold these, which therefore stay as they are: the fields of `Problem`, of the walls, of
`Table`, of the results and of `Guide`, and the names of an `Expression`'s operations.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

_OLD_MODULES = """
    methods.doubts methods.estimate methods.exits methods.guide methods.histogram methods.request
    methods.sampling problem.definition problem.errors problem.expression problem.point problem.sde
    problem.table problem.walls runs.doubts runs.request runs.sampling _sampling.average
    _sampling.request _symbolic.expression
"""
# Where the private names that pickles hold are now. The public ones are in `bmclib`.
_HOMES = {
    "Averages": ".solver.sampling.average",
    "DiffusionOfSde": ".solver.problem.definition",
    "Face": ".solver.problem.walls",
    "Guide": ".solver.methods.guide",
    "Points": ".solver.sampling.request",
    "VelocityOfSde": ".solver.problem.definition",
    "_rebuilt": ".solver.symbolic.expression",
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as __file__, for which tools search all modules
            raise AttributeError(name)
        return getattr(importlib.import_module(_HOMES.get(name, "."), "bmclib"), name)


for _name in _OLD_MODULES.split():
    sys.modules[f"bmclib.{_name}"] = _OldModule(_name)
