"""Carrying out the work of several points on one worker pool, within one time limit."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from bmclib.workers import PATIENCE, WorkerPool, Workers

from ..model.model import Model
from ..problem.errors import NumericalFailure
from ..sampling.walker import Walker, Work
from ..symbolic.compiler import compiling


class Task(NamedTuple):
    """A worker calls `function(walker, *arguments)`, with a walker of this model.

    NumPy's floating-point warnings are off meanwhile.
    """

    function: Callable[..., object]
    model: Model
    arguments: tuple[object, ...]


# Some work. It yields the tasks of a round, and is sent an iterator over their results, which come
# in while it reads. It must read them all.
Rounds = Generator[list[Task], Iterator[Any], Any]


def perform(*tasks: Task) -> Rounds:
    """One round. Returns the results, or raises the first `NumericalFailure` among them."""
    results = list((yield list(tasks)))
    for result in results:
        if isinstance(result, NumericalFailure):
            raise result
    return results


def together(work: Iterable[Rounds]) -> Rounds:
    """Advance all a round at a time, breadth first, so that none is left out."""
    with contextlib.ExitStack() as stack:  # those that are cut short can note how far they got
        every = [stack.enter_context(contextlib.closing(rounds)) for rounds in work]
        asking = {rounds: tasks for rounds in every if (tasks := next(rounds, None))}
        while asking:
            asked, asking = asking, {}
            results = yield list(itertools.chain(*asked.values()))
            for rounds, tasks in asked.items():
                with contextlib.suppress(StopIteration):
                    asking[rounds] = rounds.send(itertools.islice(results, len(tasks)))


class Budget:
    """Seconds from now, not counting those spent on compiling."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds - compiling.seconds

    def left(self) -> float:
        return self._end + compiling.seconds - time.monotonic()


def carry_out(
    rounds: Rounds, key: np.ndarray, budget: Budget, workers: Workers, progress: bool | None
) -> int:
    """Do the work, for as long as the time lasts. Returns the path steps."""
    pool = WorkerPool(partial(_perform, key), workers, progress, None)
    work = Work()

    def patience() -> float:
        if (left := budget.left()) <= 0:
            raise TimeoutError
        return min(left, PATIENCE)

    def results(tasks: list[Task]) -> Iterator[object]:
        for result, steps in pool.map(tasks, patience):
            work.steps += steps
            yield result

    finished = contextlib.suppress(TimeoutError, StopIteration)
    # Some builds of BLAS keep a limit for each thread, so it must be put back from this one.
    with _one_blas_thread, contextlib.closing(rounds), pool, finished:
        tasks = next(rounds)
        while True:
            tasks = rounds.send(results(tasks))
    return work.steps


class _OneBlasThread:
    """Holds BLAS to one thread for as long as any task runs.

    The workers use all the cores already, and its threads would wait on them: a fit took ten times
    as long. With one, its results do not depend on the number of cores either.
    """

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas")
        self._lock, self._tasks = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                self._limit = self._libraries.limit(limits=1)
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def _perform(key: np.ndarray, task: Task, stop: np.ndarray | None) -> tuple[object, int]:
    """On a worker: the task's result or its failure, and the path steps that it took."""
    walker = Walker(task.model, key, stop=stop)
    try:
        # Pilots overflow by design, and their results say so.
        with _one_blas_thread, np.errstate(all="ignore"):
            return task.function(walker, *task.arguments), walker.work.steps
    except NumericalFailure as fault:  # its point may have another way
        return fault, walker.work.steps
