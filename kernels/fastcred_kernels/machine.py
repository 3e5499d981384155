"""Machine operations that numba does not offer. They honour NUMBA_BOUNDSCHECK."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _address(context: Any, builder: Any, kind: Any, value: Any, index: Any, width: int) -> Any:
    """Point at `width` items of a contiguous one-dimensional array."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for position in (index, builder.add(index, index.type(width - 1))):
            cgutils.do_boundscheck(context, builder, position, array.nitems)
    return builder.gep(array.data, [index])


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], 1)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), flag(0), flag(3), flag(1)])

    return types.void(array, types.intp), generate


@intrinsic
def load_word(typing_context: Any, data: Any, index: Any) -> Any:
    """Read the eight bytes from data[index] as one little-endian number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, data, arguments[0], arguments[1], 8)
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.intp), generate
