"""Numbers, spelled as decimals, under a tree with a level for each of their first digits.

No number is rounded to binary, so 0.1 ends a range exactly. A node's token is the sign, the power
of ten as two letters, and then digits. The nodes above 4,045 are 10⁻⁸ to 10⁸, 10³ to 10⁴, and the
numbers that continue 4, 40 and 404. So a short number takes few levels.
"""

from decimal import Decimal

import numpy as np

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.checked import jit, step
from estimators.ranges.kind import Extent, Node, OrderedKind, Role, put_decimal, trimmed
from estimators.sketch.tokens import Tokens

DIGITS = 20
"""Significant digits. Further ones are dropped."""
_TREE_DIGITS = 5
_LOWEST, _POWERS = -328, 640
"""The powers of ten, which are a little more than those of a 64-bit float."""
_PLAIN = (-7, 21)
"""Between these powers a number is spelled without an exponent, as in JavaScript."""
_PLUS, _MINUS, _DOT, _ZERO, _E, _A = b"+-.0eA"
_DECADE = 10**DIGITS
_EXTENT_DIGITS = 16


@step
def _parse(data: Bytes, at: int, end: int, digits: Bytes) -> tuple[int, int]:
    """Returns the number of significant `digits`, or -1, and the power of ten of the first."""
    size, seen, power, has_dot, has_digit = 0, 0, -1, False, False
    while at < end and data[at] | 32 != _E:
        if data[at] == _DOT and not has_dot:
            has_dot = True
        elif not 48 <= data[at] <= 57:
            return -1, 0
        elif seen or data[at] != _ZERO:
            if seen < DIGITS:
                digits[seen] = data[at]
                size = size if data[at] == _ZERO else seen + 1
            seen, power = seen + 1, power + (not has_dot)
        else:
            power -= has_dot
        has_digit |= data[at] != _DOT
        at += 1
    if at < end:
        is_negative = at + 1 < end and data[at + 1] == _MINUS
        at += 1 + (is_negative or (at + 1 < end and data[at + 1] == _PLUS))
        has_digit &= at < end
        exponent = 0
        for byte in data[at:end]:
            has_digit &= 48 <= byte <= 57
            exponent = min(10 * exponent + (i64(byte) & 15), 10**12)
        power += -exponent if is_negative else exponent
    fits = size == 0 or 0 <= power - _LOWEST < _POWERS
    return size if has_digit and fits else -1, power


@step
def _put(out: Bytes, at: int, digits: Bytes, size: int, power: int) -> int:
    is_plain = _PLAIN[0] < power < _PLAIN[1]
    first = power if is_plain else 0
    for place in range(max(first, 0), min(first - size, -1), -1):
        out[at] = _DOT
        at += place == -1
        out[at] = digits[first - place] if 0 <= first - place < size else _ZERO
        at += 1
    if is_plain:
        return at
    out[at], out[at + 1] = _E, _MINUS
    return put_decimal(out, at + 1 + (power < 0), abs(power))


@jit
def _read(
    data: Bytes, starts: Integers, stops: Integers,
    out: Bytes, spans: Integers, nodes: Integers, levels: Integers,
) -> tuple[int, int]:  # fmt: skip
    digits, at, count = np.zeros(DIGITS, np.uint8), 0, 0
    for i in range(len(starts)):
        start, end = trimmed(data, starts[i], stops[i] - 1)
        is_negative = start < end and data[start] == _MINUS
        start += is_negative or (start < end and data[start] == _PLUS)
        size, power = _parse(data, start, end, digits)
        if size < 0:
            continue
        spans[0, i], out[at] = at, _MINUS
        at = _put(out, at + (is_negative and size > 0), digits, size, power * (size > 0)) + 1
        spans[1, i], out[at - 1] = at, 32
        if nodes.shape[1] and size:
            key = power - _LOWEST
            for digit in range(_EXTENT_DIGITS):
                key = 10 * key + (i64(digits[digit]) - _ZERO) * (digit < size)
            spans[2, i] = -key if is_negative else key
            out[at] = _MINUS if is_negative else _PLUS
            out[at + 1], out[at + 2] = _A + (power - _LOWEST >> 4), _A + (power - _LOWEST & 15)
            for digit in range(_TREE_DIGITS):
                out[at + 3 + digit] = digits[digit]
            levels[i] = 2 + min(size - 1, _TREE_DIGITS)
            for level in range(levels[i]):
                nodes[0, count], nodes[1, count] = at, at + 3 + level
                count += 1
            at += 4 + _TREE_DIGITS
    return at, count


