"""Compiles the loops that reading uses, so that no fetch waits for them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import estimators
from estimators.sketch.tokens import Tokens
from streamproc.records.columns import ConsumedRecord
from streamproc.records.formats import FORMATS
from streamproc.records.reader import RecordReader
from streamproc.records.scanning import texts
from streamproc.records.tokenizing import pairs
from streamproc.settings import SketchSettings

_DOCUMENT = b'{"a": "x y", "n": 1, "list": ["x"]}'
_CONDITION = "a.lower() != '' and len(a) > 0 and $key"


def warm_up(sketches: Iterable[SketchSettings] | None = None) -> None:
    """Load or compile every loop that reading and counting use, or those that read `sketches`."""
    if sketches is None:
        estimators.warm_up(memory=False, groups=False)
    else:
        sketches = list(sketches)

    def some(needs: Callable[[SketchSettings], object]) -> bool:
        return sketches is None or any(map(needs, sketches))

    selecting = {
        "field": ["a", "n"] if some(lambda s: len(s.fields) > 1) else "a",
        "where": _CONDITION if some(lambda s: s.where) else None,
        "count_field": "n" if some(lambda s: s.count_field) else None,
        "time_field": "n" if some(lambda s: s.time_field or s.where) else None,
    }
    reads_json = some(lambda s: FORMATS[s.format].is_json)
    reads_lines = some(lambda s: s.parse or _names_kafka(s))
    samples: list[tuple[bool, dict[str, Any]]] = [
        (True, {}),
        (some(lambda s: s.pattern), {"pattern": "a"}),
        (some(lambda s: s.stop_words), {"stop_words": ["b"]}),
        (some(lambda s: s.once_per_record), {"once_per_record": True}),
        (some(lambda s: s.format.startswith("int")), {"format": "int32"}),
        (reads_json, {"format": "json", "field": "list"}),
        (reads_json, {"format": "json", **selecting}),
        (reads_lines, {"parse": "(?<a>x).*(?<n>1)", **selecting}),
    ]
    record = ConsumedRecord(0, 0, 0, None, _DOCUMENT, [])
    for is_needed, options in samples:
        if is_needed:
            RecordReader(SketchSettings(**options)).read([record])
    if some(lambda s: s.tokenizer == "multilingual"):
        pairs.paired(*Tokens.of([b"a"]).packed(), np.zeros(1, np.uint8))
    if reads_json or reads_lines:
        texts.not_utf8(Tokens.of([b"a"]))
    if some(lambda s: s.group_by):
        texts.items(Tokens.of([b"a"]))


def _names_kafka(sketch: SketchSettings) -> bool:
    return not sketch.has_fields and bool(sketch.paths)
