"""Carrying out the work of several points on one worker pool, within one time limit."""

import contextlib
import itertools
import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._model.model import Model
from .._sampling.walker import Walker
from .._sampling.workers import WorkerPool, Workers
from .._symbolic.compiler import compiling
from ..problem.errors import NumericalFailure


class Task(NamedTuple):
    """A worker calls `function(walker, *arguments)`, with a walker of this model.

    NumPy's floating-point warnings are off meanwhile.
    """

    function: Callable[..., object]
    model: Model
    arguments: tuple[object, ...]


# The work at one point. It yields the tasks of a round, and is sent their results in that order.
# If one of them meets a `NumericalFailure`, that is raised at the `yield` instead.
Rounds = Generator[list[Task], list[Any], None]


class Budget:
    """Seconds from now, not counting those spent on compiling."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds - compiling.seconds

    def left(self) -> float:
        return self._end + compiling.seconds - time.monotonic()


def carry_out(
    all_rounds: list[Rounds], key: np.ndarray, budget: Budget, workers: Workers,
    progress: bool | None,
) -> int:  # fmt: skip
    """Advance all points a round at a time, so that none is left out. Returns the path steps."""
    pool = WorkerPool(partial(_perform, key), workers, progress, None)
    steps = 0
    with pool, contextlib.suppress(TimeoutError):
        asking = {rounds: tasks for rounds in all_rounds if (tasks := next(rounds, None))}
        while asking:
            asked = asking
            asking = {}
            outcomes = pool.map(itertools.chain(*asked.values()), budget.left)
            for rounds, tasks in asked.items():
                results, taken = zip(*itertools.islice(outcomes, len(tasks)))
                steps += sum(taken)
                faults = [result for result in results if isinstance(result, NumericalFailure)]
                with contextlib.suppress(StopIteration):
                    asking[rounds] = (
                        rounds.throw(faults[0]) if faults else rounds.send(list(results))
                    )
    for rounds in all_rounds:  # so that those which were cut short can note how far they got
        rounds.close()
    return steps


def _perform(key: np.ndarray, task: Task, stop: np.ndarray | None) -> tuple[object, int]:
    """On a worker: the task's result or its failure, and the path steps that it took."""
    walker = Walker(task.model, key, stop=stop)
    try:
        with np.errstate(all="ignore"):  # pilots overflow by design, and their results say so
            return task.function(walker, *task.arguments), walker.work.steps
    except NumericalFailure as fault:  # its point may have another way
        return fault, walker.work.steps
