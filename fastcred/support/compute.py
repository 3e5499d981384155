"""`pyarrow.compute`, imported on first use. That takes long, and a job on plain numbers never needs it."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    import pyarrow.compute

    return getattr(pyarrow.compute, name)
