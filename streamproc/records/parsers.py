"""The setting `parse`: how a line of a log gives fields. Each format is a class in PARSERS."""

import functools
import re
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from estimators.sketch.tokens import Tokens
from streamproc.records.documents.selector import WHOLE_LINE
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.scanning import numbers, texts
from streamproc.records.scanning.columns import Column, Columns, Mask, flat
from streamproc.records.scanning.scalars import MISSING, NULL, STRING
from streamproc.records.tokenizing.cuts import too_much_work
from streamproc.records.tokenizing.pattern import TOO_MUCH_WORK, Captures, Pattern
from streamproc.settings import SketchSettings
from streamproc.settings.parsing import numbered_groups

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_ESCAPE = re.compile(rb'\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|(["\\\]bfnrtv]))')
_CONTROLS = dict(zip(b"bfnrtv", b"\b\f\n\r\t\v", strict=True))


class LineParser:
    """Reads lines by a pattern, whose groups `(?<name>...)` are the fields.

    The pattern engine finds the fields. `columns` takes them as they stand in the fetch, and
    leaves to `documents` the lines that need more, such as those with an escape in a field.
    """

    title: ClassVar[str] = "the pattern in parse"
    pattern: str
    usual: ClassVar[str | None] = None
    """A pattern without alternatives, which reads most lines alike and faster."""
    dash_is_null: ClassVar[bool] = False
    escape: ClassVar[str | None] = None
    """A field that holds this character is `_decoded`."""
    takes_lines: ClassVar[bool] = False
    """Whether one entry may have several lines, as with a stack trace."""

    def __init__(self, settings: SketchSettings, paths: Sequence[str]) -> None:
        self._settings, self._paths = settings, paths

    def documents(self, data: bytes) -> list[Any]:
        """The fields of each line in a record. Raises UnreadableError."""
        lines = [line.rstrip(b"\r") for line in data.split(b"\n") if line.strip()]
        try:
            return [fields for line in lines if (fields := self._document(line)) is not None]
        except UnreadableError:
            if len(lines) == 1 or not self.takes_lines:
                raise
        return [self._document(data.rstrip(b"\r\n"))]

    def columns(self, lines: Tokens) -> tuple[Columns, Mask]:
        """A column for each path, and the lines that `documents` must read instead."""
        names, patterns = self._wanted
        found = patterns[0].capture(lines)
        if len(patterns) > 1 and len(rest := np.flatnonzero(found.misfits != -1)):
            for whole, part in zip(found, patterns[1].capture(lines.take(rest)), strict=True):
                whole[..., rest] = part
        may_be_blank = (lines.data[lines.starts] <= 0x20) & (lines.data[lines.stops - 2] <= 0x20)
        needs_fallback = found.irregular | (found.misfits != -1) | may_be_blank
        columns = {
            name: self._column(lines, found, slot, needs_fallback)
            for slot, name in enumerate(names)
        }
        self._complete(columns, lines, needs_fallback)
        if WHOLE_LINE in self._paths:
            columns[WHOLE_LINE] = _whole(lines, needs_fallback)
        return flat(self._paths, columns.get, needs_fallback), needs_fallback

    def _document(self, line: bytes) -> dict[str, Any] | None:
        if (fields := self._fields(line)) is not None and WHOLE_LINE in self._paths:
            fields[WHOLE_LINE] = _text(line)
        return fields

    def _fields(self, line: bytes) -> dict[str, Any] | None:
        """None passes over the line."""
        names, pattern = self._every_field
        found = pattern.capture(Tokens.of([line]))
        if (place := int(found.misfits[0])) != -1:
            raise too_much_work(line) if place == TOO_MUCH_WORK else self._misfit(line, place)
        spans = zip(found.starts[:, 0].tolist(), found.stops[:, 0].tolist(), strict=True)
        cells = [line[start : stop - 1] for start, stop in spans]
        return {
            name: self._decoded(cell)
            if filled and not (self.dash_is_null and cell == b"-")
            else None
            for name, cell, filled in zip(names, cells, found.filled[:, 0].tolist(), strict=False)
        }

    def _decoded(self, cell: bytes) -> str:
        return _text(_ESCAPE.sub(_unescaped, cell) if self.escape and b"\\" in cell else cell)

    def _column(self, lines: Tokens, found: Captures, slot: int, needs_fallback: Mask) -> Column:
        cells, filled = (
            Tokens(lines.data, found.starts[slot], found.stops[slot]),
            found.filled[slot],
        )
        if self.dash_is_null:
            is_dash = (cells.stops - cells.starts == 2) & (lines.data[cells.starts] == ord("-"))
            cells.stops, filled = cells.stops - is_dash, filled & ~is_dash
        if self.escape:
            needs_fallback |= texts.has_byte(cells, ord(self.escape))
        return Column(np.where(filled, np.uint8(STRING), np.uint8(NULL)), cells)

    def _complete(self, columns: dict[str, Column], lines: Tokens, needs_fallback: Mask) -> None:
        """Does for whole columns what a subclass adds to `_fields`."""

    def _is_wanted(self, name: str) -> bool:
        return any(f"{path}.".startswith(f"{name}.") for path in self._paths)

    def _misfit(self, line: bytes, place: int) -> UnreadableError:
        before, rest = _text(line[:place]), line[place : place + 40].decode(errors="replace")
        spot = f"at character {len(before) + 1:,}, " + (shown(rest) if rest else "where it ends")
        remedy = "change parse, or have the producer send only such lines"
        if line.startswith(b'{"') and not self._settings.parse_field:
            remedy = "if the line is in a field of this JSON, name that field as parse_field"
        return UnreadableError(
            "InvalidLine", f"the line stops fitting {self.title} {spot}; {remedy}"
        )

    @functools.cached_property
    def _every_field(self) -> tuple[list[str], Pattern]:
        names = list(dict.fromkeys(numbered_groups(self.pattern)[1].values()))
        return names, _capturing(self.pattern, names)

    @functools.cached_property
    def _wanted(self) -> tuple[list[str], list[Pattern]]:
        """Only the fields that are read are captured."""
        every = dict.fromkeys(numbered_groups(self.pattern)[1].values())
        names = list(filter(self._is_wanted, every))
        return names, [
            _capturing(pattern, names) for pattern in (self.usual, self.pattern) if pattern
        ]


