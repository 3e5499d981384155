"""Build and run dask graphs, on the active client if there is one and on local threads if not."""

import os
import pickle
import shutil
import sys
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import dask
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.callbacks import Callback

from fastcred.core.passes import merge_all
from fastcred.panel.cluster.readiness import check_cluster, warn_of_no_workers
from fastcred.support import capacity
from fastcred.support.errors import DataError
from fastcred.support.progress import activity, on_terminal
from fastcred.support.threads import inside_dask_task, serial

#: A `dask.delayed` value.
Lazy = Any
_FAN_IN = 8
_SECONDS_BETWEEN_CHECKS = 3.0


def task(function: Callable[..., Any], *inputs: Lazy) -> Lazy:
    """A lazy call. Settings go in a `partial`, where dask does not search them for lazy values."""
    name = getattr(getattr(function, "func", function), "__name__", "task").strip("_")
    return dask.delayed(partial(_call, function), name=name, traverse=False)(
        *inputs, dask_key_name=f"{name}-{uuid.uuid4().hex}"
    )


def _call(function: Callable[..., Any], *inputs: Any) -> Any:
    try:
        with serial():  # dask has a task on every core already
            return function(*inputs)
    except FileNotFoundError as error:
        if error.filename is None or not inside_dask_task():
            raise
        import distributed

        raise DataError(
            f"The dask worker at {distributed.get_worker().address} cannot see {error.filename}. Keep the input and "
            "the output where all machines have them under the same path, or in a store such as s3://."
        ) from None


def literal(value: Any) -> Lazy:
    return task(partial(_piece, value))


def _piece(value: Any) -> Any:
    return value


def _scheduler() -> Any:
    """The one that the user chose, if any. To look for a client, dask would make the slow import of `distributed`."""
    return dask.base.get_scheduler() if "distributed" in sys.modules or dask.config.get("scheduler", None) else None


def active_client() -> Any:
    owner = None if inside_dask_task() else getattr(_scheduler(), "__self__", None)
    return owner if hasattr(owner, "persist") else None


def memory_for_tasks() -> int:
    """In bytes. A worker with no limit counts for nothing, since what it has is not known."""
    if (client := active_client()) is None:
        return capacity.memory_bytes()
    # Dask describes only the first few workers.
    workers = client.scheduler_info().get("workers", {}).values()
    return min((worker.get("memory_limit") or 0 for worker in workers), default=0) * len(client.nthreads())


def runs_here() -> bool:
    """Whether tasks run on this machine, and so share its temporary folder."""
    local = (None, dask.local.get_sync, dask.threaded.get, dask.multiprocessing.get)
    return inside_dask_task() or _scheduler() in local


def merge_in_tree(summaries: Sequence[Lazy], description: str) -> Any:
    """Compute and merge summaries where they are, so that only one comes back."""
    level = list(summaries)
    while len(level) > 1:
        level = [task(_merge, *level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)]
    return _compute(level[0], summaries, description)


def gather(values: Sequence[Lazy], description: str) -> list[Any]:
    """Compute small values, and bring them all here."""
    return _compute(dask.delayed(list(values)), values, description)


def _compute(result: Lazy, inputs: Sequence[Lazy], description: str) -> Any:
    client = active_client()
    with activity(description) as advance:
        if client is None:
            return _compute_here([result], advance)[0]
        check_cluster(client)
        root, *futures = client.compute([result, *(inputs if on_terminal() else ())])
        try:
            _wait(client, root, futures, advance)
            check_cluster(client)  # a worker that joined meanwhile may have done some of the work, or failed at it
            return root.result()
        except BaseException:
            client.cancel([root, *futures])
            raise


def _wait(client: Any, root: Any, watched: Sequence[Any], advance: Callable[[int, int], None]) -> None:
    checked, told = time.monotonic(), False
    while not root.done():
        if watched:
            advance(sum(future.done() for future in watched), len(watched))
        with suppress(TimeoutError, CancelledError):
            root.exception(timeout=0.05 if watched else _SECONDS_BETWEEN_CHECKS)
        if time.monotonic() - checked >= _SECONDS_BETWEEN_CHECKS and not root.done():
            checked = time.monotonic()
            if not check_cluster(client) and not told:
                warn_of_no_workers(client)
                told = True


def _merge(*summaries: Any) -> Any:
    return merge_all(summaries)


def keep(values: Sequence[Lazy], description: str, *, fits_in_memory: bool) -> list[Lazy]:
    """Compute once for many passes. Workers move what they cannot hold to disk; with none, we do."""
    client = active_client()
    if client is not None:
        check_cluster(client)
        return list(client.persist(list(values)))
    with activity(description) as advance:
        if fits_in_memory:
            return [literal(value) for value in _compute_here(values, advance)]
        shelf = _SpillFolder()
        paths = _compute_here([task(shelf.put, value) for value in values], advance)
        return [task(partial(shelf.get, path)) for path in paths]


def still_kept(values: Sequence[Lazy]) -> bool:
    """A restart of the cluster drops what was kept. A lost worker does not: its share is computed again."""
    if active_client() is None:
        return True
    import distributed

    return not any(future.cancelled() for future in distributed.futures_of(values))


def make_temporary_directory() -> str | None:
    """Dask's workers create theirs, but its shuffle through files expects it to be there."""
    if not (folder := dask.config.get("temporary-directory", None)):
        return None
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise DataError(f"Dask's temporary-directory {folder} cannot be made: {error.strerror}. Set another.") from None
    return str(folder)


def _compute_here(values: Sequence[Lazy], advance: Callable[[int, int], None]) -> Any:
    if inside_dask_task():  # waiting for other tasks while holding a worker's thread can deadlock
        return dask.compute(*values, scheduler="sync")
    scheduler = _scheduler() or dask.threaded.get
    if not on_terminal():
        return dask.compute(*values, scheduler=scheduler)

    def count(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        advance(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))

    with Callback(posttask=count):
        return dask.compute(*values, scheduler=scheduler)


class _SpillFolder:
    """A private folder that lasts as long as any graph that reads from it."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="fastcred-", dir=make_temporary_directory())
        weakref.finalize(self, _remove, self.folder, os.getpid())

    def put(self, value: Any) -> str:
        path = os.path.join(self.folder, uuid.uuid4().hex)
        with open(path, "wb") as file:
            pickle.dump(value, file, protocol=5)
        return path

    def get(self, path: str) -> Any:
        with open(path, "rb") as file:
            return pickle.load(file)


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not take it from its parent
        shutil.rmtree(folder, ignore_errors=True)
