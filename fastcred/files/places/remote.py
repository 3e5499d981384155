"""Files and folders behind a URL."""

import io
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Self

import pyarrow as pa

from fastcred.files.places.connection import Connection, without_credentials
from fastcred.files.places.place import Place, StorageOptions
from fastcred.files.places.publishing import published_together
from fastcred.support.errors import DataError

#: These show an upload only once it is whole. On others, it goes under a hidden name first.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")
_WEB = ("http", "https")
_VERSIONS = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "updated", "created")
_READ_AHEAD = 1 << 18


@dataclass(frozen=True, repr=False)
class RemotePlace(Place):
    is_local = False
    #: The whole URL.
    path: str
    connection: Connection = field(compare=False)

    @classmethod
    def of(cls, protocol: str, rest: str, options: StorageOptions | None) -> Self:
        if options is not None and not isinstance(options, Mapping):
            raise DataError(f"storage_options is a {type(options).__name__}. Give a dict, as for pandas or dask.")
        options = options or {}
        if options and all(isinstance(inner, Mapping) and _is_protocol(name) for name, inner in options.items()):
            options = options.get(protocol, {})
        url = f"{protocol}://{rest.strip('/') if protocol == 'memory' else rest.rstrip('/')}"
        return cls(url, Connection(protocol, url, _copied(options)))

    def __str__(self) -> str:
        return without_credentials(self.path)

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(str(self).partition("://")[2].split("/"))

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0]) if self.path.count("/") > 2 else self

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path + name if self.path.endswith("/") else f"{self.path}/{name}")

    def resolved(self) -> Self:
        return replace(self, path=re.sub("^gcs:", "gs:", re.sub("^s3a:", "s3:", self.path)))

    def stamp(self) -> tuple[int, str] | None:
        details = self._details()
        if details.get("type") != "file":
            return None
        if details.get("size") is None:
            raise DataError(f"The server of {self} does not tell its size. Download the file, and name that.")
        return int(details["size"]), next((str(details[name]) for name in _VERSIONS if name in details), "")

    def is_folder(self) -> bool:
        return self._details().get("type") == "directory"

    def exists(self) -> bool:
        return bool(self._details())

    def names(self) -> list[str]:
        with self._reading() as system, suppress(FileNotFoundError):
            return [path.rstrip("/").rpartition("/")[2] for path in system.ls(self._key(system), detail=False)]
        return []

    def files(self) -> list[Self]:
        with self._reading() as system:
            root = self._key(system).rstrip("/")
            inside = [path[len(root) :].lstrip("/") for path in system.find(root)]
        # Some tools mark a folder with an empty object of its name.
        return [self / path for path in inside if path and not path.endswith("/") and "/." not in "/" + path]

    def matches(self) -> list[Self]:
        root = next((up for up in self.parents() if not re.search(r"[*?\[]", up.path)), None)
        if root is None:
            raise DataError(f"{self} has a wildcard in the name of its bucket or host. Write that out.")
        with self._reading() as system, suppress(FileNotFoundError):
            start = len(root._key(system).rstrip("/"))
            found = [path[start:].strip("/") for path in system.glob(self._key(system))]
            return [root / path if path else root for path in found if "/." not in "/" + path]
        return []

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Ranges(self, self.size()), _READ_AHEAD)

    def open_for_arrow(self) -> pa.NativeFile:
        return pa.PythonFile(self.open(), "r")

    def read_range(self, start: int, stop: int) -> bytes:
        with self._reading() as system:
            data: bytes = system.cat_file(self._key(system), start=start, end=stop)
        if len(data) != stop - start:
            raise DataError(f"{self} changed while it was read, or its server cannot send a part of it. Copy it here.")
        return data

    def check_writable(self) -> None:
        if self.connection.protocol in _WEB or self.parent == self or self.is_folder():
            raise DataError(f"The output {self} is a folder or a web address. Give the name of a file in a store.")
        probe = self._hidden()  # only trying tells whether the bucket is there and open to us
        with self._writing() as system:
            system.pipe_file(probe._key(system), b"")
        probe._discard()

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        with published_together(self) as publication:
            scratch = publication.enter_context(tempfile.TemporaryDirectory(prefix="fastcred-"))
            temporary = Path(scratch, "output" + self.suffix)
            yield temporary
            publication.steps.insert(0, lambda: self._upload(temporary))  # likelier to fail than a renaming

    def _upload(self, file: Path) -> None:
        upload = self if self.connection.protocol in _OBJECT_STORES else self._hidden()
        try:
            with self._writing() as system:
                system.put_file(str(file), upload._key(system))
                if upload is not self:
                    system.mv(upload._key(system), self._key(system))
        except BaseException:
            if upload is not self:
                upload._discard()
            raise

    def replace_with(self, staged: Place) -> None:
        # Not every store can copy an object, or lets us.
        with self.replacing() as temporary, staged.open() as content, temporary.open("wb") as copy:
            shutil.copyfileobj(content, copy)

    @contextmanager
    def staging(self) -> Iterator[Self]:
        folder = self._hidden()
        if self.connection.protocol not in _OBJECT_STORES:
            with self._writing() as system:
                system.makedirs(folder._key(system), exist_ok=True)
        try:
            yield folder
        finally:
            folder._discard(recursive=True)

    def _hidden(self) -> Self:
        return self.parent / f".unfinished-{secrets.token_hex(6)}"

    def _discard(self, recursive: bool = False) -> None:
        with suppress(DataError), self._writing() as system:
            system.rm(self._key(system), recursive=True) if recursive else system.rm_file(self._key(system))

    def _details(self) -> dict[str, Any]:
        with self._reading() as system, suppress(FileNotFoundError):
            return dict(system.info(self._key(system)))
        return {}

    def _key(self, system: Any) -> str:
        return str(system._strip_protocol(self.path))

    def _reading(self) -> AbstractContextManager[Any]:
        return self.connection.asking(f"{self} cannot be read")

    def _writing(self) -> AbstractContextManager[Any]:
        return self.connection.asking(f"The output {self} cannot be written")


class _Ranges(io.RawIOBase):
    """A request for each read. Some of fsspec's own files share their position among all who open them."""

    def __init__(self, place: RemotePlace, size: int) -> None:
        self.place, self.size, self.position = place, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self.position, self.size)[whence]
        if position < 0:
            raise OSError(22, "Invalid argument")
        self.position = position
        return position

    def readinto(self, buffer: Any) -> int:
        data = self._next(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return self._next(self.size)

    def _next(self, count: int) -> bytes:
        stop = min(self.position + count, self.size)
        data = self.place.read_range(self.position, stop) if stop > self.position else b""
        self.position += len(data)
        return data


def _is_protocol(name: str) -> bool:
    import fsspec

    return name in fsspec.available_protocols()


def _copied(options: Mapping[str, Any]) -> dict[str, Any]:
    """Later edits to the user's dict must not reach a panel."""
    return {name: _copied(value) if isinstance(value, Mapping) else value for name, value in options.items()}
