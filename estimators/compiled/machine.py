"""Single machine instructions that numba has no name for. Only compiled code can call them.

They check bounds in a `checked` function, or under NUMBA_BOUNDSCHECK=1. Every platform of numba's
is little-endian.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from estimators.compiled.jit import inline

PADDING = 32
"""Bytes that must follow the last token, since compiled loops read that many at a time."""

I64, _I128 = ir.IntType(64), ir.IntType(128)
VECTOR = ir.VectorType(ir.IntType(8), PADDING)


def pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any, to: Any) -> Any:
    """The address of `array[at]`, as that of a value of the LLVM type `to`."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        items = max(context.get_abi_sizeof(to) * 8 // kind.dtype.bitwidth, 1)
        # One comparison in a loop, where numba's own check makes two for each end.
        places = builder.sub(fields.nitems, I64(items - 1))
        places = builder.select(builder.icmp_signed("<", places, I64(0)), I64(0), places)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", at, places)):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.bitcast(builder.gep(fields.data, [at]), to.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def item_at(_: Any, array: Any, at: Any) -> Any:
    """`array[at]` as an int64, for a `checked` loop: its check costs half of numba's."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_data_type(array.dtype)
        item = builder.load(pointer(context, builder, array, args[0], args[1], kind))
        return context.cast(builder, item, array.dtype, types.int64)

    return types.int64(array, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def word_at(_: Any, data: Any, at: Any) -> Any:
    """The eight bytes at `data[at]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer(context, builder, data, args[0], args[1], I64), align=1)

    return types.uint64(data, types.int64), emit


def _store(data: Any, bits: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = pointer(context, builder, data, args[0], args[1], ir.IntType(bits))
        builder.store(builder.trunc(args[2], ir.IntType(bits)), address, align=1)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def put_word(_: Any, data: Any, at: Any, value: Any) -> Any:
    """Write eight bytes at `data[at]`."""
    return _store(data, 64)


@intrinsic  # type: ignore[untyped-decorator]
def put_short(_: Any, data: Any, at: Any, value: Any) -> Any:
    """Write two bytes at `data[at]`."""
    return _store(data, 16)


@intrinsic  # type: ignore[untyped-decorator]
def add_to_int32(_: Any, data: Any, at: Any, value: Any) -> Any:
    """Add to the four bytes at `data[at]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = pointer(context, builder, data, args[0], args[1], kind := ir.IntType(32))
        total = builder.add(builder.load(address, align=1), builder.trunc(args[2], kind))
        builder.store(total, address, align=1)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def copy_vector(_: Any, source: Any, start: Any, out: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(pointer(context, builder, source, args[0], args[1], VECTOR), align=1)
        builder.store(value, pointer(context, builder, out, args[2], args[3], VECTOR), align=1)
        return context.get_dummy_value()

    return types.none(source, types.int64, out, types.int64), emit


@inline
def copy_padded(source: Any, start: int, length: int, out: Any, at: int) -> None:
    """Copy `length` bytes, and up to PADDING more: most tokens then take one step."""
    copy_vector(source, start, out, at)
    done = PADDING
    while done < length:
        copy_vector(source, start + done, out, at + done)
        done += PADDING


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to bring `array[at]` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = pointer(context, builder, array, args[0], args[1], ir.IntType(8))
        arguments = [address, *map(ir.IntType(32), (1, 2, 1))]  # to write, soon, data
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), arguments
        )
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def rotate(_: Any, value: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, n = args
        return builder.or_(builder.shl(x, n), builder.lshr(x, builder.sub(I64(64), n)))

    return types.uint64(types.uint64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def high_half(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a product."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.mul(*(builder.zext(x, _I128) for x in args))
        return builder.trunc(builder.lshr(product, _I128(64)), I64)

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def lowest_bit(_: Any, value: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def bit_count(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit
