"""The error and the warning that users meet."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_this_thread = threading.local()


class DataError(ValueError):
    """The input cannot be used. The message names the cause, the place and the remedy.

    Examples
    --------
    >>> import fastcred as fc
    >>> fc.Panel(fc.thyrion(), claims="claim")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fastcred.support.errors.DataError: There is no column 'claim' for the claims. Did you mean 'claims'? ...
    """


class FastcredWarning(UserWarning):
    """The result stands, but something about the data or the fit deserves a look.

    Examples
    --------
    >>> import fastcred as fc
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fc.FastcredWarning):  # stop a batch job at any of them
    ...     fit = fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion()))
    """


def warn(message: str) -> None:
    """Issue a `FastcredWarning` that points at the user's own line."""
    collector = getattr(_this_thread, "collector", None)
    if collector is not None:
        collector.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastcredWarning, stacklevel=level)


def once() -> Callable[[Hashable, str], None]:
    """A way to warn once for each key, whichever thread meets it first."""
    said: dict[Hashable, object] = {}

    def tell(key: Hashable, message: str) -> None:
        mine = object()
        if said.setdefault(key, mine) is mine:
            warn(message)

    return tell


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, so that a worker can pass them to the user."""
    before = getattr(_this_thread, "collector", None)
    _this_thread.collector = []
    try:
        yield _this_thread.collector
    finally:
        _this_thread.collector = before
