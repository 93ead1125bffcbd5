import itertools

import pytest
import repeatable
from hypothesis import Phase, settings

from bmclib._adaptive import tasks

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
def same_on_every_run(request, monkeypatch):
    if not request.node.get_closest_marker("fresh_numbers"):
        repeatable.patch(monkeypatch.setattr)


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
