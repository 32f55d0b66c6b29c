"""A place in JSON text that comes in chunks. It finds where values end, and parses none."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec

_SPACE = re.compile(r"[\s\x1e]*")  # JSON text sequences start each document with 0x1E
_STRING_BODY = re.compile(r'(?:[^"\\\n]++|\\[^\n])*+')
_TO_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\\n]++|\\[^\n])*+")*+')
_BARE = re.compile(r"[^\s,\]}]*")
_standard = json.JSONDecoder().raw_decode
_check = msgspec.json.Decoder(msgspec.Raw).decode


class BrokenJsonError(Exception):
    """A value that has no end. The message says why."""


class Cursor:
    """Holds the text from its place onwards, and only as much of it as it has needed."""

    def __init__(self, chunks: Iterable[str]) -> None:
        self._chunks = iter(chunks)
        self._text, self._at = "", 0
        self.line = 1
        self.indent = 0
        """The spaces at the start of this line."""
        self._on_margin = True

    def next_character(self) -> str:
        """Goes past any spaces. Returns the character there, or "" at the end."""
        while True:
            end = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if end > self._at:
                spaces = self.take(end - self._at)
                if (newline := spaces.rfind("\n")) >= 0:
                    self.indent, self._on_margin = 0, True
                self.indent += (len(spaces) - newline - 1) * self._on_margin
            if end < len(self._text):
                self._on_margin = False
                return self._text[end]
            if not self._more():
                return ""

    def take(self, size: int) -> str:
        taken = self._text[self._at : self._at + size]
        self._at += size
        self.line += taken.count("\n")
        return taken

    def look(self, size: int) -> str:
        """What is there, of the next `size` characters."""
        return self._text[self._at : self._at + size]

    def object_lines(self, limit: int) -> Iterator[tuple[int, str]]:
        """Takes lines that are each one valid object, as long as they come: the quick way."""
        text = self._text
        while text.startswith("{", at := self._at):
            if (end := text.find("\n", at, at + limit)) < 0:
                return
            try:
                _check(line := text[at:end])
            except (ValueError, RecursionError):
                return
            self._at, self.line = end + 1, self.line + 1
            self.indent, self._on_margin = 0, True
            yield self.line - 1, line

    def rest_of_line(self, limit: int) -> str | None:
        """Takes it. None if it is longer than `limit`."""
        fits = True
        while (end := self._text.find("\n", self._at)) < 0:
            if len(self._text) - self._at > limit:
                self._at, fits = len(self._text), False
            if not self._more():
                end = len(self._text)
                break
        rest = self.take(end - self._at)
        return rest if fits and len(rest) <= limit else None

    def size_of_value(self, limit: int) -> int | None:
        """Of the value that starts here; None if it is over `limit`. Raises BrokenJsonError."""
        if self._text[self._at] in '{["':
            with suppress(ValueError, RecursionError):  # most values are whole and well formed
                size = _standard(self._text, self._at)[1] - self._at
                return size if size <= limit else None
        return self._scan(limit)

    def skip_value(self) -> None:
        """Of any size. Raises BrokenJsonError."""
        size = self._scan(None)
        self.take(size or 0)

    def _scan(self, limit: int | None) -> int | None:
        """Counts brackets. With no limit, it lets go of the text that it has passed."""
        size, depth, in_string, before = 0, 0, False, ","
        is_bare = self._text[self._at] not in '{["'
        while limit is None or size <= limit:
            text, start = self._text, self._at + size
            if in_string or is_bare or depth:
                pattern = _STRING_BODY if in_string else _BARE if is_bare else _TO_BRACKET
                end = pattern.match(text, start).end()  # type: ignore[union-attr]
            else:
                end = start
            if not in_string:
                before = text[start:end].rstrip()[-1:] or before
            size = end - self._at
            if end == len(text) or (in_string and text[end:] == "\\"):
                if limit is None:
                    self.take(size)
                    size = 0
                if self._more():
                    continue
                if is_bare:
                    return size
                raise BrokenJsonError("it is cut off")
            if is_bare:
                return size or 1
            mark, size = text[end], size + 1
            if mark == '"':
                in_string = not in_string
            elif in_string:
                raise BrokenJsonError("a string is not closed")
            elif mark in "]}":
                depth -= 1
            elif before not in ",:[":  # so a line that is cut off does not swallow the next
                raise BrokenJsonError("it is cut off, or a comma is missing")
            else:
                depth += 1
            before = mark
            if not depth and not in_string:
                return size if limit is None or size <= limit else None
        return None

    def _more(self) -> bool:
        if chunk := next(self._chunks, ""):
            self._text, self._at = self._text[self._at :] + chunk, 0
        return bool(chunk)
