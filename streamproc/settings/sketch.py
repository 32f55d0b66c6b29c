"""The settings of one sketch."""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, Literal, get_args

from streamproc.errors import SettingsError
from streamproc.settings import checks, condition_parser, conditions, file_references, parsing
from streamproc.settings.section import Section, setting, suggestion

MAX_WIDTH = 2**26

PANE_MEMORY = 2**18  # what a pane of the default width and depth holds

RecordFormat = Literal["text", "json", "registry", "int32", "int64"]

_COUNTED_BY = ("width", "depth", "seed", "tokenizer", "ngrams", "format", "source")
_PATHS = ("field", "count_field", "where", "group_by", "time_field")
_NORMALIZERS = ("ansi", "strip", "turkish")
RANGE_TOKENIZERS = ("address", "path", "number")
_DEFAULT_TOP = 4096
_MOST_WATCHED = 1000
_SPLITTERS = ("whitespace", "words", "multilingual")
_memory = checks.size(2**10, 2**30)


def is_kafka_path(path: str) -> bool:
    """Whether a path names a part of the Kafka record, unless the record has such a field."""
    return path.partition(".")[0] in ("$key", "$topic", "$headers")


def _watch(value: object) -> list[str]:
    tokens = checks.list_of(checks.token)(value)
    if len(tokens) > _MOST_WATCHED:
        raise ValueError(f"a list of up to {_MOST_WATCHED:,} tokens")
    return list[str](tokens)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


