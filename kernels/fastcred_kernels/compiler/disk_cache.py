"""Keep compiled kernels on disk. This rests on numba's private classes, so any step here may fail, even the import."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class _CheckedFiles(IndexDataCacheFile):
    """An entry carries a checksum, and says what it was compiled from.

    Damaged machine code may crash the process. And the index is written first, so after a failed write it may point
    to the code of an older source.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((self._version, self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        *source, data = pickle.loads(entry)
        return data if source == [self._version, self._source_stamp, key] else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything; the next save replaces it
            return {}


@cache
def _sources_stamp() -> int:
    """Numba watches only a kernel's own file, but its machine code holds helpers from other files too."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))


class OptionalCache(FunctionCache):
    """The cache only saves time. What cannot be read is compiled afresh, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Were one of these renamed, numba would go round our checks without a word.
        files = vars(self)["_cache_file"]
        _ = files.save, files.load, super().save_overload, super().load_overload
        name, stamp = f"{self._impl.filename_base}.checked", (self._impl.locator.get_source_stamp(), _sources_stamp())
        self._cache_file = _CheckedFiles(cache_path=self.cache_path, filename_base=name, source_stamp=stamp)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        # Numba would first import all that it needs to compile, SciPy too. Loading needs only its memory manager.
        with suppress(Exception):
            signature, target_context = arguments
            rtsys.initialize(target_context)
            return self._load_overload(signature, target_context, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments, **keywords)
