"""The error and the warning that users meet."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_NO_CODE = "other"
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

    Its `code` is a short name that never changes, such as "unseen-label". The manual's page on jobs lists them.

    Examples
    --------
    >>> import fastcred as fc
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fc.FastcredWarning):  # stop a batch job at any of them
    ...     fit = fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion()))
    """

    code: str = _NO_CODE

    @classmethod
    def _of(cls, note: str) -> "FastcredWarning":
        warning = cls(str(note))
        warning.code = code_of(note)
        return warning


class Note(str):
    """The text of a warning that is given later or elsewhere, with its code. Pickling keeps the code."""

    code: str

    def __new__(cls, code: str, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Note, (self.code, str(self))


def coded(code: str, *texts: str) -> list[str]:
    """These texts as notes, to add to a list of them."""
    return [Note(code, text) for text in texts]


def code_of(note: str) -> str:
    """Plain text has no code of its own. A model from another package may give such notes."""
    return getattr(note, "code", _NO_CODE)


def warn(code: str, message: str) -> None:
    """Issue a `FastcredWarning` that points at the user's own line. Each code has a row in docs/jobs.md."""
    collector = getattr(_this_thread, "collector", None)
    if collector is not None:
        collector.append(Note(code, message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(FastcredWarning._of(Note(code, message)), stacklevel=level)


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        warn(code_of(note), note)


def once() -> Callable[[Hashable, str], None]:
    """A way to warn once for each key, whichever thread meets it first."""
    said: dict[Hashable, object] = {}

    def tell(key: Hashable, message: str) -> None:
        mine = object()
        if said.setdefault(key, mine) is mine:
            warn_of([message])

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
