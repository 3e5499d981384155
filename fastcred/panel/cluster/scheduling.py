"""Build and run dask graphs, on the active client if there is one and on local threads if not."""

import os
import pickle
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
from dask.callbacks import Callback

from fastcred.core.passes import merge_all
from fastcred.support.progress import activity, on_terminal
from fastcred.support.threads import inside_dask_task, serial

#: A `dask.delayed` value.
Lazy = Any
_FAN_IN = 8


def task(function: Callable[..., Any], *inputs: Lazy) -> Lazy:
    """A lazy call. Settings go in a `partial`, where dask does not search them for lazy values."""
    name = getattr(getattr(function, "func", function), "__name__", "task").strip("_")
    return dask.delayed(partial(_call, function), name=name, traverse=False)(
        *inputs, dask_key_name=f"{name}-{uuid.uuid4().hex}"
    )


def _call(function: Callable[..., Any], *inputs: Any) -> Any:
    with serial():  # dask has a task on every core already
        return function(*inputs)


def literal(value: Any) -> Lazy:
    return task(partial(_piece, value))


def _piece(value: Any) -> Any:
    return value


def active_client() -> Any:
    owner = None if inside_dask_task() else getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "persist") else None


def merge_in_tree(summaries: Sequence[Lazy], description: str) -> Any:
    """Compute and merge summaries where they are, so that only one comes back."""
    level = list(summaries)
    while len(level) > 1:
        level = [task(_merge, *level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)]
    client = active_client()
    with activity(description) as advance:
        if client is None:
            return _compute_here(level, advance)[0]
        watched = summaries if on_terminal() else []
        root, *futures = client.compute([*level, *watched])
        try:
            while watched and not root.done():
                advance(sum(future.done() for future in futures), len(futures))
                time.sleep(0.05)
            return root.result()
        except BaseException:
            client.cancel([root, *futures])
            raise


def _merge(*summaries: Any) -> Any:
    return merge_all(summaries)


def keep(values: Sequence[Lazy], description: str, *, fits_in_memory: bool) -> list[Lazy]:
    """Compute once for many passes. Workers move what they cannot hold to disk; with none, we do."""
    client = active_client()
    if client is not None:
        return list(client.persist(list(values)))
    with activity(description) as advance:
        if fits_in_memory:
            return [literal(value) for value in _compute_here(values, advance)]
        shelf = _SpillFolder()
        paths = _compute_here([task(shelf.put, value) for value in values], advance)
        return [task(partial(shelf.get, path)) for path in paths]


def _compute_here(values: Sequence[Lazy], advance: Callable[[int, int], None]) -> Any:
    if inside_dask_task():  # waiting for other tasks while holding a worker's thread can deadlock
        return dask.compute(*values, scheduler="sync")
    if not on_terminal():
        return dask.compute(*values)

    def count(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        advance(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))

    with Callback(posttask=count):
        return dask.compute(*values)


class _SpillFolder:
    """A private folder that lasts as long as any graph that reads from it."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="fastcred-", dir=dask.config.get("temporary-directory", None))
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
