"""A compiled walk over an Avro body, which checks all of it and keeps the parts that are read.

fastavro believes a body's counts, so a few bytes could make it fill the memory or the stack.
It gets only bodies that have passed this walk, cut down to the fields that the sketch reads.
"""

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.checked import inline, jit_with_gil
from streamproc.records.limits import MAX_JSON_DEPTH
from streamproc.records.varints import varint

# A schema is an array of nodes. A node is its kind, whether its bytes are kept, a number, and the
# places of the nodes inside it. The number is a size, a limit, or how many nodes are inside.
FIXED, BOOLEAN, NUMBER, BYTES, ENUM, UNION, RECORD, ARRAY, MAP = range(9)

CUT_OFF, BAD_VALUE, TOO_DEEP, TOO_MANY, LEFT_OVER = range(-1, -6, -1)
CAUSES = {
    CUT_OFF: "it is cut off, or a length in it is wrong",
    BAD_VALUE: "it holds a value that its type does not allow",
    TOO_DEEP: f"it nests over {MAX_JSON_DEPTH} levels deep",
    TOO_MANY: "it claims far more items than it has bytes",
    LEFT_OVER: "bytes are left over after its last field",
}


@inline
def _past_bytes(data: bytes, at: int) -> int:
    length, at = varint(data, at, len(data))
    return at + length if 0 <= length <= len(data) else len(data) + 1


@jit_with_gil
def walk(nodes: NDArray[np.int64], data: bytes, at: int, kept: bytearray) -> int:
    """Copies the bytes of the kept nodes to `kept`. Returns 0, or a key of CAUSES."""
    stack = np.empty((MAX_JSON_DEPTH, 2), np.int64)  # open nodes, and what each has left
    depth, size, node = 0, 0, 0
    steps = 8 * len(data) + 100_000  # nulls and empty records take no bytes
    while node >= 0 or depth:
        steps -= 1
        if steps < 0:
            return TOO_MANY
        start, following = at, -1
        if node < 0:  # go on in the innermost open node
            node, left = stack[depth - 1, 0], stack[depth - 1, 1]
            kind = nodes[node]
            if not left and kind != RECORD:
                left, at = varint(data, at, len(data))
                if left < 0:  # the block's size in bytes follows
                    left, at = -left, varint(data, at, len(data))[1]
                if not 0 <= left <= steps:
                    return TOO_MANY
            if left:
                stack[depth - 1, 1] = left - 1
                following = nodes[node + 3 + (nodes[node + 2] - left if kind == RECORD else 0)]
                if kind == MAP:
                    at = _past_bytes(data, at)
            else:
                depth -= 1
        elif nodes[node] >= RECORD:
            if depth == MAX_JSON_DEPTH:
                return TOO_DEEP
            stack[depth, 0] = node
            stack[depth, 1] = nodes[node + 2] if nodes[node] == RECORD else 0
            depth += 1
        elif nodes[node] == FIXED:
            at += nodes[node + 2]
        elif nodes[node] == BYTES:
            at = _past_bytes(data, at)
        elif nodes[node] == BOOLEAN:
            if at < len(data) and data[at] > 1:
                return BAD_VALUE
            at += 1
        else:
            value, at = varint(data, at, len(data))
            if nodes[node] != NUMBER and not 0 <= value < nodes[node + 2]:
                return BAD_VALUE
            if nodes[node] == UNION:
                following = nodes[node + 3 + value]
        if at > len(data):
            return CUT_OFF
        if nodes[node + 1]:
            for place in range(start, at):
                kept[size] = data[place]
                size += 1
        node = following
    return 0 if at == len(data) else LEFT_OVER
