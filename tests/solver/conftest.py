import itertools

import pytest

from bmclib.solver.adaptive import tasks


@pytest.fixture(autouse=True)
def never_hurried(ample_time):
    pass


@pytest.fixture
def time_for(monkeypatch):
    """Call it to let time run out after so many rounds of `solve`, and not by the clock."""

    def allow(rounds):
        begun = itertools.count()

        class Hurried(tasks.WorkerPool):
            def map(self, *arguments):
                if next(begun) >= rounds:
                    raise TimeoutError
                return super().map(*arguments)

        monkeypatch.setattr(tasks, "WorkerPool", Hurried)

    return allow
