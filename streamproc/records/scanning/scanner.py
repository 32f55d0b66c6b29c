"""One pass over each JSON record, which checks its structure and copies out the wanted values."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline, jit
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens, read_only
from streamproc.records.scanning.columns import Column, Columns, Mask
from streamproc.records.scanning.scalars import (
    FAILED,
    LIST,
    MISSING,
    NULL,
    NUMBER,
    OBJECT,
    QUOTE,
    STRING,
    byte_at,
    copy_scalar,
    past_spaces,
    past_string,
    past_word,
)
from streamproc.records.vectors import STRIDE, to_quote_or_escape

NEXT_ITEM = 0xFF
"""Stands between the items of a list in its copy. UTF-8 never has this byte."""

_MAX_DEPTH = 60  # a bit for each level, in one integer
_OPEN_LIST, _OPEN_OBJECT, _COMMA, _COLON = b"[{,:"
_FIRST_KEY, _LAST_KEY, _LAST_BELOW = range(3)
_KEY_START, _KEY_LENGTH, _CHILD = range(3)


class Scanner:
    """Finds some paths in JSON records.

    Each start of a path is a node, such as `a` and `a.b` for `a.b.c`. A key leads from a node to
    any node below it, since keys may hold dots. A record that reaches a node twice is left to
    `documents`, which knows about duplicate keys and the precedence among spellings.
    """

    def __init__(self, paths: Iterable[str | None]) -> None:
        steps = {path: () if path is None else tuple(path.split(".")) for path in paths}
        nodes = sorted({()} | {s[:n] for s in steps.values() for n in range(len(s) + 1)})
        self._node_of = {path: nodes.index(its) for path, its in steps.items()}
        text, keys, table = b"", list[tuple[int, int, int]](), []
        for index, node in enumerate(nodes):
            below = [i for i in range(index + 1, len(nodes)) if nodes[i][: len(node)] == node]
            table.append((len(keys), len(keys) + len(below), index + len(below)))
            for child in below:
                key = ".".join(nodes[child][len(node) :]).encode(errors="backslashreplace")
                keys.append((len(text), len(key), child))
                text += key
        self._nodes = np.array(table, np.int64)
        self._keys = np.array(keys, np.int64).reshape(-1, 3)
        self._key_text = np.frombuffer(text + b" ", np.uint8)

    def scan(self, records: Tokens) -> tuple[Columns, Mask]:
        """A column for each path, and the records that need the fallback, whose cells are void."""
        shape = len(self._nodes), len(records)
        kinds, spans = np.zeros(shape, np.uint8), np.empty((2, *shape), np.int64)
        needs_fallback = np.empty(len(records), np.bool_)
        out = np.empty(int((records.stops - records.starts).sum()) + 2 * PADDING, np.uint8)
        plan = self._nodes, self._keys, self._key_text, np.empty(_MAX_DEPTH + 1, np.int64)
        used = _scan(
            records.data, records.starts, records.stops, plan, out, kinds, spans, needs_fallback
        )
        data = read_only(out[: used + PADDING])
        return {
            path: Column(kinds[node], Tokens(data, spans[0, node], spans[1, node]))
            for path, node in self._node_of.items()
        }, needs_fallback


@jit
def _scan(
    data: Bytes,
    starts: Integers,
    stops: Integers,
    plan: Any,
    out: Bytes,
    kinds: Bytes,
    spans: Integers,
    needs_fallback: Mask,
) -> int:
    """Returns how much of `out` it has filled."""
    spans[0], spans[1] = 0, 1
    used = 1
    for row in range(len(starts)):
        at, end = starts[row], stops[row] - 1
        if end - at > 5 and data[at] == 0 and data[at + 5] == _OPEN_OBJECT and end - at != 8:
            at += 5  # a Schema Registry frame
        filled = _record(data, at, end, plan, out, used, kinds, spans, row)
        needs_fallback[row] = filled == FAILED
        if filled == FAILED:
            for node in range(len(kinds)):
                kinds[node, row], spans[0, node, row], spans[1, node, row] = MISSING, 0, 1
        else:
            used = filled
    return used


@inline
def _record(
    data: Bytes,
    at: int,
    end: int,
    plan: Any,
    out: Bytes,
    used: int,
    kinds: Bytes,
    spans: Integers,
    row: int,
) -> int:
    """Each turn reads one value, then the punctuation and key that lead to the next."""
    nodes, keys, key_text, parents = plan
    node = depth = lists = 0  # the value's node or -1; `lists` has a bit for each open level
    while True:
        at = past_spaces(data, at, end)
        if at >= end or (node >= 0 and kinds[u64(node), u64(row)] != MISSING):
            return FAILED
        byte, has_items = byte_at(data, at), False
        if byte == _OPEN_OBJECT or (byte == _OPEN_LIST and node < 0):
            if depth == _MAX_DEPTH:
                return FAILED
            if node >= 0:
                kinds[u64(node), u64(row)] = OBJECT
            depth, lists = depth + 1, lists << 1 | (byte == _OPEN_LIST)
            parents[u64(depth)] = node
            at = past_spaces(data, at + 1, end)
            has_items = at < end and byte_at(data, at) != byte + 2  # the closing bracket
        elif node >= 0:
            at, used = _copy(data, at, end, nodes, node, out, used, kinds, spans, row)
        elif byte == QUOTE:
            at = past_string(data, at + 1, end)
        else:
            stop = past_word(data, at, end)
            at = stop if stop > at else FAILED

        while not has_items:
            at = past_spaces(data, at, end)
            if depth == 0 or at >= end:
                return used if depth == 0 and at == end else FAILED
            byte, at = byte_at(data, at), at + 1
            if byte == _COMMA:
                has_items = True
            elif byte == (_OPEN_LIST if lists & 1 else _OPEN_OBJECT) + 2:
                depth, lists = depth - 1, lists >> 1
            else:
                return FAILED

        node = -1
        if not lists & 1:
            node, at = _key(data, at, end, nodes, keys, key_text, parents[u64(depth)])


@inline
def _key(
    data: Bytes, at: int, end: int, nodes: Integers, keys: Integers, key_text: Bytes, parent: int
) -> tuple[int, int]:
    """The node that a key leads to, or -1, and the place after its colon."""
    at = past_spaces(data, at, end)
    if at >= end or byte_at(data, at) != QUOTE:
        return -1, FAILED
    start, node = at + 1, -1
    if parent < 0:
        at = past_string(data, start, end)
    else:
        at, step = start, STRIDE
        while step == STRIDE and at < end:
            step = to_quote_or_escape(data, at)
            at += step
        if at >= end or byte_at(data, at) != QUOTE:  # an escape could spell a wanted key
            return -1, FAILED
        length, at = at - start, at + 1
        for key in range(nodes[u64(parent), _FIRST_KEY], nodes[u64(parent), _LAST_KEY]):
            if keys[u64(key), _KEY_LENGTH] == length:
                first, same = keys[u64(key), _KEY_START], 0
                while same < length and data[u64(start + same)] == key_text[u64(first + same)]:
                    same += 1
                if same == length:
                    node = keys[u64(key), _CHILD]
    at = past_spaces(data, at, end)
    return node, at + 1 if at < end and byte_at(data, at) == _COLON else FAILED


@inline
def _copy(
    data: Bytes,
    at: int,
    end: int,
    nodes: Integers,
    node: int,
    out: Bytes,
    used: int,
    kinds: Bytes,
    spans: Integers,
    row: int,
) -> tuple[int, int]:
    """Fills a node's cell with a scalar, or with a flat list of strings and numbers."""
    is_list, to = byte_at(data, at) == _OPEN_LIST, used
    kind, more = LIST, True
    if is_list:
        at = past_spaces(data, at + 1, end)
        if at < end and byte_at(data, at) == _OPEN_LIST + 2:
            at, more = at + 1, False
    while more:
        if at >= end:
            return FAILED, used
        before = to
        found, at, to = copy_scalar(data, at, end, out, to)
        if not is_list:
            kind = found
            break
        at = past_spaces(data, at, end)
        if at >= end or to == before or not NUMBER <= found <= STRING:
            return FAILED, used
        more = byte_at(data, at) == _COMMA
        if more:
            out[u64(to)] = NEXT_ITEM
            to, at = to + 1, past_spaces(data, at + 1, end)
        else:
            at = at + 1 if byte_at(data, at) == _OPEN_LIST + 2 else FAILED
    kinds[u64(node), u64(row)] = kind
    spans[0, u64(node), u64(row)], spans[1, u64(node), u64(row)] = used, to + 1
    for below in range(node + 1, nodes[u64(node), _LAST_BELOW] + 1):
        # A path goes on into a list, and into JSON in a string. All that is below null is null.
        if kind >= STRING or kinds[u64(below), u64(row)] != MISSING:
            return FAILED, used
        if kind == NULL:
            kinds[u64(below), u64(row)] = NULL
    return at, to + 1
