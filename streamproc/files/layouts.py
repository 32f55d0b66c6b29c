"""A JSON file in any layout, as documents that each fit in a record.

Documents may take a line each or many, follow each other or be the items of an array. One that is
too large is split along the path that is counted: `{"day": 1, "data": [a, b]}` comes as
`{"day": 1, "data": [a]}` and `{"day": 1, "data": [b]}`.

That happens from 900,000 characters on. Each part keeps the other fields that the sketch reads,
and waits in a temporary file. A value that cannot be split is left out past 10 million characters.
"""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO

from streamproc.files.cursor import BrokenJsonError, Cursor
from streamproc.files.lines import MAX_DOCUMENT_BYTES, MAX_LINE, Refuse
from streamproc.records.limits import MAX_JSON_DEPTH
from streamproc.records.registry.values import WHOLE, below, first_steps

Paths = frozenset[str] | None
"""The dotted paths that will be read below some place in a document. None means all of it."""
Part = tuple[int, str]
"""The line on which a document starts, and its JSON."""

_WHOLE = MAX_DOCUMENT_BYTES
_TOO_LONG = f"a value in it is longer than {MAX_LINE:,} characters, and is no list to split"


class Documents:
    """`fields` are the paths that are counted, and `paths` all that are read."""

    def __init__(
        self, chunks: Iterable[str], fields: Sequence[str], paths: Sequence[str], refuse: Refuse
    ) -> None:
        self._cursor, self._refuse = Cursor(chunks), refuse
        self._fields = frozenset(fields) or None
        self._paths = self._fields and self._fields.union(paths)

    def __iter__(self) -> Iterator[Part]:
        cursor = self._cursor
        while cursor.next_character():
            yield from cursor.object_lines(_WHOLE)
            if not (mark := cursor.next_character()):
                return
            line, indent = cursor.line, cursor.indent
            try:
                if mark == ",":
                    cursor.take(1)
                elif mark == "{" and self._fields and line == 1 and self._is_a_wrapper():
                    yield from self._members(self._fields, self._paths, 1)
                elif mark == "{" or (mark == "[" and self._is_one_document()):
                    yield from self._parts(self._fields, self._paths, 0)
                elif mark == "[":
                    yield from self._items(self._fields, self._paths, 1)
                elif (text := cursor.rest_of_line(MAX_LINE)) is None:
                    self._refuse(line, _TOO_LONG)
                elif not text.startswith("```"):  # around JSON that was copied from Markdown
                    yield line, text.rstrip()
            except BrokenJsonError as error:
                self._recover(error, line, indent)

    def _is_a_wrapper(self) -> bool:
        """Whether an object of many lines is too large or has no end, so that its items count."""
        if not re.match(r"[^\n]*[\[{] *\n", self._cursor.look(200)):
            return False
        return not self._fits()

    def _is_one_document(self) -> bool:
        """An array on a short line is one, such as `["GET", 200]`, unless it lists objects."""
        cursor = self._cursor
        if re.match(r"\[ *\n", cursor.look(80)) or (
            re.match(r"\[\s*\{", cursor.look(80)) and not _picks_an_item(self._paths)
        ):
            return False
        try:
            size = cursor.size_of_value(_WHOLE)
        except BrokenJsonError:
            return not re.match(r"[^\n]*,\s*(\n|$)", cursor.look(_WHOLE))  # or else it goes on
        return size is not None and "\n" not in cursor.look(size)

    def _parts(self, fields: Paths, paths: Paths, depth: int) -> Iterator[Part]:
        """The value at the cursor, whole or in parts."""
        cursor = self._cursor
        if (size := cursor.size_of_value(_WHOLE)) is None:
            yield from self._split(fields, paths, depth)
        else:
            yield cursor.line, cursor.take(size)

    def _split(self, fields: Paths, paths: Paths, depth: int) -> Iterator[Part]:
        mark, line = self._cursor.next_character(), self._cursor.line
        if depth > MAX_JSON_DEPTH:
            raise BrokenJsonError(f"it nests over {MAX_JSON_DEPTH} levels deep")
        elif mark == "[" and not _picks_an_item(paths):
            yield from ((n, f"[{item}]") for n, item in self._items(fields, paths, depth + 1))
        elif mark == "{" and fields:
            yield from self._members(fields, paths, depth + 1)
        elif (text := self._whole()) is not None:
            yield line, text

    def _whole(self) -> str | None:
        if (size := self._cursor.size_of_value(MAX_LINE)) is not None:
            return self._cursor.take(size)
        line = self._cursor.line
        self._cursor.skip_value()
        self._refuse(line, _TOO_LONG)
        return None

    def _items(self, fields: Paths, paths: Paths, depth: int) -> Iterator[Part]:
        cursor = self._cursor
        opened = cursor.line
        cursor.take(1)
        while (mark := cursor.next_character()) != "]":
            line, indent = cursor.line, cursor.indent
            if not mark:
                self._refuse(line, f"the file is cut off inside the array of line {opened}")
                return
            try:
                if mark == ",":
                    cursor.take(1)
                else:
                    yield from self._parts(fields, paths, depth)
            except BrokenJsonError as error:
                if not self._recover(error, line, indent):
                    return
        cursor.take(1)

    def _members(self, fields: frozenset[str], paths: Paths, depth: int) -> Iterator[Part]:
        """The parts of its one large member wait on disk for the members that follow it."""
        cursor, kept, large = self._cursor, list[str](), ""
        line, held = cursor.line, 0
        cursor.take(1)
        with ExitStack() as stack:
            waiting: IO[str] | None = None
            while (mark := cursor.next_character()) not in ("}", ""):
                if mark == ",":
                    cursor.take(1)
                    continue
                key, name = self._key()
                inner, counted = _below(paths, name), _below(fields, name)
                if inner == frozenset():
                    cursor.skip_value()
                elif counted != frozenset() and not large and not self._fits():
                    large = key
                    waiting = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))
                    for number, part in self._split(counted, inner, depth):
                        print(number, part.replace("\n", " "), file=waiting)
                elif (text := self._whole()) is not None:
                    kept.append(f"{key}:{text}")
                    if (held := held + len(text)) > MAX_LINE:
                        raise BrokenJsonError(_TOO_LONG)
            cursor.take(len(mark))
            if waiting is None and not mark:
                raise BrokenJsonError("it is cut off")
            if waiting is None:
                yield line, f"{{{','.join(kept)}}}"
                return
            if not mark:
                self._refuse(cursor.line, f"the file is cut off inside the object of line {line}")
            start = "{" + ",".join([*kept, f"{large}:"])
            waiting.seek(0)
            for entry in waiting:
                place, _, part = entry[:-1].partition(" ")
                yield int(place), f"{start}{part}}}"

    def _fits(self) -> bool:
        try:
            return self._cursor.size_of_value(_WHOLE) is not None
        except BrokenJsonError:
            return False  # its whole items can still be saved

    def _key(self) -> tuple[str, str]:
        """Goes to a member's value. Returns its key as it is spelled, and as text."""
        cursor = self._cursor
        key = cursor.take(cursor.size_of_value(_WHOLE) or 0)
        if key[:1] != '"' or cursor.next_character() != ":":
            raise BrokenJsonError("a key or its colon is missing")
        cursor.take(1)
        if not cursor.next_character():
            raise BrokenJsonError("it is cut off")
        try:
            return key, json.loads(key)
        except ValueError:
            return key, key[1:-1]

    def _recover(self, error: BrokenJsonError, line: int, indent: int) -> bool:
        """Goes past the lines of a broken value, as far as their indents tell. False at the end."""
        cursor = self._cursor
        while True:
            last = cursor.line
            cursor.rest_of_line(0)
            mark = cursor.next_character()
            if not mark or cursor.indent <= indent:
                break
        if mark == "}":
            last = cursor.line
            cursor.take(1)
        more = f"; it runs to line {last}" if last > line else ""
        self._refuse(line, f"it is not JSON ({error}){more}")
        return bool(mark)


def _picks_an_item(paths: Paths) -> bool:
    return any(map(str.isdecimal, first_steps(paths or frozenset())))


def _below(paths: Paths, step: str) -> Paths:
    """What is read inside the member `step`: an empty set if nothing is."""
    inner = below(WHOLE if paths is None else paths, step)
    return None if inner >= WHOLE else inner
