"""Cutting a run into chunks, and handing those to threads or any executor.

The chunks depend on the request alone, and their results come back in order. So the workers change
no bit of an answer.
"""

import functools
import itertools
import math
import operator
import os
import pickle
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from .checks import count, warn
from .normals import BLOCK
from .pickling import Pickler

Workers = int | Executor | None
Job = Callable[[Any, np.ndarray], Any]  # (chunk, stop flag) -> result
NEVER = np.zeros(1, np.int8)  # a stop flag that nobody sets

_MAX_THREADS = 4096
_LONG_RUN = 2.0  # seconds, after which a progress bar shows
PATIENCE = 2.0  # seconds without a result, after which we ask whether anyone is working
_TASK_SECONDS = 0.2  # outweighs a scheduler, yet is over soon after Ctrl-C
_THREAD_TASK_SECONDS = 0.01  # a thread costs far less to give a task to
_TASKS_IN_FLIGHT = 3  # per worker: enough that none waits, and few enough to bound the memory
_BATCH_GROWTH = 4  # at most, from one task to the next, since one timing is noisy
_BRIEF = 2**20  # steps, which take less time than to start threads
_BLOCK_STEPS_PER_CHUNK = 2**15  # some milliseconds of work
_MOST_BLOCKS_PER_CHUNK = 2**8  # which bounds the memory of a very short walk


