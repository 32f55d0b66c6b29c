"""Compiles the loops that reading uses, so that no fetch waits for them."""

from collections.abc import Iterable

from streamproc.records.columns import ConsumedRecord
from streamproc.records.reader import RecordReader
from streamproc.records.tokenizing import tokenizer
from streamproc.settings import SketchSettings

_DOCUMENT = b'{"a": "x y", "n": 1, "list": ["x"]}'
_TEXT = SketchSettings(once_per_record=True)
_NUMBERS = SketchSettings(format="int32")
_JSON = SketchSettings(format="json", field="list")
_SELECTING = _JSON.replace(
    field=["a", "n"], where="a.lower() != '' and len(a) > 0", count_field="n", time_field="n"
)


def warm_up(sketches: Iterable[SketchSettings] | None = None) -> None:
    """Load or compile every loop that reading and counting use, or those that `sketches` need."""
    tokenizer.warm_up()
    samples = [_TEXT, _NUMBERS, _JSON, _SELECTING]
    if sketches is not None and not any(sketch.has_documents for sketch in sketches):
        samples = [_TEXT, _NUMBERS]
    for sample in samples:
        RecordReader(sample).read([ConsumedRecord(0, 0, 0, None, _DOCUMENT, [])])
