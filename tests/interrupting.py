"""Pressing Ctrl-C during a run."""

import signal
import threading
import time

import pytest


def _walking():
    return any(thread.name.startswith("bmclib") for thread in threading.enumerate())


def _interrupt():
    while not _walking():
        time.sleep(0.01)
    time.sleep(0.2)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


def assert_ctrl_c_stops(run):
    """`run` would take hours."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # off in a background job
    threading.Thread(target=_interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        run()
    signal.signal(signal.SIGINT, previous)
    assert not _walking()