def chunk_size(n_steps: int) -> int:
    """The most paths in a chunk."""
    return BLOCK * min(max(_BLOCK_STEPS_PER_CHUNK // max(n_steps, 1), 1), _MOST_BLOCKS_PER_CHUNK)


def split(n_paths: int, most: int) -> range:
    """Each chunk's first path. The chunks are even in size and number, to keep threads busy."""
    chunks = 2 * math.ceil(n_paths / (2 * most))
    least = most // 8  # a smaller one would not repay its handing out
    return range(0, n_paths, max(BLOCK * math.ceil(n_paths / (chunks * BLOCK)), least))


def grouped(times: np.ndarray, most: Callable[[Any], int]) -> Iterator[tuple[Any, np.ndarray]]:
    """Each time t, rising, with the indices of up to `most(t)` points that can share chunks."""
    for t, equal in itertools.groupby(times.argsort(kind="stable"), times.__getitem__):
        size = max(most(t), 1)
        while points := list(itertools.islice(equal, size)):
            yield t, np.array(points)


def add_up(
    job: Callable[[Any, np.ndarray, np.ndarray], Any], tasks: list[tuple[Any, range]],
    workers: Workers, progress: bool | None, steps: float = math.inf,
    merge: Callable[[Any, Any], Any] = operator.add,
) -> list[Any]:  # fmt: skip
    """For each task and the `split` of its paths, `job(task, numbers, stop)` summed over chunks.

    `steps` counts those of all paths. If there are few, they are taken here and now.
    """
    chunks = ((task, firsts, first) for task, firsts in tasks for first in firsts)
    sizes, on_chunk = [len(firsts) for _, firsts in tasks], partial(_on_chunk, job)

    def merged(results: Iterator[Any]) -> list[Any]:
        return [functools.reduce(merge, itertools.islice(results, size)) for size in sizes]

    if steps < _BRIEF and workers is None and not progress:
        return merged(map(on_chunk, chunks))
    with WorkerPool(on_chunk, workers, progress, sum(sizes)) as pool:
        return merged(pool.map(chunks))


def _on_chunk(
    job: Callable[..., Any], chunk: tuple[Any, range, int], stop: np.ndarray = NEVER
) -> Any:
    task, firsts, first = chunk
    return job(task, np.arange(first, min(first + firsts.step, firsts.stop)), stop)


class WorkerPool:
    """The workers and the progress bar of one call. Leaving the `with` block stops its work.

    `job` is called with a chunk and a stop flag. Threads share that flag, and so stop within a
    step. Other processes get the job as a pickle, and no flag. `total` counts the chunks.
    """

    def __init__(
        self, job: Job, workers: Workers, progress: bool | None, total: int | None
    ) -> None:
        self._given = workers
        if isinstance(workers, Executor):
            self._executor = workers
            self._width = _width(workers)
        else:
            self._width = cores() if workers is None else _thread_count(workers)
            self._executor = ThreadPoolExecutor(self._width, "bmclib")
        self._bar = _progress_bar(progress, total)
        self._stop = np.zeros(1, np.int8)
        self._pending = deque[Future[Any]]()
        if isinstance(self._executor, ThreadPoolExecutor):
            self._task = partial(_run, job, self._stop)
            self._seconds = _THREAD_TASK_SECONDS
        else:
            self._task = partial(_run_sent, Pickler.dumps(job))
            self._seconds = _TASK_SECONDS

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *_: object) -> None:
        self._stop[0] = 1
        for future in self._pending:
            future.cancel()
        if self._executor is not self._given:
            self._executor.shutdown()
        self._bar.close()

    def map(
        self, chunks: Iterable[Any], patience: Callable[[], float] = lambda: PATIENCE
    ) -> Iterator[Any]:
        """Results in the order of the chunks.

        How many chunks share a task follows their measured cost, and changes no result. `patience`
        gives the seconds of each spell of waiting, and may raise to give up.
        """
        remaining = iter(chunks)
        batch = 1
        while True:
            while len(self._pending) < _TASKS_IN_FLIGHT * self._width and (
                task := list(itertools.islice(remaining, batch))
            ):
                # Dask gives equal tasks one future, even across runs, so no two may be equal.
                self._pending.append(self._executor.submit(self._task, task, uuid.uuid4().hex))
            if not self._pending:
                return
            results, seconds = self._result(self._pending[0], patience)
            self._pending.popleft()
            growth = min(self._seconds / seconds, _BATCH_GROWTH)
            batch = max(1, int(len(results) * growth))
            self._bar.update(len(results))
            yield from results

    def _result(self, future: Future[Any], patience: Callable[[], float]) -> Any:
        """Wait in short spells, so that an idle cluster is noticed."""
        while not wait([future], patience()).done:
            self._bar.update(0)
            if _dask_threads(self._executor) == 0:
                warn("no worker is connected to the Dask scheduler; waiting for one", UserWarning)
        return future.result()


def _run(job: Job, stop: np.ndarray, chunks: list[Any], name: str) -> tuple[list[Any], float]:
    """One task: its chunks' results, and its seconds. `name` only makes the task unique."""
    began = time.perf_counter()
    return [job(chunk, stop) for chunk in chunks], time.perf_counter() - began + 1e-9


def _run_sent(packed: bytes, chunks: list[Any], name: str) -> tuple[list[Any], float]:
    return _run(_unpack(packed), NEVER, chunks, name)


_unpack = functools.lru_cache(maxsize=8)(pickle.loads)  # so that a worker compiles a job once


def _thread_count(workers: object) -> int:
    try:
        return count("workers", workers, _MAX_THREADS)
    except TypeError:
        raise TypeError(
            "workers must be None, a number of threads or an Executor (for Dask, "
            f"client.get_executor()), not {workers!r:.60}"
        ) from None


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dask_threads(executor: Executor) -> int | None:
    """The threads that a Dask executor has connected. None for any other executor."""
    client: Any = getattr(executor, "_client", None)
    return sum(client.nthreads().values()) if hasattr(client, "nthreads") else None


def _width(executor: Executor) -> int:
    """How many tasks an executor runs at once. The interface does not say, so this may guess."""
    threads = _dask_threads(executor)  # its workers may still be queueing
    return getattr(executor, "_max_workers", 32) if threads is None else max(threads, 4)


class _Bar(tqdm):
    monitor_interval = 0  # no helper thread to outlive the run


def _progress_bar(progress: bool | None, total: int | None) -> tqdm:
    """By default it shows only in a long run, and only if someone is there to see it."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be None, True or False, not {progress!r:.60}")
    return _Bar(
        total=total,
        desc="bmclib",
        unit=" chunks",
        disable=not (watched() if progress is None else progress),
        delay=0 if progress else _LONG_RUN,
        leave=bool(progress),
    )


def watched() -> bool:
    """Whether this is a terminal, or a notebook in which a person could answer a prompt."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    if kernel is not None:  # papermill and nbval allow no prompts
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()
