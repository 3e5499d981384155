"""Numba's cache saves time, and nothing that befalls it stops a run or changes a result."""

import errno
import inspect
import runpy
import sys
import types
from functools import partialmethod

import numba
import pytest
from numba.core import caching
from numba.core.caching import Cache, IndexDataCacheFile

from fastcred_kernels.compiler import disk_cache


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
    monkeypatch.setattr(disk_cache, "__file__", str(tmp_path / "kernels" / "compiler" / "disk_cache.py"))
    monkeypatch.setattr(disk_cache, "_sources_stamp", disk_cache._sources_stamp.__wrapped__)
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


def import_anew(patch):
    patch.setattr("fastcred_kernels.compiler.disk_cache", disk_cache)  # so that it is put back
    patch.delitem(sys.modules, disk_cache.__name__)


def rename(patch, owner, name):
    patch.setattr(owner, f"new_{name}", getattr(owner, name), raising=False)
    patch.delattr(owner, name)


def add_an_argument(patch, owner, name):
    patch.setattr(owner, name, lambda self, *arguments, added: None)


def rename_a_field(patch, owner, name):
    construct = owner.__init__

    def construct_anew(self, *arguments, **keywords):
        construct(self, *arguments, **keywords)
        vars(self)[f"new_{name}"] = vars(self).pop(name)

    patch.setattr(owner, "__init__", construct_anew)


def make_a_function(patch, owner, name):
    patch.setattr(owner, name, lambda: None)


def remove_a_module(patch, _, name):
    patch.setitem(sys.modules, name, None)


@pytest.mark.parametrize(
    ("change", "owner", "name"),
    [
        (remove_a_module, None, "numba.core.caching"),
        (rename, caching, "FunctionCache"),
        (rename, caching, "IndexDataCacheFile"),
        (make_a_function, caching, "FunctionCache"),
        (add_an_argument, Cache, "__init__"),
        (add_an_argument, IndexDataCacheFile, "__init__"),
        (rename_a_field, Cache, "_impl"),
        (rename_a_field, Cache, "_cache_file"),
        (rename_a_field, IndexDataCacheFile, "_source_stamp"),
        (rename, Cache, "_load_overload"),
        (rename, IndexDataCacheFile, "_dump"),
        *((change, Cache, "save_overload") for change in (rename, add_an_argument)),
        *((change, IndexDataCacheFile, name) for change in (rename, add_an_argument) for name in ("load", "save")),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_kernels_compile_plainly_when_numba_changes_its_private_classes(start, monkeypatch, change, owner, name):
    assert start() == (20, False)  # numba makes its own late imports while it is whole
    import_anew(monkeypatch)
    change(monkeypatch, owner, name)
    assert [start(30), start(30)] == [(300, False), (300, False)]


def test_numba_may_call_the_cache_with_other_arguments(start, monkeypatch):
    assert [start(), start()] == [(20, False), (20, True)]
    for name in ("load_overload", "save_overload"):
        method = getattr(disk_cache.OptionalCache, name)
        monkeypatch.setattr(disk_cache.OptionalCache, name, partialmethod(method, "more", added=True))
    assert start() == (20, False)


def test_a_cache_that_would_go_round_the_checks_is_not_used(start, monkeypatch, tmp_path):
    """A numba that works, but holds its files under another name, would miss a change to a helper."""
    renamed = inspect.getsource(caching).replace("._cache_file", "._files")
    monkeypatch.setitem(sys.modules, caching.__name__, module := types.ModuleType(caching.__name__))
    exec(renamed, vars(module))
    import_anew(monkeypatch)
    assert [start(), start()] == [(20, False), (20, False)]
    assert not list(tmp_path.rglob("*.nbc"))