class Regex(LineParser):
    """The user's own pattern, which may match anywhere in the line."""

    takes_lines = True

    def __init__(self, settings: SketchSettings, paths: Sequence[str]) -> None:
        super().__init__(settings, paths)
        self.pattern = settings.parse or ""
        _ = self._every_field  # refuses now what the engine cannot run


class Combined(LineParser):
    """The access log of nginx and Apache. What a server appends to it is passed over."""

    title = "the combined format"
    dash_is_null, escape = True, "\\"
    usual = (
        r'^(?<client>[^ ]+) - (?<user>[^ "]+) \[(?<time>[^][]+)\] "(?<request>(?<method>[A-Z]+) '
        r'(?<path>[^ "\\]+) (?<protocol>HTTP/[0-9.]+))" (?<status>[0-9]{3}) (?<bytes>[0-9]+) '
        r'"(?<referrer>[^"\\]*)" "(?<agent>[^"\\]*)"(?: .*)?\Z'
    )
    pattern = (
        r'^(?<client>[^ ]+) (?:- (?<user>[^ "]*(?: [^ "]*)*?)|[^ ]+ (?<user>[^ ]+)) '
        r'\[(?<time>[^][]+)\] "(?<request>'
        r'(?<method>[A-Z_-]+) +(?<path>(?:[^"\\]|\\.)+?) +(?<protocol>[A-Z]+/[0-9.]+)'
        rf"|(?<method>[A-Z_-]+) (?<path>/{_QUOTED})"  # HTTP/0.9, or a request that was cut off
        rf'|{_QUOTED})" (?<status>[0-9]{{3}}|-) (?<bytes>[0-9]+|-)'
        rf'(?: "(?<referrer>{_QUOTED})" "(?<agent>{_QUOTED})"(?: .*)?| [^"].*| ?)\Z'
    )