class SketchSettings(Section):
    """What one sketch counts, and in how many counters."""

    topics: list[str] = setting(
        ["tokens"], checks.list_of(checks.topic), "The topics that it counts"
    )
    topic_pattern: str | None = setting(
        None, checks.regex("topic_pattern"), "It also counts the topics whose whole names match"
    )
    memory: int | None = setting(None, _memory, "Bytes in a shard, in place of width and depth")
    width: int = setting(65536, checks.integer(2, MAX_WIDTH), "Counters in a row")
    depth: int = setting(4, checks.integer(1, 32), "Rows, each with a hash of its own")
    top: int = setting(
        _DEFAULT_TOP, checks.integer(1, 2**20), "How many top tokens a shard or a pane keeps"
    )
    seed: int = setting(0, checks.integer(0, 2**63 - 1), "The seed of the hash")
    format: RecordFormat = setting(
        "text", checks.one_of(*get_args(RecordFormat)), "How a record is encoded"
    )
    encoding: str = setting("utf-8", checks.encoding, "The encoding of text and JSON records")
    parse: str | None = setting(
        None, parsing.parser, "How a line gives fields: combined, logfmt, syslog, csv or a regex"
    )
    parse_field: str | None = setting(None, checks.text, "The path to the line, in a JSON record")
    columns: list[str] | None = setting(None, parsing.columns, "The names of a CSV line's cells")
    field: str | list[str] | None = setting(
        None, checks.paths, "The path to the text in a record, or several to join with spaces"
    )
    count_field: str | None = setting(None, checks.text, "The path to a record's weight")
    count_scale: int | float | None = setting(
        None, checks.factor, "Multiplies a weight before it is rounded"
    )
    time_field: str | None = setting(None, checks.text, "The path to the time of a record's event")
    time_zone: str | None = setting(None, parsing.time_zone, "The zone of times that name none")
    where: str | None = setting(
        None, condition_parser.check, "The condition that a record must meet to count"
    )
    group_by: str | None = setting(
        None, checks.text, "The path to a value that gets counts and top tokens of its own"
    )
    source: str = setting("value", checks.one_of("value", "key"), "The part of a record to read")
    normalize: list[str] = setting(
        [],
        checks.list_of(checks.one_of(*_NORMALIZERS)),
        "Before the tokenizer: ansi, strip, turkish",
    )
    tokenizer: str = setting(
        "whitespace",
        checks.one_of("whitespace", "words", "lines", "none", "multilingual", *RANGE_TOKENIZERS),
        "How text is cut into tokens",
    )
    pattern: str | None = setting(
        None, checks.regex("pattern"), "Tokens are its matches, or their first group"
    )
    stop_words: list[str] = setting(
        [], file_references.words, "Words to leave out, or a file of them"
    )
    once_per_record: bool = setting(False, checks.flag, "Count a token once in each record")
    ngrams: int = setting(1, checks.integer(1, 8), "Count runs of this many tokens")
    extractor: Callable[[Any], Any] | None = setting(
        None, file_references.function, "A function of your own from a record to its tokens"
    )
    start: str = setting(
        "earliest", checks.one_of("earliest", "latest"), "Where a new sketch begins to read"
    )
    windows: list[str] = setting(
        [], checks.list_of(checks.span), "The spans of time that may be asked for"
    )
    pane: str = setting("1m", checks.span, "The step in which windows move")
    window_width: int = setting(8192, checks.integer(2, MAX_WIDTH), "Counters in a pane's row")
    window_memory: int | None = setting(None, _memory, "Bytes in a pane, in place of window_width")
    history: str | None = setting(None, checks.span, "How far back a question may start")
    watch: list[str] = setting([], _watch, "Tokens that each get a Prometheus counter")
    revision: int = setting(
        1, checks.integer(1, 10**9 - 1), "Raise it to change the sketch and keep its counts"
    )

    def reads(self, topic: str) -> bool:
        """Whether the topic is named or matches. Whether it is one of our own is not asked."""
        pattern = self.topic_pattern
        return topic in self.topics or bool(pattern and re.fullmatch(pattern, topic))

    @property
    def fields(self) -> tuple[str, ...]:
        """`field`, whether it is no path, one or several."""
        return (self.field,) if isinstance(self.field, str) else tuple(self.field or ())

    @property
    def has_fields(self) -> bool:
        """Whether its records have fields of their own, which a path can name."""
        return self.format in ("json", "registry") or self.parse is not None

    has_documents = has_fields  # its name in earlier releases

    @property
    def has_ranges(self) -> bool:
        """Whether its tokens are addresses, paths or numbers."""
        return self.tokenizer in RANGE_TOKENIZERS

    @property
    def paths(self) -> dict[str, list[str]]:
        """The paths that it reads, by the setting that names them."""
        named = {name: [getattr(self, name)] for name in _PATHS if getattr(self, name)}
        if self.field:
            named["field"] = [*self.fields]
        if self.where:
            named["where"] = [*conditions.paths_of(condition_parser.parse(self.where))]
        return named

    @property
    def history_seconds(self) -> float | None:
        return None if self.history is None else checks.to_seconds(self.history)

    @property
    def window_seconds(self) -> dict[str, float]:
        return {window: checks.to_seconds(window) for window in self.windows}

    def window_named(self, span: str, setting: str) -> str:
        """The window as long as `span`, so that "300s" finds "5m". Raises SettingsError."""
        for window, seconds in self.window_seconds.items():
            if seconds == checks.to_seconds(span):
                return window
        raise SettingsError(
            f"{setting} = {span!r} is not among the sketch's windows "
            f"({', '.join(self.windows) or 'it has none'}); add it to them"
        )

    @property
    def pane_seconds(self) -> float:
        return checks.to_seconds(self.pane)

    @property
    def definition(self) -> dict[str, str | int | None]:
        """Everything that decides what the counters mean.

        Settings that the first release lacked appear only when set, so its definitions still match.
        """
        definition = {name: getattr(self, name) for name in (*_COUNTED_BY, "field", "count_field")}
        # Not the function's name: moving it to another module changes no count.
        definition["extractor"] = None if self.extractor is None else "custom"
        if self.memory:
            definition["width"] = definition["depth"] = None
        if isinstance(self.field, list):
            definition["field"] = json.dumps(self.field, ensure_ascii=False)
        words = sorted(self.stop_words)
        later = {
            "memory": self.memory,
            "top": self.top != _DEFAULT_TOP and self.top,
            "encoding": self.encoding != "utf-8" and self.encoding,
            "count_scale": self.count_scale and str(self.count_scale),
            "time_field": self.time_field,
            "where": self.where and condition_parser.canonical(self.where),
            "group_by": self.group_by,
            "parse": self.parse,
            "parse_field": self.parse_field,
            "columns": self.columns and json.dumps(self.columns, ensure_ascii=False),
            "time_zone": self.time_zone,
            "normalize": self.normalize and json.dumps(sorted(self.normalize)),
            "pattern": self.pattern,
            "stop_words": words and f"{len(words)} words, {_digest(json.dumps(words))}",
            "once_per_record": self.once_per_record and "true",
            "revision": self.revision > 1 and self.revision,
        }
        return definition | {name: value for name, value in later.items() if value}

    def _complete(self) -> None:
        if self.topic_pattern and "topics" not in self.given:
            vars(self)["topics"] = []
        if not self.topics and not self.topic_pattern:
            raise SettingsError("topics must be a list of one or more, unless topic_pattern is set")
        self._complete_sizes()
        self._complete_parsing()
        self._check_reading()
        self._check_spans()

    def _complete_sizes(self) -> None:
        for size, shape, remedy in (
            ("memory", "width", "remove one"),
            ("memory", "depth", "remove one"),
            ("memory", "window_width", "size the panes with window_memory"),
            ("window_memory", "window_width", "remove one"),
        ):
            if getattr(self, size) and shape in self.given:
                raise SettingsError(f"{size} takes the place of {shape}; {remedy}")
        if self.memory and not self.window_memory:
            vars(self)["window_memory"] = min(self.memory, PANE_MEMORY)

    def _complete_parsing(self) -> None:
        if self.parse_field and "format" not in self.given:
            vars(self)["format"] = "json"
        is_json = self.format in ("json", "registry")
        if self.parse_field and not (self.parse and is_json):
            raise SettingsError(
                "parse_field names the line in a JSON or registry record; it needs parse, and "
                "format = 'json' or 'registry'"
            )
        if self.parse and not self.parse_field and self.format != "text":
            remedy = "add parse_field, the path to the line" if is_json else "remove format"
            raise SettingsError(f"parse reads a line of text, not {self.format!r}; {remedy}")
        if (self.parse == "csv") != bool(self.columns):
            raise SettingsError("parse = 'csv' and columns = ['a', 'b'] go together; give both")
        if (
            self.parse
            and not self.parse_field
            and (known := parsing.fields(self.parse, self.columns))
        ):
            for name, paths in self.paths.items():
                for path in paths:
                    if not (
                        is_kafka_path(path) or any(f"{path}.".startswith(f"{k}.") for k in known)
                    ):
                        raise SettingsError(
                            f"{name} names {path!r}, which is no field that parse gives; "
                            + suggestion(path, known)
                        )

    def _check_reading(self) -> None:
        for name, paths in self.paths.items():
            if not self.has_fields and not all(map(is_kafka_path, paths or [""])):
                raise SettingsError(
                    f"{name} applies to records with fields; add format = 'json' or 'registry', "
                    "or for lines of a log add parse"
                )
        if self.encoding != "utf-8" and self.format not in ("text", "json"):
            raise SettingsError(f"encoding applies to text and JSON, not to {self.format!r}")
        if self.count_scale and not (self.count_field or self.extractor):
            raise SettingsError("count_scale multiplies a weight; add count_field")
        splits = self.tokenizer in _SPLITTERS or (self.pattern and not self.has_ranges)
        if self.ngrams > 1 and not splits:
            raise SettingsError(
                f"ngrams = {self.ngrams} needs the tokenizer 'words', 'multilingual' or "
                f"'whitespace', not {self.tokenizer!r}"
            )

    def _check_spans(self) -> None:
        spans = {f"the window {name!r}": seconds for name, seconds in self.window_seconds.items()}
        if self.history_seconds:
            spans[f"the history {self.history!r}"] = self.history_seconds
        for span, seconds in spans.items():
            if seconds < self.pane_seconds:
                raise SettingsError(
                    f"{span} is shorter than the pane {self.pane!r}; set a shorter pane"
                )
