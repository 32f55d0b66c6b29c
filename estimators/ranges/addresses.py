"""IPv4 and IPv6 addresses, spelled as RFC 5952 says, under a tree with a level for every 4 bits.

A node's token is "4" or "6" and the first hexadecimal digits of its addresses. The levels are the
family, and then /8 to /28 for IPv4, or /8 to /64 for IPv6.
"""

import reprlib
from ipaddress import IPv6Address, ip_address

import numpy as np

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.checked import inline, jit, step
from estimators.compiled.machine import item_at
from estimators.ranges.kind import Node, OrderedKind, Role, hex_value, put_decimal, trimmed
from estimators.sketch.tokens import Tokens

V6 = 2**128
"""An IPv4 address is its own key. An IPv6 address has this added, which keeps subnets aligned."""

_DOT, _COLON, _PERCENT = b".:%"
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_V4_DIGITS, _V6_DIGITS = 7, 16


@inline
def parse_v4(data: Bytes, start: int, end: int) -> int:
    """The address, or -1. A leading zero is refused, since some programs read it as octal."""
    if not 7 <= end - start <= 15:
        return -1
    address, octet, digits, dots, is_valid = 0, 0, 0, 0, True
    for at in range(start, end):  # no branch, since no predictor can tell where the dots are
        digit = item_at(data, at) - 48
        is_dot, is_digit = digit == _DOT - 48, (digit >= 0) & (digit <= 9)
        is_valid &= (is_dot & (digits > 0)) | (is_digit & ((digits == 0) | (octet > 0)))
        address = address << 8 * is_dot | octet * is_dot
        octet, digits, dots = (
            (10 * octet + digit) * is_digit,
            (digits + 1) * is_digit,
            dots + is_dot,
        )
        is_valid &= octet <= 255
    return address << 8 | octet if is_valid & (dots == 3) & (digits > 0) else -1


@step
def parse_v6(data: Bytes, start: int, end: int, groups: Integers) -> bool:
    """Fill the eight groups of 16 bits. A zone, as in fe80::1%eth0, is dropped."""
    for at in range(start, end - 1):
        if data[at] == _PERCENT:
            end = at
            break
    size, gap, at = 0, -1, start
    if end - at >= 2 and data[at] == _COLON and data[at + 1] == _COLON:
        gap, at = 0, at + 2
    while at < end:
        first, group = at, 0
        while at < end and at - first < 4 and hex_value(i64(data[at])) >= 0:
            group, at = group << 4 | hex_value(i64(data[at])), at + 1
        if at < end and data[at] == _DOT:
            tail = parse_v4(data, first, end)
            if tail < 0 or size > 6:
                return False
            groups[size], groups[size + 1], size = tail >> 16, tail & 0xFFFF, size + 2
            break
        if at == first or size == 8 or (at < end and (data[at] != _COLON or at + 1 == end)):
            return False
        groups[size], size, at = group, size + 1, at + 1
        if at < end and data[at] == _COLON and gap < 0:
            gap, at = size, at + 1
    if gap < 0 or size == 8:
        return gap < 0 and size == 8
    for index in range(7, gap - 1, -1):
        source = index - (8 - size)
        groups[index] = groups[source] if source >= gap else 0
    return True


@step
def _put_v6(out: Bytes, at: int, groups: Integers) -> int:
    """The first of the longest runs of two or more zeros becomes "::"."""
    gap, longest, run = -1, 1, 0
    for index in range(8):
        run = run + 1 if groups[index] == 0 else 0
        if run > longest:
            gap, longest = index + 1 - run, run
    for index in range(8):
        if 0 <= gap <= index < gap + longest:
            out[at] = out[at + 1] = _COLON
            at += (index == gap) + (index == 7)
            continue
        out[at] = _COLON
        at += index > 0
        for shift in range(12, -4, -4):
            out[at] = _HEX[groups[index] >> shift & 15]
            at += groups[index] >> shift > 0 or shift == 0
    return at


