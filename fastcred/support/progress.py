"""Show long work on a terminal, and nothing in logs and pipes."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE_SECONDS = 0.5
_shown: list[Any] = []


def on_terminal() -> bool:
    watching = threading.current_thread() is threading.main_thread() and sys.stderr is not None
    return watching and sys.stderr.isatty()


@contextmanager
def activity(description: str) -> Iterator[Callable[[int, int], None]]:
    """A line for work that lasts. The caller may say how many steps are done, and of how many."""
    if not on_terminal():
        yield lambda done, total: None
        return
    with _display() as progress:
        task = progress.add_task(description, total=None)
        try:
            yield lambda done, total: progress.update(task, completed=done, total=total)
        finally:
            progress.remove_task(task)


@contextmanager
def _display() -> Iterator[Any]:
    """The one live display, which nested activities share."""
    if _shown:
        yield _shown[0]
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    starter = threading.Timer(_PATIENCE_SECONDS, progress.start)
    _shown.append(progress)
    starter.start()
    try:
        yield progress
    finally:
        starter.cancel()
        starter.join()
        _shown.clear()
        if progress.live.is_started:
            progress.stop()
