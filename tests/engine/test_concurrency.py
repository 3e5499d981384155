import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastcred as fc
import fastcred_kernels
from fastcred.support import threads
from fastcred.support.caching import cached_property
from fastcred.support.threads import thread_count


def price(seed):
    panel = fc.Panel(fc.simulate(contracts=60_000, weighted=True, seed=seed))
    return fc.OptimalSemilinear().fit(panel).predict(panel)["premium"].to_numpy()


def test_several_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(price, [0, 1, 0, 1])), [price(0), price(1)] * 2)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system does not fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("setting", "count"), [("", 1), ("2", 2)])
def test_after_a_fork(setting, count, monkeypatch):
    monkeypatch.setenv("FASTCRED_THREADS", setting)
    expected = price(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_allclose(pool.apply_async(price, [0]).get(60), expected, rtol=1e-12)
        assert pool.apply(thread_count) == count


@pytest.mark.parametrize(("heavy_from", "on_this_thread"), [(-1, 2), (1e9, 6)])
def test_only_heavy_work_is_shared_among_threads(monkeypatch, heavy_from, on_this_thread):
    monkeypatch.setenv("FASTCRED_THREADS", "2")
    monkeypatch.setattr(threads, "_HEAVY_SECONDS", heavy_from)
    items, places = zip(
        *threads.map_threads_if_heavy(lambda item: (item, threading.get_ident()), range(6)), strict=True
    )
    assert items == tuple(range(6)) and places.count(threading.get_ident()) == on_this_thread


def test_threads_do_not_queue_for_a_cached_property():
    both_inside = threading.Barrier(2)

    class Slow:
        @cached_property
        def place(self):
            return both_inside.wait(30)

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda own: own.place, [Slow(), Slow()])) == [0, 1]


def test_fits_pickle_small():
    panel = fc.Panel(fc.simulate(contracts=60_000))
    fit = fc.OptimalSemilinear().fit(panel)
    assert len(pickle.dumps(fit)) < 20_000
    assert pickle.loads(pickle.dumps(fit)).predict(panel).equals(fit.predict(panel))


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in a folder's place stops even root, whom permissions would not.
    copy = shutil.copytree(
        Path(fastcred_kernels.__file__).parent,
        tmp_path / "fastcred_kernels",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (copy / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    program = (
        "import numpy, fastcred_kernels.ids as k\n"
        "print(k.__file__, k.scan_keys(numpy.array([3, 1, 1])), k.scan_keys.stats.cache_path)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == f"{copy / 'ids.py'} (1, 1, 1, 3) None"


def test_kernels_are_bounds_checked_here():
    from fastcred_kernels.grouping import count_buckets

    with pytest.raises(IndexError):
        count_buckets(np.array([5]), 0, np.zeros(2, np.int64))
