"""Share serial kernels among threads, without oversubscribing the cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


def thread_count() -> int:
    """How many threads a job that starts here may use: one inside any worker, else every core."""
    if getattr(_this_thread, "serial", False) or inside_dask_task():
        return 1
    return _allowed_threads()


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item on the shared threads. Results keep the items' order."""
    return list(stream_threads(function, items))


def stream_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map_threads`, but hand over each result as soon as its turn comes."""
    work = list(items)
    threads = thread_count()
    if len(work) < 2 or threads == 1:
        return map(function, work)
    return _pool(os.getpid(), threads).map(function, work)


def split_evenly(size: int, smallest: int = 1 << 16) -> list[tuple[int, int]]:
    """Cut range(size) into a (start, stop) for each thread, none much below `smallest`."""
    parts = max(1, min(thread_count(), size // smallest))
    return [(size * part // parts, size * (part + 1) // parts) for part in range(parts)]


@contextmanager
def serial() -> Iterator[None]:
    """Keep this thread's work on this thread, because something else already fills the cores."""
    before = getattr(_this_thread, "serial", False)
    _this_thread.serial = True
    try:
        yield
    finally:
        _this_thread.serial = before


def _allowed_threads() -> int:
    setting = os.environ.get("FASTCRED_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"FASTCRED_THREADS is {setting!r}. Set it to a whole number from 1 up.")
        return int(setting)
    processes = sys.modules.get("multiprocessing")
    if processes is not None and processes.parent_process() is not None:
        return 1  # its sibling processes have the other cores
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def inside_dask_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool for all callers. It is keyed by process because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, "fastcred", initializer=lambda: setattr(_this_thread, "serial", True))
