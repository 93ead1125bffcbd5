"""What makes a test's outcome the same on every run, however slow the machine is."""

import math
import sys

import numpy as np

from bmclib._adaptive import tasks

_AMPLE = 30  # seconds: a test that allows this many, as the default does, does not mean to run out
_generator, _start_budget = np.random.default_rng, tasks.Budget.__init__


def seeded_generator(seed=None):
    """Other libraries may do as they like."""
    caller = sys._getframe(1).f_code.co_filename
    if seed is None and "site-packages" not in caller:
        raise AssertionError("fresh random numbers in a test: give rng")
    return _generator(seed)


def start_ample_budget(budget, seconds):
    """Only a test that asks for a short time can run out of it."""
    _start_budget(budget, math.inf if seconds >= _AMPLE else seconds)


def patch(setattr):
    setattr(np.random, "default_rng", seeded_generator)
    setattr(tasks.Budget, "__init__", start_ample_budget)
