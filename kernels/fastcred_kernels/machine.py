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


@intrinsic
def store_word(typing_context: Any, data: Any, index: Any, word: Any) -> Any:
    """Write a number as eight little-endian bytes from data[index]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, data, arguments[0], arguments[1], 8)
        builder.store(arguments[2], builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.void(data, types.intp, types.uint64), generate


@intrinsic
def match_bytes(typing_context: Any, data: Any, index: Any, byte: Any) -> Any:
    """A bit for each of the 64 bytes from data[index], set where it equals `byte`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, data, arguments[0], arguments[1], 64)
        vector, lane = ir.VectorType(ir.IntType(8), 64), ir.IntType(32)
        first = builder.insert_element(vector(None), arguments[2], lane(0))
        wanted = builder.shuffle_vector(first, first, ir.VectorType(lane, 64)(None))
        found = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
        return builder.bitcast(builder.icmp_unsigned("==", found, wanted), ir.IntType(64))

    return types.uint64(data, types.intp, types.uint8), generate


@intrinsic
def high_product(typing_context: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a product of 128."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def leading_zeros(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, given: builder.ctlz(given[0], cgutils.false_bit)


@intrinsic
def trailing_zeros(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, given: builder.cttz(given[0], cgutils.false_bit)
