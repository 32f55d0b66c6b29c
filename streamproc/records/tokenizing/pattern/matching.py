"""Backtracking that never tries the same instruction at the same character twice.

What has failed once is remembered through all the matches of a text, so the work is at most the
program's length times the text's. The matches are those of Python's `finditer`.
"""

import functools
import re
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.jit import inline, jit
from estimators.sketch.tokens import Tokens
from streamproc.records.tokenizing.pattern import program
from streamproc.records.tokenizing.scanner import NOT_UTF8, code_point

TOO_MUCH_WORK = -2

_MOST_STEPS = 50_000_000
"""For one text: a fraction of a second. A plain pattern takes under 10 for a character."""

_MOST_BYTES = 2**23
_FORKS_PER_CHARACTER = 4


class Pattern:
    """A regular expression whose matches, or their first group, are tokens."""

    def __init__(self, pattern: str, flags: int = 0) -> None:
        self._pattern, self._program = pattern, program.translate(pattern, flags)

    def rules_out(self, token: str, *, folded: bool) -> bool:
        """Whether no text can give it. False wherever its surroundings or its case may decide."""
        looks = np.isin(self._program.code[:, 0], (program.LOOK, program.EDGE, program.DISTANCE))
        if self._program.has_group or looks.any() or (folded and not token.isascii()):
            return False
        pattern = self._in_either_case if folded else self
        return not pattern.find(Tokens.of([token.encode(errors="replace")]))[1][0]

    @functools.cached_property
    def _in_either_case(self) -> "Pattern":
        return Pattern(self._pattern, re.IGNORECASE)

    def find(self, texts: Tokens) -> tuple[Tokens, Integers]:
        """The tokens, and each text's number of them, or NOT_UTF8 or TOO_MUCH_WORK."""
        code, bounds, members, joins, has_group = self._program
        lengths = texts.stops - texts.starts
        longest = min(int(lengths.max(initial=1)), _MOST_BYTES + 1)
        # Sized for the worst case; the pages that the loop never writes cost nothing.
        classes, places = np.empty((2, longest), np.int32)
        tried = np.empty((longest, (joins + 7) // 8), np.uint8)
        forks = np.empty((_FORKS_PER_CHARACTER * longest + len(code), 4), np.int32)
        spans, found = np.empty((2, int(lengths.sum())), np.int64), np.empty(len(texts), np.int64)
        source, scratch = (texts.data, texts.starts, texts.stops), (classes, places, tried, forks)
        count = _find(*source, code, bounds, members, has_group, *scratch, spans, found)
        return Tokens(texts.data, spans[0, :count], spans[1, :count]), found


@inline
def _classify(data: Bytes, start: int, end: int, bounds: Any, classes: Any, places: Any) -> int:
    """Each character's class and place. Returns their number, or NOT_UTF8."""
    at, count = start, 0
    while at < end:
        low: Any = np.int64(data[u64(at)])
        length = 1
        if low >= 0x80:
            point, length = code_point(data, at, end)
            if length == 0:
                return NOT_UTF8
            low, high = np.int64(0x80), len(bounds)
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if bounds[u64(middle)] <= point else (low, middle)
        classes[u64(count)], places[u64(count)] = low, at - start
        at += length
        count += 1
    places[count] = end - start
    return count


@inline
def _holds(members: Any, set_: int, classes: Any, at: int, size: int) -> Any:
    return 0 <= at < size and members[u64(set_), u64(classes[u64(at)])]


@inline
def _match(
    code: Any, members: Any, classes: Any, size: int, start: int,
    tried: Any, forks: Any, steps: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """The end of the match at `start` or -1, its group, and the steps left: under 0 if too few."""
    next_, at, opened, closed, depth = 0, start, 0, 0, 0
    while steps >= 0:
        steps -= 1
        operation, a, b = code[u64(next_), 0], code[u64(next_), 1], code[u64(next_), 2]
        next_ += 1
        failed = False
        if operation == program.TAKE:
            failed = not _holds(members, a, classes, at, size)
            at += 1
        elif operation == program.FORK:
            if depth == _FORKS_PER_CHARACTER * size + len(code):
                break
            row = u64(depth)
            forks[row, 0], forks[row, 1], forks[row, 2], forks[row, 3] = b, at, opened, closed
            next_, depth = a, depth + 1
        elif operation == program.JUMP:
            next_ = a
        elif operation == program.JOIN:
            failed = tried[u64(at), u64(a >> 3)] >> (a & 7) & 1 == 1
            tried[u64(at), u64(a >> 3)] |= 1 << (a & 7)
        elif operation == program.OPEN:
            opened = at
        elif operation == program.CLOSE:
            closed = at
        elif operation == program.LOOK:
            next_ += _holds(members, a, classes, at + b, size)
        elif operation == program.EDGE:
            before = _holds(members, a, classes, at - 1, size)
            next_ += before != _holds(members, a, classes, at, size)
        elif operation == program.DISTANCE:
            next_ += (size - at if a else at) == b
        elif at > start:
            return at, opened, closed, steps
        else:
            failed = True  # an empty match is no token
        if failed:
            if depth == 0:
                return -1, 0, 0, steps
            depth -= 1
            row = u64(depth)
            next_, at, opened, closed = forks[row, 0], forks[row, 1], forks[row, 2], forks[row, 3]
    return -1, 0, 0, -1


@inline
def _forget(tried: Any, start: int, stop: int) -> None:
    for at in range(start, stop):
        for column in range(tried.shape[1]):
            tried[u64(at), u64(column)] = 0


@jit
def _find(
    data: Bytes, starts: Integers, stops: Integers,
    code: Any, bounds: Any, members: Any, has_group: bool,
    classes: Any, places: Any, tried: Any, forks: Any, spans: Integers, found: Integers,
) -> int:  # fmt: skip
    count, first = 0, len(members) - 1
    for text in range(len(starts)):
        origin, before = starts[text], count
        found[text] = TOO_MUCH_WORK
        if stops[text] - 1 - origin > _MOST_BYTES:
            continue
        size = _classify(data, origin, stops[text] - 1, bounds, classes, places)
        _forget(tried, 0, size + 1)
        at, steps = 0, _MOST_STEPS
        while at < size and steps >= 0:
            if not members[u64(first), u64(classes[u64(at)])]:
                at += 1
                continue
            end, opened, closed, steps = _match(
                code, members, classes, size, at, tried, forks, steps
            )
            if end < 0:
                at += 1
                continue
            if not has_group:
                opened, closed = at, end
            if closed > opened:
                spans[0, count] = origin + places[opened]
                spans[1, count] = origin + places[closed] + 1
                count += 1
            at = end
            _forget(tried, end, end + 1)  # the path that matched passed here, and did not fail
        if steps < 0:
            count = before
        else:
            found[text] = NOT_UTF8 if size < 0 else count - before
    return count
