"""Share serial kernels among threads, without oversubscribing the cores."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_HEAVY_SECONDS = 0.01

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def thread_count() -> int:
    """How many threads a job that starts here may use: one inside any worker, else every core."""
    if getattr(_this_thread, "serial", False) or inside_dask_task():
        return 1
    return _allowed_threads()


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item on the shared threads. Results keep the items' order."""
    return list(stream_threads(function, items))


def map_threads_if_heavy(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """As `map_threads`, if the first two items each take long. Short ones are mostly Python, which threads slow."""
    results = []
    for item in items[:2]:
        start = time.thread_time()
        results.append(function(item))
        if time.thread_time() - start < _HEAVY_SECONDS:
            return results + list(map(function, items[len(results) :]))
    return results + map_threads(function, items[2:])


def stream_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map_threads`, but hand over each result as soon as its turn comes."""
    work = list(items)
    if len(work) < 2 or (threads := thread_count()) == 1:
        return map(function, work)
    return _pool(os.getpid(), threads).map(function, work)


def stream_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `stream_threads`, for large results: only a few for each thread are made before they are wanted."""
    if (threads := thread_count()) == 1 or (isinstance(items, Sized) and len(items) < 2):
        yield from map(function, items)
        return
    started: deque[Future[Result]] = deque()
    for item in items:
        started.append(_pool(os.getpid(), threads).submit(function, item))
        if len(started) > 2 * threads:
            yield started.popleft().result()
    while started:
        yield started.popleft().result()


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


def taking_turns(needed: bool) -> AbstractContextManager[object]:
    """For many small steps. Two threads that hand over the GIL at each little kernel are slower than one alone."""
    return _turn(os.getpid()) if needed else nullcontext()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Its idle threads spin, and would take the cores from ours."""
    with _blas_lock:
        # The limit is for the whole process, so the first caller in sets it and the last one out lifts it.
        _blas_limits.append(None if _blas_limits else _blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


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
    pool = ThreadPoolExecutor(threads, "fastcred", initializer=lambda: setattr(_this_thread, "serial", True))
    # Ctrl-C between the first thread's start and its registration would hang the exit. It lands on no other thread.
    with ThreadPoolExecutor(1) as starter:
        starter.submit(pool.submit, int)
    return pool


@cache
def _turn(process: int) -> AbstractContextManager[object]:
    """Keyed by process, since a fork may copy it while another thread holds it."""
    return threading.RLock()
