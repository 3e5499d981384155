"""The one place for compiler settings.

Kernels are serial and release the GIL, because numba's own thread pools abort when called from several
threads or after a fork. They compile on first use, so importing them costs little.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
_FREE_SUMS = {"reassoc", "contract", "nsz"}


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(Exception):  # no folder is writable, or numba's private classes have changed: do without a cache
        from fastcred_kernels.compiler.disk_cache import OptionalCache

        compiled._cache = OptionalCache(function)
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
