"""Make worker processes on this machine quick to start."""

import multiprocessing.forkserver
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@contextmanager
def prepared_for_workers() -> Iterator[None]:
    """On Linux one process makes the workers' imports, while we make ours, and they are forked from it."""
    forking = sys.platform == "linux"
    if forking:
        with _environment(_ONE_THREAD | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}):
            multiprocessing.forkserver.set_forkserver_preload(["fastcred.cli.worker_imports"])
            multiprocessing.forkserver.ensure_running()
    import dask

    import fastcred.cli.worker_imports  # noqa: F401  (we need them too, and would otherwise only wait)

    settings: dict[str, Any] = {"distributed.worker.profile.enabled": False}  # there is no dashboard to show it
    if forking:
        settings["distributed.worker.multiprocessing-method"] = "forkserver"
    with dask.config.set(settings):
        yield


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)
