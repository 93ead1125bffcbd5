"""Carrying out the plans of several points on one set of workers, within a time."""

import contextlib
import functools
import itertools
import time
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .._model.model import Model
from .._sampling.walker import Walker
from .._sampling.workers import WorkerPool, Workers
from .._symbolic.compiler import compiling


class Task:
    """A function to be called with a walker of this model, these options and the stop flag."""

    def __init__(self, function: Callable[..., Any], model: Model, **options: Any) -> None:
        self.function, self.model, self.options = function, model, options

    def with_options(self, **more: Any) -> "Task":
        return Task(self.function, self.model, **self.options, **more)


Rounds = Generator[list[Task], list[Any], None]  # it asks for tasks, and is sent their results


class Budget:
    """Seconds from now, not counting those spent on compiling."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds - compiling.seconds

    def left(self) -> float:
        return self._end + compiling.seconds - time.monotonic()


def _perform(key: np.ndarray, task: Task, stop: np.ndarray | None) -> tuple[Any, int]:
    walker = Walker(task.model, key, backward=True)
    try:
        with np.errstate(all="ignore"):  # pilots overflow by design, and their results say so
            return task.function(walker, stop=stop, **task.options), walker.work.steps
    except ValueError as fault:  # its plan may have another way
        return fault, walker.work.steps


def carry_out(
    all_rounds: list[Rounds],
    key: np.ndarray,
    budget: Budget,
    workers: Workers,
    progress: bool | None,
) -> int:
    """Advance all plans a round at a time, so that none is left out. Returns the path steps."""
    pool, steps = WorkerPool(functools.partial(_perform, key), workers, progress, None), 0
    with pool, contextlib.suppress(TimeoutError):
        asking = [(rounds, tasks) for rounds in all_rounds if (tasks := next(rounds, None))]
        while asking:
            results = pool.map((task for _, tasks in asking for task in tasks), budget.left)
            following = []
            for rounds, tasks in asking:
                answers, taken = zip(*itertools.islice(results, len(tasks)))
                steps += sum(taken)
                with contextlib.suppress(StopIteration):
                    faults = [answer for answer in answers if isinstance(answer, ValueError)]
                    asked = rounds.throw(faults[0]) if faults else rounds.send(list(answers))
                    following.append((rounds, asked))
            asking = following
    for rounds in all_rounds:  # so that those which were cut short can note how far they got
        rounds.close()
    return steps
