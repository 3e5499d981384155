"""The one place for compiler settings.

Kernels are serial and release the GIL, because numba's own thread pools abort when called from several
threads or after a fork. They compile on first use, so importing them costs little.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
_FREE_SUMS = {"reassoc", "contract", "nsz"}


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
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


class _OptionalCache(FunctionCache):
    """The cache only saves time. What cannot be read is compiled afresh, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}.checked", (self._impl.locator.get_source_stamp(), _sources_stamp())
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, SciPy too. Loading needs only its memory manager.
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError, OSError):  # there is no writable folder for the cache
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict floating-point arithmetic."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """For a kernel that makes no array: leave out the reference counting, which inlined helpers pay at each call."""
    return _compile(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, so that they vectorise. NaN and infinity keep their meaning."""
    return _compile(function, fastmath=_FREE_SUMS)


def inlined(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def folded(function: Function) -> Function:
    """For a larger helper of a hot loop. It is compiled once, and its machine code is then folded into its callers."""
    return _compile_helper(function, _nrt=False, forceinline=True, fastmath=False)


def helper(function: Function) -> Function:
    """For a part of a kernel that makes no array and may reorder sums. Python cannot call it, so it compiles sooner."""
    return _compile_helper(function, _nrt=False, fastmath=_FREE_SUMS)


def _compile_helper(function: Function, **options: Any) -> Function:
    return cast(Function, register_jitable(error_model="numpy", **options)(function))
