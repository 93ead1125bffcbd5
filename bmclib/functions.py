"""The reader's two functions: how a step is compiled, and how Φ is called.

Numba freezes the globals that a function reads, and cannot call a plain Python helper. So at each
call we pickle the step with all that it reads, in such a way that loading the pickle compiles every
function in it. The same bytes find the same code again, and a changed global makes other bytes.
"""

import inspect
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from .checks import all_finite, real_array
from .jit import inlined
from .pickling import LIBRARIES, Pickler, empty_function, package_of

_SAME_VALUE = 1e-6  # of the largest: far above rounding, and far below any real difference


def compiling_pickle(step: Any) -> bytes:
    """The step as it is now. Loading these bytes gives the compiled function."""
    try:
        return _Compiling.dumps(step)
    except Exception as error:
        raise _uncompilable(step, error) from None


class _Compiling(Pickler):
    def reducer_override(self, value: Any) -> Any:
        function = getattr(value, "py_func", value)  # from under `numba.njit`
        if isinstance(function, FunctionType) and package_of(function) not in LIBRARIES:
            rebuilds = function.__module__ in (__name__, Pickler.__module__)  # and is no helper
            return NotImplemented if rebuilds else self.by_value(function, _empty_compiled)
        if isinstance(value, type):  # as of a named tuple, whose methods are no helpers
            return pickle.loads, (cloudpickle.dumps(value),)
        return super().reducer_override(value)


def _empty_compiled(*parts: Any) -> Any:
    return inlined(empty_function(*parts), boundscheck=True, _nrt=True)


def _uncompilable(step: Any, error: Exception) -> TypeError:
    reason = str(error).rpartition("nopython frontend)")[2]  # past the list of Numba's own stages
    return TypeError(
        f"Numba cannot compile the step `{step.__name__}`. It must take the numbers (x, dt, zeta), "
        f"return one number, and get all its noise from zeta. Numba says: {reason}"
    )


def run_checked(step: Any, loop: Callable[..., int], x: np.ndarray, *arguments: Any) -> None:
    """Run a loop that moves x by this step, and returns the index of a path that failed or −1."""
    try:
        failed = loop(x, *arguments)
    except (NumbaError, UnsupportedBytecodeError) as error:
        raise _uncompilable(step, error) from None
    except Exception as error:
        raise ValueError(f"the step `{step.__name__}` raised {error!r}") from error
    if failed >= 0:
        raise ValueError(f"the step `{step.__name__}` gave NaN or infinity from x = {x[failed]:g}")


def check_step(step: Any) -> None:
    if not inspect.isfunction(getattr(step, "py_func", step)):
        raise TypeError(f"step must be a plain function of (x, dt, zeta), not {step!r:.60}")


def initial_at(initial: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    """Φ at an array of points."""
    few = slice(None, None, len(x) // -16 - 2)  # backward, since `np.vectorize` goes by the first
    try:
        values, again = (
            np.full(len(points), real_array("its result", np.multiply(initial(points.copy()), 1)))
            for points in (x, x[few])
        )
    except Exception as error:
        raise ValueError(f"initial must take an array of x, but failed with {error!r}") from error
    if not all_finite(values):
        raise ValueError(f"initial is NaN or infinite at x = {x[~np.isfinite(values)][0]:.6g}")
    if abs(again - values[few]).max() > _SAME_VALUE * abs(again).max():
        raise ValueError("initial must not mix the points of an array, as sum and max do")
    return values