class Syslog(LineParser):
    """RFC 5424, RFC 3164, and the files that syslog daemons write, which have no priority.

    A line may start with its length, as it does over TCP.
    """

    title = "syslog's format"
    dash_is_null = takes_lines = True
    pattern = (
        r"(?s)^(?:[0-9]+ (?=<))?(?:<(?<priority>[1-9]?[0-9]|1[0-8][0-9]|19[01])>)?"
        r"(?:1 (?<time>[^ ]+) (?<host>[^ ]+) (?<app>[^ ]+) (?<pid>[^ ]+) (?<msgid>[^ ]+) "
        rf'(?<data>-|(?:\[[^]"]*(?:"{_QUOTED}"[^]"]*)*\])+)(?: \ufeff?(?<message>.*))?'
        r"|(?<time>[A-Z][a-z]{2} [ 0-9]?[0-9] (?:[0-9]{4} )?[0-9]{2}:[0-9]{2}:[0-9.]+"
        r"|[0-9]{4}-[0-9]{2}-[0-9]{2}T[^ ]+) "
        r"(?:(?<app>[^ :[]+)(?:\[(?<pid>[^] ]*)\])?:(?: |\Z)"  # as a local socket gets it
        r"|(?<host>[^ ]+)(?: |\Z)(?:(?<app>[^ :[]+)(?:\[(?<pid>[^] ]*)\])?: ?)?)(?<message>.*))\Z"
    )
    _ELEMENT = re.compile(rf'\[([^] "]++)|([^] "=[]++)="({_QUOTED})"|[^] "=[]++', re.DOTALL)
    _LEVELS = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")
    _OF_PRIORITY: ClassVar[dict[str, list[str]]] = {
        "facility": [str(priority // 8) for priority in range(192)],
        "severity": [str(priority % 8) for priority in range(192)],
        "level": [*_LEVELS] * 24,
    }

    def _fields(self, line: bytes) -> dict[str, Any]:
        fields = super()._fields(line) or {}
        for name, values in self._OF_PRIORITY.items():
            fields[name] = fields["priority"] and values[int(fields["priority"])]
        if structured := fields["data"]:
            fields["data"], element = {}, dict[str, str]()
            for name, key, value in self._ELEMENT.findall(structured):
                if name:
                    element = fields["data"].setdefault(name, {})
                elif key:
                    element[key] = re.sub(r'\\(["\\\]])', r"\1", value)
        return fields

    def _is_wanted(self, name: str) -> bool:
        also = self._OF_PRIORITY if name == "priority" else ()
        return any(map(super()._is_wanted, (name, *also)))

    def _complete(self, columns: dict[str, Column], lines: Tokens, needs_fallback: Mask) -> None:
        if "data" in columns:
            needs_fallback |= columns["data"].kinds == STRING
        for name in filter(self._is_wanted, self._OF_PRIORITY):
            kinds, cells = columns["priority"]
            places = np.where(kinds == STRING, numbers.floats(cells)[0], 192).astype(np.int64)
            columns[name] = Column(kinds, Tokens.of([*self._OF_PRIORITY[name], ""]).take(places))


class Csv(LineParser):
    """A row as RFC 4180 has it. One that repeats the columns' names is a header, and no event."""

    title = "the columns of the CSV"
    escape = '"'
    takes_lines = True

    def __init__(self, settings: SketchSettings, paths: Sequence[str]) -> None:
        super().__init__(settings, paths)
        self._names = {f"c{index}": name for index, name in enumerate(settings.columns or ())}
        cell = r'(?:(?<{0}>[^ ",][^,]*)| *(?:"(?<{0}>[^"]*(?:""[^"]*)*)" *|(?<{0}>[^ ",][^,]*|)))'
        self.pattern = "^" + ",".join(map(cell.format, self._names)) + r"\Z"

    def _fields(self, line: bytes) -> dict[str, Any] | None:
        fields = {self._names[key]: cell for key, cell in (super()._fields(line) or {}).items()}
        is_header = all(cell.lower() == name.lower() for name, cell in fields.items())
        return None if is_header and len(fields) > 1 else fields

    def _decoded(self, cell: bytes) -> str:
        return _text(cell.replace(b'""', b'"').strip(b" "))

    def _is_wanted(self, name: str) -> bool:
        return name == "c0" or super()._is_wanted(self._names[name])

    def _complete(self, columns: dict[str, Column], lines: Tokens, needs_fallback: Mask) -> None:
        first = columns["c0"].texts
        is_as_long = first.stops - first.starts == len(self._names["c0"].encode()) + 1
        lowered, foreign = texts.recased(first.take(is_as_long), upper=False)
        header = texts.constants([self._names["c0"].lower()])
        needs_fallback[is_as_long] |= texts.matches(lowered, texts.AMONG, header) | foreign
        for key, column in [(key, columns.pop(key)) for key in list(columns)]:
            starts, stops = column.texts.starts, column.texts.stops
            is_padded = (lines.data[starts] == ord(" ")) | (lines.data[stops - 2] == ord(" "))
            needs_fallback |= is_padded & (stops - starts > 1)
            columns[self._names[key]] = column


class Logfmt(LineParser):
    """Pairs such as `level=info msg="it works"`. A key without `=` is true."""

    title = "logfmt"
    escape = "\\"
    _KEY, _BARE = r'[^\t "=]+', r'[^\t "][^\t ]*|'
    _PAIR = re.compile(
        rf'[\t ]*+({_KEY}+)(?:=(?:"({_QUOTED})"|({_BARE})))?(?![^\t ])[\t ]*+'.encode(), re.DOTALL
    )

    def __init__(self, settings: SketchSettings, paths: Sequence[str]) -> None:
        """A line has any keys, so the pattern is made of those that are read."""
        super().__init__(settings, paths)
        starts = {path.rsplit(".", n)[0] for path in paths for n in range(path.count(".") + 1)}
        keys = sorted(key for key in starts if re.fullmatch(self._KEY, key))
        self._names = {f"k{index}": key for index, key in enumerate(keys)}
        ways = [
            rf'{re.escape(key)}(?:=(?:"(?<{name}>{_QUOTED})"|(?<{name}>{self._BARE}))|(?<flag>))'
            for name, key in self._names.items()
        ]
        ways.append(rf'{self._KEY}(?:=(?:"{_QUOTED}"|{self._BARE}))?')
        self.pattern = rf"^[\t ]*(?:(?:{'|'.join(ways)})(?:[\t ]+|\Z))+\Z"

    def _fields(self, line: bytes) -> dict[str, Any]:
        fields, at = dict[str, Any](), 0
        while at < len(line):
            if not (pair := self._PAIR.match(line, at)):
                raise self._misfit(line, at)
            key, quoted, bare = pair.groups()
            value = self._decoded(quoted) if quoted is not None else bare is None or _text(bare)
            fields[_text(key)], at = value, pair.end()
        if b"=" not in line:
            raise self._misfit(line, len(line))
        return fields

    def _is_wanted(self, name: str) -> bool:
        return True

    def _complete(self, columns: dict[str, Column], lines: Tokens, needs_fallback: Mask) -> None:
        needs_fallback |= ~texts.has_byte(lines, ord("="))
        for key, (kinds, cells) in [(key, columns.pop(key)) for key in list(columns)]:
            if key == "flag":
                needs_fallback |= kinds == STRING
            else:
                columns[self._names[key]] = Column(
                    np.where(kinds == NULL, np.uint8(MISSING), kinds), cells
                )


PARSERS: dict[str, type[LineParser]] = {
    "combined": Combined,
    "syslog": Syslog,
    "logfmt": Logfmt,
    "csv": Csv,
}


def parser_of(settings: SketchSettings, paths: Sequence[str]) -> LineParser:
    return PARSERS.get(settings.parse or "", Regex)(settings, paths)


def _capturing(pattern: str, names: list[str]) -> Pattern:
    plain, groups = numbered_groups(pattern)
    slots = {number: names.index(name) for number, name in groups.items() if name in names}
    return Pattern(plain, slots=slots)


def _whole(lines: Tokens, needs_fallback: Mask) -> Column:
    """The lines without their ends."""
    stops = lines.stops
    for end in b"\n\r":
        stops = stops - ((lines.data[stops - 2] == end) & (stops - lines.starts > 1))
    needs_fallback |= lines.data[stops - 2] < ord(" ")
    return Column(np.full(len(lines), STRING, np.uint8), Tokens(lines.data, lines.starts, stops))


def _text(data: bytes) -> str:
    """A byte that is not UTF-8 matters only in a field that is read, as in JSON."""
    return data.decode(errors="surrogateescape")


def _unescaped(escape: re.Match[bytes]) -> bytes:
    byte, point, letter = escape.groups()
    if letter:
        return bytes([_CONTROLS.get(letter[0], letter[0])])
    return bytes([int(byte, 16)]) if byte else chr(int(point, 16)).encode(errors="replace")
