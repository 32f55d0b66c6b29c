"""The instructions that a pattern becomes, and the shortcuts that change none of its matches."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.records import vectors

TAKE, RUN, SAVE, FORK, JUMP, JOIN, LOOK, EDGE, DISTANCE, MATCH = range(10)
"""An instruction is one of these, and the arguments a, b and c.

TAKE a character of set a. RUN through all the characters of set a, at least b, and give none back.
SAVE the place as number a. FORK to a, and if that fails to b. JUMP to a. JOIN number a is where two
paths meet. The TESTS skip the next instruction if they hold: LOOK whether the character at distance
b is in set a, EDGE whether that set begins or ends here, and DISTANCE whether the text's start
(a = 0) or its end is b bytes away.
"""
TESTS = LOOK, EDGE, DISTANCE

Code = list[list[int]]
Flags = NDArray[np.bool_]


class Program(NamedTuple):
    """Characters that no set tells apart form a class."""

    code: NDArray[np.int64]
    """Two words for an instruction: one with its kind, a and b from bits 0, 8 and 40, and then c.
    An argument that names an instruction or a set is its offset in the flattened array."""
    bounds: NDArray[np.int32]
    """The first code point of each class. Each of ASCII is a class of its own."""
    members: NDArray[np.uint8]
    """By set and class. The last set holds what a match can begin with."""
    joins: int
    is_anchored: bool
    """Whether it matches only at a text's start."""

    def uses(self, *operations: int) -> bool:
        return bool(np.isin(self.code[:, 0] & 0xFF, operations).any())


def assembled(code: Code, edges: list[Any], is_anchored: bool) -> Program:
    """`edges` has, for each set, the code points at which it begins and ends."""
    bounds = np.unique(np.concatenate([np.arange(129), *edges]))
    sets = [np.searchsorted(its, bounds, "right") % 2 == 1 for its in edges]
    graph = _Graph(code, sets)
    runs = graph.runs(is_anchored)
    dropped = {at for first, end in runs.items() for at in range(first + 1, end)}
    kept = [at for at in range(len(code)) if at not in dropped]
    offsets = {at: 2 * place for place, at in enumerate(kept)}
    rows, joins, guards = [], 0, dict[bytes, int]()
    for at in kept:
        (operation, a, b), c = code[at], 0
        if at in runs:
            operation, a, b = RUN, code[runs[at] - 2][1], int(operation == TAKE)
            c = _stops(sets[a])
        elif operation == FORK and (guard := graph.guard(a)) is not None:
            if (c := guards.setdefault(guard.tobytes(), len(sets))) == len(sets):
                sets.append(guard)
            c *= len(bounds)
        if operation == JOIN:
            a, joins = joins, joins + 1
        elif operation in (FORK, JUMP):
            a, b = offsets[a], offsets[b]
        elif operation in (TAKE, RUN, LOOK, EDGE):
            a *= len(bounds)
        rows.append((operation | a << 8 | b << 40, c))
    members = np.array([*sets, graph.taken(graph.reach(0, graph.after))], np.uint8)
    return Program(np.array(rows, np.int64), bounds.astype(np.int32), members, joins, is_anchored)


def _stops(members: Flags) -> int:
    """The bytes at which a RUN must look closely, or 0 if they are too many to skip between."""
    outside = np.flatnonzero(~members[:128]).tolist()
    below = outside[-3] + 1 if len(outside) > 2 else 0
    return vectors.stop_bytes(below, *outside[-2:]) if below <= ord("!") else 0


class _Graph:
    """Which instruction can follow which."""

    def __init__(self, code: Code, sets: list[Flags]) -> None:
        self._code, self._sets = code, sets
        self._before = defaultdict[int, list[int]](list, {0: [-1]})
        for at in range(len(code)):
            for following in self.after(at):
                self._before[following].append(at)

    def after(self, at: int) -> list[int]:
        operation, a, b = self._code[at]
        if operation in TESTS:
            return [at + 1, at + 2]
        if operation == MATCH or (operation, a) == (TAKE, 0):
            return []
        return {FORK: [a, b], JUMP: [a]}.get(operation, [at + 1])

    def reach(self, start: int, neighbours: Callable[[int], Iterable[int]]) -> set[int]:
        """The instructions up to the first TAKE on each path. -1 stands for the match's start."""
        seen, pending = set(), [start]
        while pending:
            if (at := pending.pop()) not in seen:
                seen.add(at)
                if at >= 0 and self._code[at][0] != TAKE:
                    pending += neighbours(at)
        return seen

    def taken(self, reached: Iterable[int]) -> Any:
        """The union of the sets that these instructions take from."""
        chosen = {self._code[at][1] for at in reached if at >= 0 and self._code[at][0] == TAKE}
        return np.any([self._sets[set_] for set_ in {0, *chosen}], axis=0)

    def guard(self, start: int) -> Flags | None:
        """The characters without which the way from `start` fails, unless it can match at once."""
        reached = self.reach(start, self.after)
        return None if len(self._code) - 1 in reached else self.taken(reached)

    def runs(self, is_anchored: bool) -> dict[int, int]:
        """The start and the end of each `x*` or `x+` that one RUN can replace.

        Nothing after it may take an x, so that giving one back could never help. Nothing before
        it may either, so that no stretch of the text is run through twice. Neither matters
        where the match can end right after it.
        """
        code, runs = self._code, {}
        for at in range(len(code) - 4):
            set_, end = code[at + 2][1], at + 4
            if code[at:end] != [[JOIN, 0, 0], [FORK, at + 2, end], [TAKE, set_, 0], [JUMP, at, 0]]:
                continue
            entries = [before for before in self._before[at] if before != at + 3]
            first = at
            if entries == [at - 1] and at and code[at - 1] == code[at + 2]:
                first, entries = at - 1, self._before[at - 1]
            earlier = {i for entry in entries for i in self.reach(entry, self._before.__getitem__)}
            later = self.reach(end, self.after)
            looks = any(code[i][0] in TESTS and code[i] != [DISTANCE, 1, 0] for i in later)
            overlaps = (self.taken(earlier | later) & self._sets[set_]).any()
            is_last = len(code) - 1 in later and not any(code[i][0] in TESTS for i in later)
            if is_last or not (looks or overlaps or (-1 in earlier and not is_anchored)):
                runs[first] = end
        return runs
