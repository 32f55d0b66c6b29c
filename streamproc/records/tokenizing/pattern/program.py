"""Turns a pattern in Python's syntax into the instructions that `matching` runs."""

import re
from collections.abc import Iterable
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.errors import SettingsError
from streamproc.records.problems import shown
from streamproc.records.tokenizing.pattern import sets

TAKE, FORK, JUMP, JOIN, OPEN, CLOSE, LOOK, EDGE, DISTANCE, MATCH = range(10)
"""An instruction is one of these, and two arguments:

TAKE a character of set a. FORK to a, and if that fails to b. JUMP to a. JOIN number a is where two
paths meet. OPEN and CLOSE the token. LOOK whether the character at distance b is in set a, EDGE
whether that set begins or ends here, and DISTANCE whether the text's start (a = 0) or its end is
b away; these three skip the next instruction if so.
"""

_MOST_INSTRUCTIONS, _MOST_JOINS = 20_000, 256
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


class Program(NamedTuple):
    """Characters that no set tells apart form a class."""

    code: NDArray[np.int32]
    bounds: NDArray[np.int32]
    """The first code point of each class. Each of ASCII is a class of its own."""
    members: NDArray[np.bool_]
    """By set and class. The last set holds what a match can begin with."""
    joins: int
    has_group: bool


def translate(pattern: str, flags: int) -> Program:
    """Raises SettingsError, with the place."""
    try:
        re.compile(pattern)
        parsed, writer = _parser.parse(pattern, flags), _Writer(pattern)
        writer.write(parsed, parsed.state.flags)
    except re.error as error:
        place = "" if error.pos is None else f" at character {error.pos + 1}"
        raise SettingsError(f"pattern {shown(pattern)} is wrong{place}: {error.msg}") from None
    except (RecursionError, OverflowError):
        raise SettingsError(
            f"pattern {shown(pattern)} is too large; shorten it, or lower its repeat counts"
        ) from None
    writer.emit(MATCH)
    bounds = np.unique(np.concatenate([np.arange(129), *writer.edges]))
    rows = [np.searchsorted(edges, bounds, "right") % 2 == 1 for edges in writer.edges]
    rows.append(np.any([rows[0], *(rows[row] for row in _first_sets(writer.code))], axis=0))
    code = np.array(writer.code, np.int32)
    return Program(code, bounds.astype(np.int32), np.array(rows), writer.joins, OPEN in code[:, 0])


class _Writer:
    """Walks the parser's tree once, and collects the instructions and their sets."""

    def __init__(self, pattern: str) -> None:
        self.code: list[list[int]] = []
        self.edges: list[Any] = [np.empty(0, np.int64)]
        """For each set, the code points at which it begins and ends, in turn."""
        self.joins = 0
        self._pattern = pattern
        self._sets: dict[str, int] = {}
        self._looks: dict[int, int] = {}

    def emit(self, operation: int, a: int = 0, b: int = 0) -> list[int]:
        if len(self.code) == _MOST_INSTRUCTIONS or self.joins > _MOST_JOINS:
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
        self.emit(JOIN, self.joins)
        self.joins += 1
        return len(self.code) - 1

    def _group(self, flags: int, number: int | None, added: int, removed: int, nodes: Any) -> None:
        if number == 1:
            self.emit(OPEN)
        self.write(nodes, (flags | added) & ~removed & ~(re.ASCII if added & re.UNICODE else 0))
        if number == 1:
            self.emit(CLOSE)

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


def _first_sets(code: list[list[int]]) -> set[int]:
    """Those that can take a match's first character."""
    found, seen, pending = set(), set(), [0]
    while pending:
        if (at := pending.pop()) in seen:
            continue
        seen.add(at)
        operation, a, b = code[at]
        if operation == TAKE:
            found.add(a)
        elif operation in (LOOK, EDGE, DISTANCE):
            pending += [at + 1, at + 2]
        elif operation != MATCH:
            pending += {FORK: [a, b], JUMP: [a]}.get(operation, [at + 1])
    return found
