"""Numba's cache saves time, and nothing that befalls it stops a run or changes a result."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from fastcred_kernels import compiler


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Define a kernel as a new process would, and give its result and whether the cache supplied it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "loading.py"

    def run(loading=2):
        text = f"from fastcred_kernels.compiler import kernel\n@kernel\ndef load(x):\n    return x * {loading}\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        kernel = runpy.run_path(str(source), run_name=__name__)["load"]
        return kernel(10), bool(kernel.stats.cache_hits)

    return run


def fill_the_disk(patch, method):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    patch.setattr(IndexDataCacheFile, method, refuse)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:150] + b"\xff" * 40 + data[190:]],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_compiled_afresh_and_replaced(start, suffix, damage, tmp_path):
    assert start() == (20, False)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(20, False), (20, True)]


def test_a_change_to_a_helper_in_another_file_is_not_missed(start, monkeypatch, tmp_path):
    helper = tmp_path / "kernels" / "inner" / "helper.py"
    helper.parent.mkdir(parents=True)
    monkeypatch.setattr(compiler, "__file__", str(tmp_path / "kernels" / "compiler.py"))
    monkeypatch.setattr(compiler, "_sources_stamp", compiler._sources_stamp.__wrapped__)
    for text in ("WIDTH = 1", "WIDTH = 2"):
        helper.write_text(text)
        assert [start(), start()] == [(20, False), (20, True)]


def test_a_full_disk_costs_only_time(start, monkeypatch):
    fill_the_disk(monkeypatch, "_open_for_write")
    assert [start(), start()] == [(20, False), (20, False)]


def test_a_half_written_entry_does_not_bring_back_older_code(start, monkeypatch):
    assert start() == (20, False)
    with monkeypatch.context() as patch:
        fill_the_disk(patch, "_save_data")
        assert start(30) == (300, False)
    assert start(30) == (300, False)
