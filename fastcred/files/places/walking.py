"""Search local folders. Python's `glob` will not do: it hides errors, and reads a linked folder many times."""

import fnmatch
import glob
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fastcred.support.errors import DataError


def walk(root: str) -> Iterator[str]:
    """A folder and all below it, but for hidden names. Each is searched once, whatever links lead to it."""
    real_root = os.path.join(os.path.realpath(root), "")
    waiting, seen = deque([root]), set[str]()
    while waiting:
        folder = waiting.popleft()
        real = os.path.join(os.path.realpath(folder), "")
        if real in seen or (seen and real_root.startswith(real)):  # a link upwards would bring in other tables
            continue
        seen.add(real)
        yield folder
        for path in _inside(folder, "*"):
            if not os.path.isdir(path):
                yield path
            else:
                # Links wait, so that a folder is found under its own name, which may give a column.
                waiting.append(path) if os.path.islink(path) else waiting.appendleft(path)


def expand(root: str, pattern: Sequence[str]) -> list[str]:
    """What matches the parts of a glob, below `root`."""
    found = [root]
    for part in pattern:
        folders = [path for path in found if os.path.isdir(path)]
        if part == "**":
            found = [path for folder in folders for path in walk(folder)]
        elif glob.escape(part) != part:
            found = [path for folder in folders for path in _inside(folder, part)]
        else:
            found = [path for folder in folders if _is_there(path := os.path.join(folder, part))]
    return found


def _inside(folder: str, pattern: str) -> list[str]:
    with _refusal(folder):
        names = sorted(fnmatch.filter(os.listdir(folder), pattern))
    shown = (name for name in names if (name[0] != "." or pattern[0] == ".") and name != "lost+found")
    return [path for name in shown if _is_there(path := os.path.join(folder, name))]


def _is_there(path: str) -> bool:
    with _refusal(path):
        try:
            os.stat(path)
        except FileNotFoundError:
            if os.path.islink(path):
                raise DataError(
                    f"{path} is a link to {os.readlink(path)}, which is not there, so rows may be missing. "
                    "Restore what it points to, or remove the link."
                ) from None
            return False
    return True


@contextmanager
def _refusal(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"{path} cannot be read ({error.strerror}), so rows may be missing. Make it readable, or move it away."
        ) from None
