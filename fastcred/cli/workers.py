"""Make worker processes on this machine quick to start."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@cache
def start_importing() -> bool:
    """On Linux one process makes the workers' imports, while we make ours. Return whether they are forked from it."""
    if sys.platform != "linux":
        return False
    import multiprocessing.forkserver

    with deaf_to_ctrl_c(), environment(_ONE_THREAD | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}):
        multiprocessing.forkserver.set_forkserver_preload(["fastcred.cli.worker_imports"])
        multiprocessing.forkserver.ensure_running()
    return True


@contextmanager
def prepared_for_workers() -> Iterator[None]:
    forking = start_importing()
    import dask
    import distributed.nanny  # noqa: F401

    import fastcred.panel.cluster.lazy  # noqa: F401  (we need it later, and would now only wait)

    settings: dict[str, Any] = {"distributed.worker.profile.enabled": False}  # there is no dashboard to show it
    if forking:
        settings["distributed.worker.multiprocessing-method"] = "forkserver"
    with dask.config.set(settings):
        yield


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here stay deaf to it, so that it reaches us alone and we stop them in good order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
