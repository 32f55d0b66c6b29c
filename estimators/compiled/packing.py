"""Copies a list of str or bytes into one array, in one pass over the objects, and back.

That is three times as fast as joining and encoding them. It calls only functions of CPython's
stable ABI, and holds the GIL.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.jit import jit_with_gil
from estimators.compiled.machine import I64, PADDING, pointer

_BYTE = ir.IntType(8)
_POINTER = _BYTE.as_pointer()


def pack(items: list[Any]) -> tuple[Bytes, Integers] | None:
    """The items with a spare byte after each, and the edges between them.

    None unless all are bytes, or all are strings that have a UTF-8 form.
    """
    count, done = len(items), 0
    are_bytes = bool(items) and isinstance(items[0], bytes)
    data, edges = np.empty(16 * count + PADDING, np.uint8), np.empty(count + 1, np.int64)
    edges[0] = 0
    while True:
        done, needed = _pack(id(items), are_bytes, data, edges, done)
        if done == count:
            return data[: edges[-1] + PADDING], edges
        if needed < 0:
            return None
        used = data[: edges[done]]
        # Room for the rest at the mean length so far, and a quarter more.
        data = np.empty(int(needed * min(0.25 + 1.25 * count / (done + 1), 128)), np.uint8)
        data[: len(used)] = used


def unpack(data: Bytes, starts: Integers, stops: Integers) -> list[bytes]:
    """The bytes from each start up to the spare byte before its stop."""
    items = [b""] * len(starts)
    if items and not _unpack(id(items), data, *map(np.ascontiguousarray, (starts, stops))):
        raise IndexError("a token lies outside its data")
    return items


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic  # type: ignore[untyped-decorator]
def _contents(_: Any, items: Any, index: Any, are_bytes: Any) -> Any:
    """The address and length of an item's bytes. The length is -1 if it has none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = cgutils.alloca_once_value(builder, _POINTER(None))
        length = cgutils.alloca_once_value(builder, I64(-1))
        list_ = builder.inttoptr(args[0], _POINTER)
        item = _call(builder, "PyList_GetItem", _POINTER, list_, args[1])
        found = cgutils.is_not_null(builder, item)
        with builder.if_then(found), builder.if_else(args[2]) as (as_bytes, as_text):
            with as_bytes:
                _call(builder, "PyBytes_AsStringAndSize", ir.IntType(32), item, address, length)
            with as_text:
                utf8 = _call(builder, "PyUnicode_AsUTF8AndSize", _POINTER, item, length)
                builder.store(utf8, address)
        with builder.if_then(cgutils.is_null(builder, builder.load(address)), likely=False):
            _call(builder, "PyErr_Clear", ir.VoidType())
        pair = builder.ptrtoint(builder.load(address), I64), builder.load(length)
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.int64, 2)(types.int64, types.int64, types.boolean), emit


@intrinsic  # type: ignore[untyped-decorator]
def _copy(_: Any, data: Any, at: Any, address: Any, length: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = pointer(context, builder, data, args[0], args[1], _BYTE)
        source = builder.inttoptr(args[2], _POINTER)
        cgutils.raw_memcpy(builder, target, source, args[3], 1)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _set_bytes(_: Any, items: Any, index: Any, data: Any, at: Any, length: Any) -> Any:
    """Without memory, it leaves the list alone and returns to Python with MemoryError."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = pointer(context, builder, data, args[2], args[3], _BYTE)
        item = _call(builder, "PyBytes_FromStringAndSize", _POINTER, source, args[4])
        with builder.if_then(cgutils.is_null(builder, item), likely=False):
            context.call_conv.return_exc(builder)
        list_ = builder.inttoptr(args[0], _POINTER)
        _call(builder, "PyList_SetItem", ir.IntType(32), list_, args[1], item)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, data, types.int64, types.int64), emit


@jit_with_gil
def _unpack(items: int, data: Bytes, starts: Integers, stops: Integers) -> bool:
    for i in range(len(starts)):
        length = stops[i] - 1 - starts[i]
        if length > 0:
            if starts[i] < 0 or length > len(data) - starts[i]:
                return False
            _set_bytes(items, i, data, starts[i], length)
    return True


@jit_with_gil
def _pack(items: int, are_bytes: bool, data: Bytes, edges: Integers, first: int) -> tuple[int, int]:
    """Returns the item that it stopped at, and the size that `data` needs: -1 for a bad item."""
    at = edges[first]
    for i in range(first, len(edges) - 1):
        address, length = _contents(items, i, are_bytes)
        if length < 0:
            return i, -1
        if at + length + 1 + PADDING > len(data):
            return i, at + length + 1 + PADDING
        if address & 7 | length >> 4:
            _copy(data, at, address, length)
        else:  # aligned words that each hold some of the text or its closing NUL, with no branch
            _copy(data, at, address, i64(8))
            _copy(data, at + (length & 8), address + (length & 8), i64(8))
        at += length + 1
        edges[i + 1] = at
    return len(edges) - 1, 0
