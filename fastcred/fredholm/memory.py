"""Refuse a job before it runs out of memory."""

from fastcred.support import capacity
from fastcred.support.errors import DataError

_ALWAYS_FITS = 1 << 26


def check_memory(floats: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more float64 numbers than there is room for."""
    needed = 8 * floats
    if needed > _ALWAYS_FITS and needed > (free := capacity.memory_bytes()):
        raise DataError(f"{job} needs {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}")
