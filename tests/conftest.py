import math
import sys

import numpy as np
import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=15,
    phases=[Phase.generate],  # shrinking would compile a function per attempt
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded(request, monkeypatch):
    """Other libraries may do as they like."""
    usual = np.random.default_rng

    def generator(seed=None):
        if seed is None and "site-packages" not in sys._getframe(1).f_code.co_filename:
            raise AssertionError("fresh random numbers in a test: give rng")
        return usual(seed)

    if not request.node.get_closest_marker("fresh_numbers"):
        monkeypatch.setattr(np.random, "default_rng", generator)


@pytest.fixture
def ample_time(monkeypatch):
    """Only a test that gives `solve` a short time can run out of it, however slow the machine."""
    from bmclib.solver.adaptive.tasks import Budget

    usual = Budget.__init__
    ample = 30  # seconds: a test that allows this many, as the default does, means no limit
    monkeypatch.setattr(
        Budget,
        "__init__",
        lambda self, seconds: usual(self, math.inf if seconds >= ample else seconds),
    )
