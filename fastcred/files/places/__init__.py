"""Where a file is: on this machine, or behind a URL. Every path that a user gives goes through `place_of`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import unquote

from fastcred.files.places.local import LocalPlace
from fastcred.files.places.place import Place, StorageOptions, map_places
from fastcred.files.places.remote import RemotePlace
from fastcred.support.errors import DataError

__all__ = ["LocalPlace", "PathLike", "Place", "StorageOptions", "map_places", "place_of", "storage_defaults"]

PathLike = str | os.PathLike[str] | Place

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.:_-]+)://(.*)", re.DOTALL)  # a single letter is a Windows drive
_defaults: ContextVar[StorageOptions | None] = ContextVar("storage_defaults", default=None)


def place_of(path: PathLike, storage_options: StorageOptions | None = None) -> Place:
    """A place keeps the options that it was first given."""
    if isinstance(path, Place):
        return path
    given = os.fspath(path)
    url = _URL.fullmatch(given)
    if url is None:
        return LocalPlace.of(given, given)
    protocol = url[1].lower()
    if "::" in protocol or re.search(r"::\w+://", url[2]):
        raise DataError("A chain of URLs, joined by '::', cannot be used. Give the URL of the file itself.")
    if protocol in ("file", "local"):
        plain = re.sub(r"^localhost(?=/)|^/(?=[A-Za-z]:)", "", url[2])
        # Path.as_uri escapes spaces, and fsspec's own file URLs do not.
        return LocalPlace.of(plain if os.path.exists(plain) else unquote(plain), given)
    return RemotePlace.of(protocol, url[2], _defaults.get() if storage_options is None else storage_options)


@contextmanager
def storage_defaults(storage_options: StorageOptions | None) -> Iterator[None]:
    """Options for every URL that this thread resolves without any of its own."""
    token = _defaults.set(_defaults.get() if storage_options is None else storage_options)
    try:
        yield
    finally:
        _defaults.reset(token)
