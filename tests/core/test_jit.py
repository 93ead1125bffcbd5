"""A cache only saves time, so nothing that is wrong with it may stop a call."""

import importlib.util
import sys
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def double(tmp_path):
    """Call it for the same cached function as a new process would see it."""
    source = tmp_path / "doubling.py"
    source.write_text("from bmclib.jit import cached\n@cached\ndef double(x): return 2 * x\n")

    def afresh():
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sys.modules, "doubling", module)
            spec.loader.exec_module(module)
            assert module.double(2.0) == 4
        return module.double

    return afresh


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:40], lambda data: data[::-1]]
)
def test_a_damaged_cache_is_made_anew(double, pattern, damage):
    (file,) = Path(double().stats.cache_path).glob(f"doubling{pattern}")
    file.write_bytes(damage(file.read_bytes()))
    assert not double().stats.cache_hits and double().stats.cache_hits


def test_a_full_disk_stops_nothing(double, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert not double().stats.cache_hits and not double().stats.cache_hits
