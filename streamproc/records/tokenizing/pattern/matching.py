"""Backtracking that never tries the same instruction at the same character twice.

What has failed once is remembered through all the matches of a text, so the work is at most the
program's length times the text's. The matches are those of Python's `finditer`.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.checked import code_point, inline, jit, step
from estimators.compiled.machine import item_at
from estimators.sketch.tokens import Tokens
from streamproc.records.tokenizing.pattern import instructions as op
from streamproc.records.tokenizing.pattern.program import translate
from streamproc.records.tokenizing.scanner import NOT_UTF8
from streamproc.records.vectors import STRIDE, to_newline_or_foreign, to_stop

TOO_MUCH_WORK = -2

_MOST_STEPS = 50_000_000
"""For one text: a fraction of a second. A plain pattern takes under 10 for a character."""

_MOST_BYTES = 2**23
_MOST_MARKS = 2**28
"""The bytes that may go to remembering what has been tried in one text."""
_STACK_PER_BYTE = 12
_BROKEN, _NEWLINE = 1, 2


class Captures(NamedTuple):
    """The first match in each of some lines."""

    starts: Integers
    stops: Integers
    """By slot and line, as in `Tokens`. A slot that captured nothing is empty, and not `filled`."""
    filled: Any
    misfits: Integers
    """-1 for a line that matched, and otherwise the furthest byte reached, or TOO_MUCH_WORK."""
    irregular: Any
    """Whether the text is not UTF-8, or is several lines."""


class Pattern:
    """A regular expression. `slots` numbers, from 0, the groups that are captured."""

    def __init__(
        self, pattern: str, flags: int = 0, slots: Mapping[int, int] | None = None
    ) -> None:
        self._pattern, self._program = pattern, translate(pattern, flags, slots)
        self._slots = 1 + max((slots or {}).values(), default=0)
        self._has_group = self._program.uses(op.SAVE)

    def rules_out(self, token: str, *, folded: bool) -> bool:
        """Whether no text can give it. False wherever its surroundings or its case may decide."""
        looks = self._program.uses(*op.TESTS) or self._program.is_anchored
        if looks or self._has_group or (folded and not token.isascii()):
            return False
        pattern = self._in_either_case if folded else self
        return not pattern.find(Tokens.of([token.encode(errors="replace")]))[1][0]

    @functools.cached_property
    def _in_either_case(self) -> "Pattern":
        return Pattern(self._pattern, re.IGNORECASE)

    def find(self, texts: Tokens) -> tuple[Tokens, Integers]:
        """The matches, or their first group, and each text's number of them or why it has none.

        The causes are NOT_UTF8 and TOO_MUCH_WORK.
        """
        spans = np.empty((2, 1, int(texts.stops.sum() - texts.starts.sum())), np.int64)
        count, found = self._run(texts, spans, np.empty(0, np.uint8))
        return Tokens(texts.data, spans[0, 0, :count], spans[1, 0, :count]), found

    def capture(self, lines: Tokens) -> Captures:
        """Searches each line without its line end. A byte that is not UTF-8 is a character."""
        spans, flags = np.empty((2, self._slots, len(lines)), np.int64), np.empty(len(lines), "u1")
        misfits = self._run(lines, spans, flags)[1]
        filled = spans[0] >= 0
        return Captures(np.maximum(spans[0], 0), spans[1], filled, misfits, flags != 0)

    def _run(self, texts: Tokens, spans: Integers, flags: Bytes) -> tuple[int, Integers]:
        code, bounds, members, joins, is_anchored = self._program
        width = (joins + 7) // 8
        most = min(_MOST_BYTES, _MOST_MARKS // max(width, 1))
        longest = min(int((texts.stops - texts.starts).max(initial=1)), most + 1)
        # Sized for the worst case; the pages that the loop never writes cost nothing.
        classes, tried = np.empty(longest, np.int32), np.empty(longest * width, np.uint8)
        stack = np.empty(2 * (_STACK_PER_BYTE * longest + len(code)), np.int32)
        saved, found = np.empty(2 * self._slots, np.int64), np.empty(len(texts), np.int64)
        plan = code.ravel(), bounds, members.ravel(), width, is_anchored, self._has_group
        scratch = classes, tried, stack, saved
        count = _find(texts.data, texts.starts, texts.stops, *plan, *scratch, spans, found, flags)
        return count, found


@inline
def _classify(data: Bytes, origin: int, end: int, bounds: Any, classes: Any) -> int:
    """Notes the class and the length of each character beyond ASCII, at each of its bytes.

    Returns _BROKEN if the text is not UTF-8, plus _NEWLINE if it has one.
    """
    at, flags = origin, 0
    while at < end:
        distance = to_newline_or_foreign(data, at)
        at += distance
        while distance < STRIDE and at < end:
            if data[u64(at)] < 0x80:
                flags |= _NEWLINE * (data[u64(at)] == 0x0A)
                at += 1
                break
            point, length = code_point(data, at, end)
            if length == 0:
                point, length, flags = 0xFFFD, 1, flags | _BROKEN
            low, high = i64(0x80), len(bounds)
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if bounds[u64(middle)] <= point else (low, middle)
            for _ in range(length):
                classes[u64(at - origin)] = low << 3 | length
                at += 1
    return flags


@inline
def _taken(data: Bytes, origin: int, classes: Any, members: Any, set_: int, at: int) -> int:
    """The length of the character that has the byte `at` if it is in the set, and otherwise 0."""
    byte = item_at(data, origin + at)
    if byte < 0x80:
        return item_at(members, set_ + byte)  # type: ignore[no-any-return]
    noted = i64(classes[u64(at)])
    return noted & 7 if members[u64(set_ + (noted >> 3))] else 0


@inline
def _is_passed(data: Bytes, at: int, members: Any, set_: int) -> bool:
    """Whether the byte is ASCII and not in the set."""
    byte = item_at(data, at)
    return byte < 0x80 and not item_at(members, set_ + byte)


@step
def _looks(
    data: Bytes, origin: int, size: int, classes: Any, members: Any, set_: int, at: int, away: int
) -> bool:
    """Whether the character that is `away` characters from the place `at` is in the set."""
    while away and 0 <= at - (away < 0) < size:
        place = at - (away < 0)
        length = 1 if data[u64(origin + place)] < 0x80 else classes[u64(place)] & 7
        at, away = (at - length, away + 1) if away < 0 else (at + length, away - 1)
    return away == 0 and at < size and _taken(data, origin, classes, members, set_, at) > 0


@inline
def _match(
    data: Bytes, origin: int, size: int, start: int, steps: int, code: Any, members: Any,
    width: int, classes: Any, tried: Any, stack: Any, saved: Any,
) -> tuple[int, int, int]:  # fmt: skip
    """The end of the match at `start` or -1, the furthest failure, and the steps left.

    The stack holds pairs: an instruction and a place to go back to, or else ~slot and the value
    that a SAVE replaced. A match that fails leaves `saved` as it was.
    """
    next_, at, depth, furthest = 0, start, 0, start
    room = 2 * (_STACK_PER_BYTE * size + len(code) // 2)
    while steps >= 0 and depth < room:
        steps -= 1
        word = item_at(code, next_)
        operation, a, b = word & 0xFF, word >> 8 & 0xFFFFFFFF, word >> 40
        next_ += 2
        if operation == op.TAKE:
            length = _taken(data, origin, classes, members, a, at) if at < size else 0
            if length:
                at += length
                continue
        elif operation == op.RUN:
            least, c = at + b, item_at(code, next_ - 1)
            while at < size:
                if c:
                    distance = to_stop(data, origin + at, c)
                    at += distance
                    if distance == STRIDE or at >= size:
                        continue
                length = _taken(data, origin, classes, members, a, at)
                if length == 0:
                    break
                at += length
            at = min(at, size)
            if at >= least:
                continue
        elif operation == op.SAVE:
            stack[u64(depth)], stack[u64(depth + 1)] = ~a, saved[u64(a)]
            saved[u64(a)], depth = at, depth + 2
            continue
        elif operation == op.FORK:
            # The set `c`, unless it is 0, has all that the first way can begin with.
            c = item_at(code, next_ - 1)
            if c and not (at < size and _taken(data, origin, classes, members, c, at)):
                next_ = b
            else:
                stack[u64(depth)], stack[u64(depth + 1)] = b, at
                next_, depth = a, depth + 2
            continue
        elif operation == op.JUMP:
            next_ = a
            continue
        elif operation == op.JOIN:
            mark = u64(at * width + (a >> 3))
            if not tried[mark] >> (a & 7) & 1:
                tried[mark] |= 1 << (a & 7)
                continue
        elif operation == op.DISTANCE:
            next_ += 2 * ((size - at if a else at) == b)
            continue
        elif operation != op.MATCH:
            holds = _looks(data, origin, size, classes, members, a, at, b)
            if operation == op.EDGE:
                holds ^= _looks(data, origin, size, classes, members, a, at, i64(-1))
            next_ += 2 * holds
            continue
        elif at > start:  # an empty match is no token
            return at, furthest, steps
        furthest, next_ = max(furthest, at), -1
        while next_ < 0:
            if depth == 0:
                return -1, furthest, steps
            depth -= 2
            next_, at = i64(stack[u64(depth)]), i64(stack[u64(depth + 1)])
            if next_ < 0:
                saved[u64(~next_)] = at
    return -1, furthest, -1


@jit
def _find(
    data: Bytes, starts: Integers, stops: Integers,
    code: Any, bounds: Any, members: Any, width: int, is_anchored: bool, has_group: bool,
    classes: Any, tried: Any, stack: Any, saved: Any,
    spans: Integers, found: Integers, flags: Bytes,
) -> int:  # fmt: skip
    """Fills `spans` with every match, or if there are `flags` to fill, with each text's first."""
    count, first, captures = 0, len(members) - len(bounds), len(flags) > 0
    for text in range(len(starts)):
        origin, end, before = starts[text], stops[text] - 1, count
        while captures and end > origin and (data[u64(end - 1)] in (0x0A, 0x0D)):
            end -= 1
        size, at, steps, reached, seen = end - origin, 0, _MOST_STEPS, 0, 0
        for slot in range(len(saved)):
            saved[slot] = -1
        if size >= len(classes):
            steps = -1
        else:
            seen = _classify(data, origin, end, bounds, classes)
            tried[: (size + 1) * width] = 0
        last = 0 if seen & _BROKEN and not captures else min(size, 1) if is_anchored else size
        while at < last and steps >= 0:
            while at + 1 < last and _is_passed(data, origin + at, members, first):
                at += 1
            if _taken(data, origin, classes, members, first, at):
                stop, furthest, steps = _match(
                    data,
                    origin,
                    size,
                    at,
                    steps,
                    code,
                    members,
                    width,
                    classes,
                    tried,
                    stack,
                    saved,
                )
                reached = max(reached, furthest) if stop < 0 else -1
                if stop >= 0 and captures:
                    break
                if stop >= 0:
                    opened, closed = (saved[0], saved[1]) if has_group else (at, stop)
                    if closed > opened:
                        spans[0, 0, count], spans[1, 0, count] = (
                            origin + opened,
                            origin + closed + 1,
                        )
                        count += 1
                    at, saved[0], saved[1] = stop, -1, -1
                    for mark in range(stop * width, (stop + 1) * width):
                        tried[u64(mark)] = 0  # the path that matched passed here, and did not fail
                    continue
            at += 1 if data[u64(origin + at)] < 0x80 else classes[u64(at)] & 7
        if captures:
            found[text], flags[text] = TOO_MUCH_WORK if steps < 0 else reached, seen
            for slot in range(len(saved) // 2):
                is_set = steps >= 0 and saved[2 * slot] >= 0
                spans[0, slot, text] = origin + saved[2 * slot] if is_set else -1
                spans[1, slot, text] = origin + saved[2 * slot + 1] + 1 if is_set else 1
        elif steps < 0:
            count, found[text] = before, TOO_MUCH_WORK
        else:
            found[text] = NOT_UTF8 if seen & _BROKEN else count - before
    return count
