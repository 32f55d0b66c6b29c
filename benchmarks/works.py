"""The kinds of work that a worker is timed on: what a topic holds, and how it is counted."""

from typing import Any, Literal, NamedTuple


class Backlog(NamedTuple):
    """What a topic holds."""

    kind: Literal["tokens", "documents", "json", "avro"]
    records: int
    codec: str = "none"
    partitions: int = 8
    vocabularies: int = 1
    minutes: int = 5
    """Its records are dated evenly over so many minutes, up to now."""


class Work(NamedTuple):
    name: str
    backlog: Backlog
    sketch: dict[str, Any]

    def on(self, **changes: Any) -> "Work":
        return self._replace(backlog=self.backlog._replace(**changes))

    def counted_with(self, **settings: Any) -> "Work":
        return self._replace(sketch=self.sketch | settings)


_LOGS = Backlog("json", 8_000_000)

TOKENS = Work("One token a record", Backlog("tokens", 50_000_000), {})
JSON = Work("JSON, one field", _LOGS, {"format": "json", "field": "path"})
SELECTED = Work(
    "JSON with `where`, two fields, a weight and `time_field`",
    _LOGS,
    {
        "format": "json",
        "where": "http.status < 400",
        "field": ["http.method", "path"],
        "tokenizer": "none",
        "count_field": "bytes",
        "time_field": "time",
        "windows": ["1h"],
    },
)
AVRO = Work("Avro, one field", Backlog("avro", 2_000_000), {"format": "registry", "field": "path"})
DOCUMENTS = Work("200-word documents", Backlog("documents", 800_000), {})


def selected_weight(event: dict[str, Any]) -> int:
    """What SELECTED counts for a log."""
    return event["bytes"] if event["http"]["status"] < 400 else 0
