"""Turns a pattern in Python's syntax into the instructions that `matching` runs."""

import re
from collections.abc import Iterable, Mapping
from re import _parser  # type: ignore[attr-defined]
from typing import Any

import numpy as np

from streamproc.errors import SettingsError
from streamproc.records.problems import shown
from streamproc.records.tokenizing.pattern import sets
from streamproc.records.tokenizing.pattern.instructions import (
    DISTANCE,
    EDGE,
    FORK,
    JOIN,
    JUMP,
    LOOK,
    MATCH,
    SAVE,
    TAKE,
    Program,
    assembled,
)

_MOST_INSTRUCTIONS, _MOST_JOINS = 20_000, 256
_MOST_JOINS_OF_FIELDS = 2048  # each column of a table takes a few
_SINGLE = ("LITERAL", "NOT_LITERAL", "ANY", "IN")
_NEVER = TAKE, 0, 0  # set 0 is empty

# Python's parser keeps no places, so what is refused is found again in the pattern's text.
_SPELLINGS = re.compile(
    r"(?P<GROUPREF>\\[1-9]|\(\?P=)|\\.|\[\^?\]?(?:\\.|[^]\\])*\]|(?P<GROUPREF_EXISTS>\(\?\()"
    r"|(?P<ATOMIC_GROUP>\(\?>)|(?P<POSSESSIVE_REPEAT>(?<=[*+?}])\+)|(?P<ASSERT>\(\?<?[=!])",
    re.DOTALL,
)
_REFUSED = {
    "GROUPREF": "a back-reference",
    "GROUPREF_EXISTS": "a conditional group",
    "ATOMIC_GROUP": "an atomic group",
    "POSSESSIVE_REPEAT": "a possessive repeat",
    "ASSERT": "a look-around that is not a fixed row of characters",
}


def translate(pattern: str, flags: int, slots: Mapping[int, int] | None) -> Program:
    """`slots` says where each group is saved; None saves the first. Raises SettingsError."""
    try:
        re.compile(pattern)
        parsed, writer = _parser.parse(pattern, flags), _Writer(pattern, slots)
        nodes, flags = list(parsed), parsed.state.flags
        beginnings = ["AT_BEGINNING_STRING", *([] if flags & re.MULTILINE else ["AT_BEGINNING"])]
        is_anchored = bool(nodes) and str(nodes[0][0]) == "AT" and str(nodes[0][1]) in beginnings
        writer.write(nodes[is_anchored:], flags)
    except re.error as error:
        place = "" if error.pos is None else f" at character {error.pos + 1}"
        raise SettingsError(f"pattern {shown(pattern)} is wrong{place}: {error.msg}") from None
    except (RecursionError, OverflowError):
        raise SettingsError(
            f"pattern {shown(pattern)} is too large; shorten it, or lower its repeat counts"
        ) from None
    writer.emit(MATCH)
    return assembled(writer.code, writer.edges, is_anchored)