def spell(key: int) -> bytes:
    """The number of a key, as `_put` writes it."""
    if not key:
        return b"0"
    decade, mantissa = divmod(abs(key), _DECADE)
    power, digits = decade + _LOWEST, str(mantissa).rstrip("0")
    if not _PLAIN[0] < power < _PLAIN[1]:
        text = f"{digits[0]}.{digits[1:]}".rstrip(".") + f"e{power}"
    elif power < 0:
        text = "0." + "0" * (-power - 1) + digits
    else:
        text = f"{digits[: power + 1]:0<{power + 1}}.{digits[power + 1 :]}".rstrip(".")
    return b"-" * (key < 0) + text.encode()


def _signed(nodes: list[Node], is_negative: bool) -> list[Node]:
    """Nodes of positive keys, mirrored if the numbers are negative."""
    if not is_negative:
        return nodes
    return [
        Node(-high, -low, b"-" * (role is Role.VALUE) + token, role)
        for low, high, token, role in reversed(nodes)
    ]


def _runs(token: bytes, low: int, count: int, size: int) -> list[Node]:
    return [
        Node(low + n * size + 1, low + (n + 1) * size - 1, token + bytes([_A + n]), Role.BRANCH)
        for n in range(count)
    ]


class Numbers(OrderedKind):
    """A key is the power of ten, counted from the lowest, and then all twenty digits."""

    name = "number"
    expected = "a number, such as 404, -0.25 or 1e9"
    ranges = "404, 200..299, ..0.5 or 1000.."
    root = Node(-_POWERS * _DECADE, _POWERS * _DECADE, b"", Role.BRANCH)
    levels = 2 + _TREE_DIGITS
    is_smooth = True
    _read = staticmethod(_read)

    def is_range(self, query: bytes) -> bool:
        return b".." in query

    def key(self, value: bytes) -> int:
        if not (number := Decimal(value.decode())):
            return 0
        is_negative, digits, _ = number.as_tuple()
        mantissa = int("".join(map(str, digits)).ljust(DIGITS, "0")[:DIGITS])
        key: int = (number.adjusted() - _LOWEST) * _DECADE + mantissa
        return -key if is_negative else key

    def keys(self, query: bytes) -> tuple[int, int]:
        first, last = query.split(b"..") if self.is_range(query) else (query, query)
        low, high, *_ = self.root
        return self.key(first) if first else low, self.key(last) if last else high

    def reach(self, extent: Extent) -> tuple[int, int]:
        unit = 10 ** (DIGITS - _EXTENT_DIGITS)
        low, high = extent.low * unit, extent.high * unit
        return low - (unit - 1) * (low < 0), high + (unit - 1) * (high > 0)

    def children(self, node: Node) -> list[Node]:
        token, is_negative = node.token, node.high < 0
        low = min(abs(node.low), abs(node.high)) - 1
        if not token:
            below, above = (_runs(sign, 0, _POWERS // 16, 16 * _DECADE) for sign in (b"-", b"+"))
            return [*_signed(below, True), Node(0, 0, b"0", Role.VALUE), *above]
        if len(token) == 2:
            return _signed(_runs(token, low, 16, _DECADE), is_negative)
        digits = len(token) - 2
        size, nodes = 10 ** (DIGITS - digits), []
        role = Role.BOTTOM if digits == _TREE_DIGITS else Role.BRANCH
        for digit in range(digits == 1, 10):
            key = low + digit * size
            if digit:
                nodes.append(Node(key, key, spell(key), Role.VALUE))
            nodes.append(Node(key + 1, key + size - 1, b"%s%d" % (token, digit), role))
        return _signed(nodes, is_negative)

    def _range(self, query: bytes) -> bytes:
        first, last = self._ends(query)
        return first if first and first == last else first + b".." + last

    def _most_bytes(self, texts: Tokens) -> int:
        return len(texts) * (DIGITS + 16 + _TREE_DIGITS)
