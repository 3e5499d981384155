"""Files and folders on this machine."""

import errno
import glob
import os
import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, Self

import pyarrow as pa

from fastcred.files.places.place import Place
from fastcred.files.places.publishing import published_together
from fastcred.files.places.walking import expand, walk
from fastcred.support.errors import DataError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: The disk takes a large file while it is being written, which leaves little to wait for at the end.
_SECONDS_BETWEEN_FLUSHES = 0.01


@dataclass(frozen=True, repr=False)
class LocalPlace(Place):
    is_local = True
    path: str
    #: As the user wrote it.
    given: str = field(default="", compare=False)

    @classmethod
    def of(cls, path: str, given: str) -> Self:
        path = os.path.expanduser(path)
        # After a link, ".." is the parent of its target, which the text alone does not tell.
        return cls(os.path.realpath(path) if ".." in Path(path).parts else os.path.abspath(path), given)

    def __str__(self) -> str:
        return self.given or self.path

    @property
    def parts(self) -> tuple[str, ...]:
        return Path(self.path).parts

    @property
    def parent(self) -> Self:
        return type(self)(os.path.dirname(self.path))

    def __truediv__(self, name: str) -> Self:
        return type(self)(os.path.join(self.path, name))

    def resolved(self) -> Self:
        return type(self)(os.path.realpath(self.path))

    def stamp(self) -> tuple[int, str] | None:
        if not os.path.isfile(self.path):
            return None
        status = os.stat(self.path)
        return status.st_size, str(status.st_mtime_ns)

    def is_folder(self) -> bool:
        return os.path.isdir(self.path)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def is_glob(self) -> bool:
        return glob.escape(str(self)) != str(self) and not self.exists()

    def is_same_file(self, other: Place) -> bool:
        # Comparing the files themselves sees through links, and through letter case where that is ignored.
        return other.is_local and self.exists() and other.exists() and os.path.samefile(self.path, other.path)

    def names(self) -> list[str]:
        return os.listdir(self.path)

    def files(self) -> list[Self]:
        return [type(self)(path) for path in walk(self.path) if os.path.isfile(path)]

    def matches(self) -> list[Self]:
        # Brackets in the name of the working folder are no part of the pattern.
        root = Path.cwd() if Path(self.path).is_relative_to(Path.cwd()) else Path(self.parts[0])
        return list(map(type(self), expand(str(root), self.parts[len(root.parts) :])))

    def open(self) -> BinaryIO:
        return open(self.path, "rb")

    def open_for_arrow(self) -> pa.NativeFile:
        return pa.OSFile(os.fsencode(self.path))

    def check_writable(self) -> None:
        target = Path(self.resolved().path)
        if not target.parent.is_dir():
            raise DataError(f"The folder of the output {self} does not exist. Create it, or choose another.")
        if target.exists() and not target.is_file():
            raise DataError(f"The output {self} is a folder or a device. Give the name of a file.")
        if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise DataError(f"The output {self} cannot be written: it or its folder is read-only.")

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        # Writing through a link keeps the link. The leading dot hides a leftover from readers of the folder.
        target = Path(self.resolved().path)
        temporary = target.with_name(f".unfinished-{secrets.token_hex(6)}{self.suffix}")
        with published_together(self) as publication:
            publication.callback(_discard, temporary)
            try:
                with _flushed(temporary):
                    yield temporary
            except OSError as error:
                if error.errno is None or not (error.errno in _NO_ROOM or temporary.name in str(error)):
                    raise
                raise OSError(error.errno, os.strerror(error.errno), str(self)) from error
            publication.steps.append(partial(self.replace_with, type(self)(str(temporary))))

    def replace_with(self, staged: Place) -> None:
        with suppress(OSError):
            shutil.copymode(self.path, staged.path)
        try:
            os.replace(staged.path, self.resolved().path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self)) from error

    @contextmanager
    def staging(self) -> Iterator[Self]:
        place = self.resolved()  # on the same disk, so that it can be renamed
        folder = place.parent / f".{place.name}.{secrets.token_hex(6)}.tmp"
        os.mkdir(folder.path)
        try:
            yield folder
        finally:
            shutil.rmtree(folder.path, ignore_errors=True)


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _flushed(path: Path) -> Iterator[None]:
    """Have the file on disk once it is written: some file systems report a full disk only then."""
    finished, failures = threading.Event(), list[OSError]()

    def flush() -> None:
        with open(path, "rb+") as written:
            os.fsync(written.fileno())

    def flush_meanwhile() -> None:
        try:
            while not finished.wait(_SECONDS_BETWEEN_FLUSHES):
                with suppress(FileNotFoundError, PermissionError):  # not yet made, or on Windows held by its writer
                    flush()
        except OSError as failure:  # a later flush would not hear of it again
            failures.append(failure)

    helper = threading.Thread(target=flush_meanwhile)
    try:
        helper.start()
        yield
    finally:
        finished.set()
        if helper.is_alive():  # Ctrl-C may have come before it started
            helper.join()
    if failures:
        raise failures[0]
    flush()