class _Writer:
    """Walks the parser's tree once, and collects the instructions and their sets."""

    def __init__(self, pattern: str, slots: Mapping[int, int] | None) -> None:
        self.code: list[list[int]] = []
        self.edges: list[Any] = [np.empty(0, np.int64)]
        """For each set, the code points at which it begins and ends, in turn."""
        self._joins = 0
        self._most_joins = _MOST_JOINS if slots is None else _MOST_JOINS_OF_FIELDS
        self._slots = {1: 0} if slots is None else slots
        self._pattern = pattern
        self._sets: dict[str, int] = {}
        self._looks: dict[int, int] = {}

    def emit(self, operation: int, a: int = 0, b: int = 0) -> list[int]:
        if len(self.code) == _MOST_INSTRUCTIONS or self._joins > self._most_joins:
            raise OverflowError
        self.code.append([operation, a, b])
        return self.code[-1]

    def write(self, nodes: Iterable[tuple[Any, Any]], flags: int) -> None:
        for operation, value in nodes:
            kind = str(operation)
            if kind in _SINGLE:
                self.emit(TAKE, self._set(kind, value, flags))
            elif kind == "SUBPATTERN":
                self._group(flags, *value)
            elif kind == "BRANCH":
                self._branch(value[1], flags)
            elif kind in ("MAX_REPEAT", "MIN_REPEAT"):
                self._repeat(value, flags, greedy=kind == "MAX_REPEAT")
            elif kind == "AT":
                self._anchor(str(value), flags)
            elif kind in ("ASSERT", "ASSERT_NOT"):
                self._look(value[0], value[1], flags, wanted=kind == "ASSERT")
            elif kind == "FAILURE":
                self.emit(*_NEVER)
            else:
                raise self._refusal(kind)

    def _set(self, kind: str, value: Any, flags: int) -> int:
        if (key := repr((kind, value, flags))) not in self._sets:
            self._sets[key] = len(self.edges)
            self.edges.append(
                np.flatnonzero(np.diff(sets.accepted(kind, value, flags), prepend=False))
            )
        return self._sets[key]

    def _join(self) -> int:
        self.emit(JOIN)
        self._joins += 1
        return len(self.code) - 1

    def _group(self, flags: int, number: int | None, added: int, removed: int, nodes: Any) -> None:
        if (slot := self._slots.get(number or 0)) is not None:
            self.emit(SAVE, 2 * slot)
        self.write(nodes, (flags | added) & ~removed & ~(re.ASCII if added & re.UNICODE else 0))
        if slot is not None:
            self.emit(SAVE, 2 * slot + 1)

    def _branch(self, options: list[Any], flags: int) -> None:
        jumps = []
        for nodes in options[:-1]:
            fork = self.emit(FORK, len(self.code) + 1)
            self.write(nodes, flags)
            jumps.append(self.emit(JUMP))
            fork[2] = len(self.code)
        self.write(options[-1], flags)
        end = self._join()
        for jump in jumps:
            jump[1] = end

    def _repeat(self, value: Any, flags: int, *, greedy: bool) -> None:
        least, most, nodes = value
        endless = most == _parser.MAXREPEAT
        if least > _MOST_INSTRUCTIONS:
            raise OverflowError
        for _ in range(least):
            before = len(self.code)
            self.write(nodes, flags)
            if len(self.code) == before:
                break
        start, forks = self._join() if endless else 0, []
        for _ in range(1 if endless else most - least):
            forks.append(self.emit(FORK, len(self.code) + 1, len(self.code) + 1))
            self.write(nodes, flags)
        if endless:
            self.emit(JUMP, start)
        end = self._join() if forks and not endless else len(self.code)
        for fork in forks:
            fork[2 if greedy else 1] = end

    def _anchor(self, name: str, flags: int) -> None:
        if name.endswith("BOUNDARY"):
            word = self._set("IN", [("CATEGORY", "CATEGORY_WORD")], flags & re.ASCII)
            self._require([(EDGE, word, 0)], wanted=name == "AT_BOUNDARY")
            return
        at_end, newline = int(name.startswith("AT_END")), self._set("LITERAL", ord("\n"), 0)
        ways = [[(DISTANCE, at_end, 0)]]
        if flags & re.MULTILINE and not name.endswith("STRING"):
            ways.append([(LOOK, newline, at_end - 1)])
        elif name == "AT_END":  # also before a last newline
            ways.append([(DISTANCE, 1, 1), (LOOK, newline, 0)])
        jumps = []
        for tests in ways:
            failures = self._test(tests)
            jumps.append(self.emit(JUMP))
            for failure in failures:
                failure[1] = len(self.code)
        self.emit(*_NEVER)
        for jump in jumps:
            jump[1] = len(self.code)

    def _look(self, direction: int, nodes: Any, flags: int, *, wanted: bool) -> None:
        ordinal = self._looks.setdefault(id(nodes), len(self._looks))
        if any(str(kind) not in _SINGLE for kind, _ in nodes):
            raise self._refusal("ASSERT", ordinal)
        first = 0 if direction > 0 else -len(nodes)
        row = (self._set(str(kind), value, flags) for kind, value in nodes)
        self._require([(LOOK, set_, at) for at, set_ in enumerate(row, first)], wanted=wanted)

    def _test(self, tests: list[tuple[int, int, int]]) -> list[list[int]]:
        """Returns the jumps that are taken when one of them fails."""
        return [(self.emit(*test), self.emit(JUMP))[1] for test in tests]

    def _require(self, tests: list[tuple[int, int, int]], *, wanted: bool) -> None:
        """Goes on if all hold, or if that is not `wanted`, unless all hold."""
        failures = self._test(tests)
        if wanted:
            self.emit(JUMP, len(self.code) + 2)
        self.emit(*_NEVER)
        for failure in failures:
            failure[1] = len(self.code) - wanted

    def _refusal(self, kind: str, ordinal: int = 0) -> SettingsError:
        places = [m.start() for m in _SPELLINGS.finditer(self._pattern) if m.lastgroup == kind]
        place = f" at character {places[ordinal] + 1}" if ordinal < len(places) else ""
        return SettingsError(
            f"pattern {shown(self._pattern)} has {_REFUSED.get(kind, kind)}{place}, which is left "
            "out so that no record can make a pattern slow; do without it, or use an extractor"
        )
