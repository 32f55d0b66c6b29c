"""Compiles the loops that reading uses, so that no fetch waits for them."""

from collections.abc import Callable, Iterable
from typing import Any

from estimators.sketch.tokens import Tokens
from streamproc.records.columns import ConsumedRecord
from streamproc.records.formats import FORMATS
from streamproc.records.reader import RecordReader
from streamproc.records.scanning import texts
from streamproc.records.tokenizing import tokenizer
from streamproc.settings import SketchSettings

_DOCUMENT = b'{"a": "x y", "n": 1, "list": ["x"]}'
_SELECTING = {
    "field": ["a", "n"],
    "where": "a.lower() != '' and len(a) > 0 and $key",
    "count_field": "n",
    "time_field": "n",
}


def warm_up(sketches: Iterable[SketchSettings] | None = None) -> None:
    """Load or compile every loop that reading and counting use, or those that `sketches` need."""
    sketches = None if sketches is None else list(sketches)

    def some(needs: Callable[[SketchSettings], object]) -> bool:
        return sketches is None or any(map(needs, sketches))

    tokenizer.warm_up()
    samples: list[tuple[bool, dict[str, Any]]] = [
        (True, {}),
        (some(lambda s: s.once_per_record), {"once_per_record": True}),
        (some(lambda s: s.format.startswith("int")), {"format": "int32"}),
        (some(lambda s: FORMATS[s.format].is_json), {"format": "json", "field": "list"}),
        (some(lambda s: FORMATS[s.format].is_json), {"format": "json", **_SELECTING}),
        (some(lambda s: s.parse or _names_kafka(s)), {"parse": "(?<a>x).*(?<n>1)", **_SELECTING}),
    ]
    for is_needed, options in samples:
        if is_needed:
            RecordReader(SketchSettings(**options)).read(
                [ConsumedRecord(0, 0, 0, None, _DOCUMENT, [])]
            )
    if some(lambda s: s.group_by):
        texts.items(Tokens.of([b"a"]))


def _names_kafka(sketch: SketchSettings) -> bool:
    return not sketch.has_fields and bool(sketch.paths)
