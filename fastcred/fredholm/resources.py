"""Memory and BLAS threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from fastcred.engine import capacity
from fastcred.errors import DataError

_ALWAYS_FITS = 1 << 26
_lock = threading.Lock()
_limits: list[Any] = []


def check_memory(floats: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more float64 numbers than there is room for."""
    needed = 8 * floats
    if needed > _ALWAYS_FITS and needed > (free := capacity.memory_bytes()):
        raise DataError(f"{job} needs {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Its idle threads spin, and would take the cores from ours."""
    with _lock:
        # The limit is for the whole process, so the first caller in sets it and the last one out lifts it.
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


@cache
def _controller() -> Any:
    return ThreadpoolController()
