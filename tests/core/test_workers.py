"""The same bits from any workers, bounded memory, and a clean stop."""

import abc
import contextlib
import dataclasses
import multiprocessing
import os
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from interrupting import assert_ctrl_c_stops

import bmclib as bmc
from bmclib.workers import WorkerPool

LORENTZ = bmc.lorentz.walk()
SCALE = 1.0


class Settings:
    centre = 0.0


@dataclasses.dataclass(frozen=True, slots=True)
class Bump(abc.ABC):
    width: float

    def __call__(self, x):
        return SCALE * np.exp(-((x - Settings.centre) ** 2) / self.width)


def spread(dt):
    return np.sqrt(SCALE * dt)


def step(x, dt, zeta):
    return x + zeta * spread(dt)


def both_methods(workers):
    walk = bmc.Walk(step, Bump(0.5), (-1, 1))
    run = {"dt": 1e-3, "n_paths": 40_001, "rng": 1, "workers": workers}
    results = [walk.backward([0.3, 0.5], [[0.1], [0.2]], **run)]
    results += [
        walk.forward(0.1, launch=launch, **run) for launch in ("uniform", "even", "initial")
    ]
    return b"".join(np.array([result.value, result.stderr]).tobytes() for result in results)


def test_threads():
    with ThreadPoolExecutor(2) as own:
        assert len({both_methods(workers) for workers in (1, 2, 3, None, own)}) == 1


def test_a_brief_run_in_the_callers_thread_has_the_same_bits():
    here, there = (
        LORENTZ.backward(0, 0.1, dt=0.01, n_paths=2e4, rng=0, workers=w) for w in (None, 2)
    )
    assert (here.value, here.stderr) == (there.value, there.stderr)


def test_processes_see_the_present_globals_and_class_attributes(monkeypatch):
    seen = set()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for scale, centre in (1.0, 0.0), (1.0, 0.5), (2.0, 0.5):
            monkeypatch.setitem(globals(), "SCALE", scale)
            monkeypatch.setattr(Settings, "centre", centre)
            seen.add(found := both_methods(pool))
            assert found == both_methods(2)
    assert len(seen) == 3


@pytest.mark.parametrize("method", ["backward", "forward"])
def test_memory_does_not_grow_with_the_paths(method):
    def peak(n_paths):
        place = (0,) if method == "backward" else ()
        with contextlib.ExitStack() as stack:
            tracemalloc.start()
            stack.callback(tracemalloc.stop)
            getattr(LORENTZ, method)(*place, 0.1, dt=0.1, n_paths=n_paths, rng=0, workers=1)
            return tracemalloc.get_traced_memory()[1]

    peak(100)  # compiles
    assert peak(2**24) < 1.5 * peak(2**18) < 2**24


def test_only_a_bounded_number_of_tasks_are_in_flight():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *args):
            self.submitted += 1
            return super().submit(*args)

    with Counting(2) as pool, WorkerPool(lambda chunk, stop: chunk, pool, False, None) as workers:
        assert next(workers.map(range(10**12))) == 0
        assert pool.submitted <= 6


@pytest.mark.skipif(os.name == "nt", reason="it has no signals for one thread")
@pytest.mark.parametrize("options", [{"n_paths": 1e12, "dt": 1e-4}, {"n_paths": 200, "dt": 1e-9}])
def test_ctrl_c_stops_the_work_and_the_next_call_works(options):
    assert_ctrl_c_stops(lambda: LORENTZ.backward(0, 1, rng=0, **options))
    assert LORENTZ.backward(0, 0.1, dt=0.01, rng=0).value > 0


@pytest.mark.parametrize(
    "progress, terminal, shown",
    [(True, False, True), (None, True, True), (None, False, False), (False, True, False)],
)
def test_the_bar_shows_when_asked_or_watched(progress, terminal, shown, capsys, monkeypatch):
    monkeypatch.setattr("bmclib.workers._LONG_RUN", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    LORENTZ.backward(0, 0.1, dt=1e-4, n_paths=2000, progress=progress, rng=0)
    assert ("bmclib" in capsys.readouterr().err) == shown
