"""Formulas and compiled code among threads, and under the garbage collector."""

import gc
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bmclib as bmc
from bmclib.checks import read_key
from bmclib.solver.model.build import build_model
from bmclib.solver.sampling import walker
from bmclib.solver.sampling.time_grid import TimeGrid
from bmclib.solver.symbolic import compiler, expression


@pytest.fixture
def eager_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


def test_threads_share_one_node_for_each_coordinate(eager_threads):
    gate = threading.Barrier(4)

    def coordinates(_):
        gate.wait()
        return [expression.coordinate(axis) for axis in range(100, 30_000)]

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(coordinates, range(4))
    assert others == [first] * 3


def test_code_in_a_cycle_is_freed_before_its_context(monkeypatch):
    closed = []
    for kind in (compiler.binding.ExecutionEngine, compiler.binding.ContextRef):

        def dispose(self, usual=kind._dispose):
            closed.append(type(self).__name__)
            usual(self)

        monkeypatch.setattr(kind, "_dispose", dispose)
    gc.collect()
    closed.clear()
    cycle = [compiler.compiled.__wrapped__((compiler.Instruction("time"),))]
    cycle.append(cycle)
    del cycle
    gc.collect()
    assert closed == ["ExecutionEngine", "ContextRef"]


def test_a_walk_holds_its_loops_though_another_thread_replaces_them(monkeypatch):
    walls = bmc.Robin(lambda x: 1 + x)
    model = build_model(bmc.Problem(1, 1, (0, 1), walls=walls), "backward", 1)
    loops, engine = [weakref.ref(loop) for loop in model.dynamics.program.loops], walker.walk

    def replaced_midway(*arguments):
        for name in ("_step_loop", "program"):  # as the loser of a race in `cached_property` does
            del vars(model.dynamics)[name]
        assert len(loops) == 4 and all(loop() for loop in loops)
        return engine(*arguments)

    monkeypatch.setattr(walker, "walk", replaced_midway)
    paths = walker.Walker(model, read_key(0), backward=True)
    ends = paths.walk(TimeGrid.with_steps(1, 100), np.zeros((1, 9)), np.arange(9))
    assert (ends.weight < 1).all()
