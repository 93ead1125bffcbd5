"""The same bits from any workers, and a clean stop."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import LORENTZ
from interrupting import assert_ctrl_c_stops
from scipy import stats

import bmclib as bmc
from bmclib.solver.symbolic import compiler

SCALE = 1.0


def initial(x):
    return SCALE * (2 + np.sin(x))


def diffusion(x):
    return SCALE + x * x


def all_methods(workers, n_paths=10_001):
    problem = bmc.Problem(diffusion, initial, (0, 1), loss=lambda x: x, walls=bmc.Absorbing())
    run = {"n_paths": n_paths, "dt": 1e-4, "rng": 1, "workers": workers}
    results = [
        bmc.backward(problem, [0.3, 0.5], 0.02, **run),
        bmc.forward(problem, 0.02, **run),
        bmc.gradient(problem, 0.3, 0.02, **run),
        bmc.exits(problem, 0.1, 0.02, **run).probability(0, "low"),
        bmc.solve(problem, 0.3, 0.02, rtol=0.01, rng=1, workers=workers),
    ]
    return b"".join(np.array([result.value, result.stderr]).tobytes() for result in results)


@pytest.mark.filterwarnings("ignore:a few paths")
@pytest.mark.parametrize("n_paths", [1001, 20_001])
def test_threads(n_paths):
    with ThreadPoolExecutor(2) as own:
        assert len({all_methods(workers, n_paths) for workers in (1, 2, 3, None, own)}) == 1


def test_two_solves_from_two_threads():
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(all_methods, (2, 2))) == {all_methods(1)}


@pytest.mark.skipif(sys.platform != "linux", reason="only there is it safe to fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_solve_in_a_forked_pool_after_one_in_the_parent():
    expected = all_methods(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (
            pool.apply(eval, (f"__import__('sys').modules[{__name__!r}].all_methods(2)",))
            == expected
        )


def test_a_process_pool_sees_the_present_globals(monkeypatch):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        before = all_methods(pool)
        assert before == all_methods(2)
        monkeypatch.setitem(globals(), "SCALE", 2.0)
        assert all_methods(pool) == all_methods(2) != before


def through_python(x):
    return stats.logistic.cdf(x * SCALE + stats.shift) + stats.shift


class Elsewhere:
    def __call__(self, x):
        return stats.logistic.cdf(x) + (multiprocessing.parent_process() is None)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_process_pool_sees_a_changed_module_or_says_that_it_cannot(monkeypatch):
    def value(function, workers):
        problem = bmc.Problem(function, function)
        return bmc.backward(problem, 0, 0.01, n_paths=99, dt=0.005, rng=0, workers=workers).value

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for shift in (0.5, 2.0):
            monkeypatch.setattr(stats, "shift", shift, raising=False)
            for function in (through_python, lambda x: stats.shift + x * x):
                assert value(function, pool) == value(function, 1)
        with pytest.raises(TypeError, match="other values in the workers"):
            value(Elsewhere(), pool)


def test_dask_with_no_worker_says_so_and_keeps_to_max_seconds(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("bmclib.solver.adaptive.tasks.PATIENCE", 1e-3)
    seconds_left = iter([1, 1, 0])  # whatever the clock says
    monkeypatch.setattr("bmclib.solver.adaptive.tasks.Budget.left", lambda _: next(seconds_left))
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options) as idle, pytest.warns(UserWarning) as caught:
        f = bmc.solve(LORENTZ, -0.9, 0.1, max_seconds=20, rng=0, workers=idle.get_executor())
    assert not f.converged and "no worker is connected" in str(caught[0].message)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_dask(client):
    assert all_methods(client.get_executor()) == all_methods(2)

    def compiled():
        return client.run(lambda: compiler.compiled.cache_info().misses)

    problem, before = bmc.Problem(lambda x: 3 + x * x * np.cos(x) ** 2, 1), compiled()
    for seed in range(3):
        bmc.backward(problem, 0, 0.1, n_paths=2e4, rng=seed, workers=client.get_executor())
    assert {count - before[worker] for worker, count in compiled().items()} in ({1}, {0, 1})

    # Equal runs share no task, so the one that gives up cancels nothing of the other's.
    run = {"rtol": 3e-4, "rng": 0, "workers": client.get_executor()}
    with ThreadPoolExecutor(1) as caller:
        patient = caller.submit(bmc.solve, LORENTZ, -0.9, 0.1, **run)
        with pytest.warns(bmc.AccuracyWarning, match="max_seconds"):
            bmc.solve(LORENTZ, -0.9, 0.1, max_seconds=1e-3, **run)
        assert patient.result().converged

    bad = bmc.Problem(lambda x: 1.0 if x < 0.5 else -1.0, 1)
    with pytest.raises(ValueError, match="diffusion is negative"):
        bmc.backward(bad, 0, 1, dt=0.01, workers=client.get_executor(), rng=0)


@pytest.mark.skipif(os.name == "nt", reason="it has no SIGKILL")
def test_dask_with_a_worker_killed_midway(client):
    run, executor = {"n_paths": 2e5, "rng": 0}, client.get_executor()
    victim, submit, sent = next(iter(client.run(os.getpid).values())), executor.submit, []

    def submit_and_kill(*arguments):
        sent.append(submit(*arguments))
        if len(sent) == 8:
            os.kill(victim, signal.SIGKILL)
        return sent[-1]

    executor.submit = submit_and_kill
    f, expected = (bmc.backward(LORENTZ, 0, 0.1, workers=w, **run) for w in (executor, None))
    assert len(sent) > 8 and (f.value, f.stderr) == (expected.value, expected.stderr)


@pytest.mark.skipif(os.name == "nt", reason="it has no signals for one thread")
@pytest.mark.parametrize("options", [{"n_paths": 1e12}, {"n_paths": 1e4, "dt": 1e-9}])
def test_ctrl_c_stops_the_work_and_the_next_call_works(options):
    assert_ctrl_c_stops(lambda: bmc.backward(LORENTZ, 0, 1, rng=0, **options))
    assert bmc.backward(LORENTZ, 0, 0.1, n_paths=100, rng=0).value > 0
