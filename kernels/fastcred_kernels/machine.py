"""Machine operations that numba does not offer. They honour NUMBA_BOUNDSCHECK."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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


def _lanes(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    """Point at the LANES floats named by an array argument and the index argument after it."""
    array, index = arguments[position : position + 2]
    address = _address(context, builder, signature.args[position], array, index, LANES)
    return builder.bitcast(address, _VECTOR.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@intrinsic
def add_lanes(typing_context: Any, target: Any, to: Any, source: Any, start: Any, scale: Any) -> Any:
    """target[to:] += scale * source[start:], for LANES floats at once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        written, read = (_lanes(context, builder, signature, arguments, position) for position in (0, 2))
        term = builder.fmul(_repeat(builder, arguments[4]), builder.load(read, align=8), flags=["contract"])
        total = builder.fadd(builder.load(written, align=8), term, flags=["contract"])
        builder.store(total, written, align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


@intrinsic
def subtract_lanes(typing_context: Any, target: Any, to: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """target[to:] = left[i:] − right[j:], for LANES floats at once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        written, *read = (_lanes(context, builder, signature, arguments, position) for position in (0, 2, 4))
        builder.store(builder.fsub(*(builder.load(side, align=8) for side in read)), written, align=8)

    return types.void(target, types.intp, left, types.intp, right, types.intp), generate


@intrinsic
def divide_lanes(
    typing_context: Any, target: Any, to: Any, source: Any, start: Any, shift: Any, scale: Any, power: Any
) -> Any:
    """target[to:] = scale / (source[start:] + shift) ** power, for LANES floats and a literal power."""
    if not isinstance(power, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        written, read = (_lanes(context, builder, signature, arguments, position) for position in (0, 2))
        base = builder.fadd(builder.load(read, align=8), _repeat(builder, arguments[4]))
        divisor = base
        for _ in range(power.literal_value - 1):
            divisor = builder.fmul(divisor, base)
        builder.store(builder.fdiv(_repeat(builder, arguments[5]), divisor), written, align=8)

    return types.void(target, types.intp, source, types.intp, types.float64, types.float64, power), generate
