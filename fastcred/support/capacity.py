"""How much memory this process may count on."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> int:
    """The free memory, or a container's limit if that is less. Dask's own answer takes long to import."""
    import psutil

    return _within_container(psutil.virtual_memory().available)


def has_room_for(size: int) -> bool:
    """Memory that not even caches use is quick to ask for, and mostly settles it."""
    with suppress(AttributeError, ValueError, OSError):
        if size <= _within_container(os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
            return True
    return size <= memory_bytes()


def _within_container(free: int) -> int:
    limits = [int(free)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
