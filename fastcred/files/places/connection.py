"""Reach a store through fsspec, and tell of its failures without the secrets that it was given."""

import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote

from fastcred.support.errors import DataError
from fastcred.support.threads import inside_dask_task

_PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}
_PACKAGES |= {"abfss": "adlfs", "http": "aiohttp", "https": "aiohttp", "sftp": "paramiko", "ssh": "paramiko"}
#: Options that a message may show. Any other may be a secret.
_HARMLESS = ("region_name", "endpoint_url", "profile", "project")
_PASSWORD = re.compile(r"(?<=://)[^/@:\s]*:(\S+)@(?=[^@\s]*(?:\s|$))")
_WEB_TOKEN = re.compile(r"(https?://)[^/@\s]+@")
_QUERY = re.compile(r"(?<=\S)\?[\w-]+=[^\s'\"]*")
_KEPT = 16

_file_systems: dict[tuple[object, ...], Any] = {}
_lock = threading.Lock()


def without_credentials(text: str) -> str:
    """Take passwords and signed queries out of any URL in it."""
    return _QUERY.sub("", _WEB_TOKEN.sub(r"\1", _PASSWORD.sub("", text)))


@dataclass(frozen=True, eq=False)
class Connection:
    protocol: str
    #: Any URL in the store, for the host and the user that it may name.
    url: str = field(repr=False)
    options: dict[str, Any] = field(repr=False)

    def file_system(self) -> Any:
        key = (os.getpid(), self.protocol, self.url.split("/")[2], repr(self.options))
        with _lock:
            if key not in _file_systems:
                if len(_file_systems) >= _KEPT:
                    del _file_systems[next(iter(_file_systems))]
                _file_systems[key] = self._connect()
            return _file_systems[key]

    @contextmanager
    def asking(self, failure: str) -> Iterator[Any]:
        """Yield the file system. Each package has errors of its own, which become one."""
        try:
            yield self.file_system()
        except (DataError, MemoryError):
            raise
        except Exception as error:
            cause = self._redacted(str(error).strip().rstrip(".") or type(error).__name__)
            raise DataError(
                f"{failure} ({cause}). Check the URL, your access to it, and --storage-option "
                "(storage_options= in Python)."
            ) from None

    def _connect(self) -> Any:
        import fsspec

        try:
            fsspec.get_filesystem_class(self.protocol)
        except ImportError as error:
            package = _PACKAGES.get(self.protocol)
            where = " on every worker" if inside_dask_task() else ""
            remedy = (
                f"the package {package}. Install it{where}: pip install {package}" if package else f"a package: {error}"
            )
            raise DataError(f"URLs that start with {self.protocol}:// need {remedy}") from None
        except ValueError:
            raise DataError(
                f"{self.protocol}:// is no kind of URL that fsspec knows. Usual ones are s3://, gs:// and abfs://."
            ) from None
        # An instance of our own, which remembers no listings: a stale one would hide new files.
        system = fsspec.core.url_to_fs(self.url, **self.options | {"skip_instance_cache": True})[0]
        system.dircache.use_listings_cache = False
        return system

    def _redacted(self, text: str) -> str:
        secrets = {*_secrets(self.options), *_PASSWORD.findall(self.url)}
        spellings = {form for secret in secrets for form in (secret, repr(secret)[1:-1], quote(secret, safe=""))}
        for spelling in sorted(filter(None, spellings | set(map(unquote, secrets))), key=len, reverse=True):
            # A very short value would otherwise be found inside ordinary words.
            text = re.sub(re.escape(spelling) if len(spelling) > 3 else rf"\b{re.escape(spelling)}\b", "***", text)
        return without_credentials(text)


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from _secrets([inner for name, inner in value.items() if name not in _HARMLESS])
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _secrets(inner)
    elif value is not None and not isinstance(value, bool):
        yield value.decode(errors="replace") if isinstance(value, bytes) else str(value)
