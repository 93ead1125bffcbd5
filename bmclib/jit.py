"""How Numba compiles our loops, and the memory that suits them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# With NumPy's error model 1 / 0 is infinite and raises nothing, so a loop that divides can still
# use vector instructions. A function that frees the GIL can run on several threads at once. Without
# Numba's runtime (_nrt) it can make no array, and loses no time counting references to them.
loop = partial(njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True, _nrt=False)
# For a function that only compiled code calls. It becomes part of its caller's loop.
inlined = partial(loop, forceinline=True, no_cpython_wrapper=True)


class _Cache(FunctionCache):
    """A cache only saves time. If it is damaged or the disk is full, we empty it and compile."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:  # around each load and save
        try:
            yield
        except Exception:
            with suppress(OSError):
                self.flush()


def cached(function: F) -> F:
    """Compile a loop, and keep its code on disk for the next process."""
    compiled = loop(function)
    with suppress(RuntimeError):  # no writable folder
        compiled._cache = _Cache(function)
    return compiled


def aligned(cells: int) -> np.ndarray:
    """Zeros that start on a cache line of 64 bytes, so that no vector straddles two lines."""
    memory = np.zeros(cells + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:cells]