@jit
def _read(
    data: Bytes, starts: Integers, stops: Integers,
    out: Bytes, spans: Integers, nodes: Integers, levels: Integers,
) -> tuple[int, int]:  # fmt: skip
    groups, at, count = np.zeros(8, np.int64), 0, 0
    for i in range(len(starts)):
        start, end = trimmed(data, starts[i], stops[i] - 1)
        v4 = parse_v4(data, start, end)
        if v4 < 0:
            if not parse_v6(data, start, end, groups):
                continue
            first_five = groups[0] | groups[1] | groups[2] | groups[3] | groups[4]
            if first_five == 0 and groups[5] == 0xFFFF:  # an IPv4 address, mapped
                v4 = groups[6] << 16 | groups[7]
        spans[0, i] = at
        if v4 < 0:
            at = _put_v6(out, at, groups) + 1
        else:
            groups[0], groups[1] = v4 >> 16, v4 & 0xFFFF
            for shift in range(24, -8, -8):
                at = put_decimal(out, at, v4 >> shift & 255) + 1
                out[at - 1] = _DOT
        spans[1, i], out[at - 1] = at, 32
        if nodes.shape[1]:
            digits = levels[i] = _V6_DIGITS if v4 < 0 else _V4_DIGITS
            out[at] = _HEX[6 if v4 < 0 else 4]
            for digit in range(digits):
                out[at + 1 + digit] = _HEX[groups[digit >> 2] >> 12 - 4 * (digit & 3) & 15]
                nodes[0, count], nodes[1, count] = at, at + 2 + digit + (digit > 0)
                count += 1
            at += digits + 2
    return at, count


def subnet(key: int, length: int) -> tuple[int, int]:
    """The first and the last key of the subnet of this length around a key."""
    hosts = (1 << max(bits_of(key) - length, 0)) - 1
    return key & ~hosts, key | hosts


def bits_of(key: int) -> int:
    return 128 if key >= V6 else 32


def spell(low: int, high: int) -> bytes:
    """An address, a subnet, or else a range."""
    if low == high:
        if low >= V6:
            return str(IPv6Address(low - V6)).encode()
        return b"%d.%d.%d.%d" % tuple(low.to_bytes(4))
    length = bits_of(low) - (high - low).bit_length()
    if subnet(low, length) == (low, high):
        return b"%s/%d" % (spell(low, low), length)
    return spell(low, low) + b".." + spell(high, high)


class Addresses(OrderedKind):
    name = "address"
    expected = "an IPv4 or IPv6 address, such as 192.0.2.7 or 2001:db8::1"
    ranges = "192.0.2.7, 10.1.0.0/20 or 10.0.0.5..10.0.3.9"
    root = Node(0, 2 * V6 - 1, b"", Role.BRANCH)
    levels = _V6_DIGITS
    is_smooth = False
    _read = staticmethod(_read)

    def is_range(self, query: bytes) -> bool:
        return b"/" in query or b".." in query

    def key(self, value: bytes) -> int:
        return int(ip_address(value.decode())) + V6 * (b":" in value)

    def keys(self, query: bytes) -> tuple[int, int]:
        if b"/" in query:
            address, length = query.split(b"/")
            return subnet(self.key(address), int(length))
        first, _, last = query.partition(b"..")
        return self.key(first), self.key(last or first)

    def children(self, node: Node) -> list[Node]:
        low, high, token, _ = node
        if not token:
            return [Node(0, 2**32 - 1, b"4", Role.BRANCH), Node(V6, high, b"6", Role.BRANCH)]
        if high - low == 15:
            return [Node(key, key, spell(key, key), Role.VALUE) for key in range(low, high + 1)]
        form, ways = (b"%s%x", 16) if len(token) > 1 else (b"%s%02x", 256)
        size = (high - low + 1) // ways
        role = Role.BOTTOM if len(token) == _V6_DIGITS else Role.BRANCH
        return [
            Node(low + n * size, low + (n + 1) * size - 1, form % (token, n), role)
            for n in range(ways)
        ]

    def _range(self, query: bytes) -> bytes:
        shown = reprlib.repr(query.decode(errors="replace"))
        if b"/" in query:
            written, _, digits = query.partition(b"/")
            key = self.key(self.value(written))
            mapped = 96 * (b":" in written and key < V6)
            lengths = range(mapped, mapped + bits_of(key) + 1)
            if not (digits.isdigit() and len(digits) <= 3 and int(digits) in lengths):
                raise ValueError(f"{shown} needs a length from {lengths[0]} to {lengths[-1]}")
            return spell(*subnet(key, int(digits) - mapped))
        first, last = self._ends(query)
        keys = [self.key(end) for end in (first, last) if end]
        if len(set(map(bits_of, keys))) != 1:
            raise ValueError(f"the ends of {shown} must both be IPv4, or both be IPv6")
        low, high = subnet(keys[0], 0)
        return spell(keys[0] if first else low, keys[-1] if last else high)

    def _most_bytes(self, texts: Tokens) -> int:
        return len(texts) * (40 + _V6_DIGITS + 2)
