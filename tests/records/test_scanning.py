"""The compiled JSON loops, against Python's own parser and against the plain Python rules."""

import json
import random

import numpy as np
import pytest

from estimators.sketch.tokens import Tokens
from streamproc.records import RecordReader, fields, formats
from streamproc.records.documents import Selector
from streamproc.records.scanning import ColumnSelector, scalars
from streamproc.records.scanning.scanner import Scanner
from streamproc.settings import SketchSettings
from tests.records import documents
from tests.records.reading import record


def abutting(records):
    """With no byte between records, so that a loop which overruns one reads the next."""
    edges = np.cumsum([0, *map(len, records)])
    data = np.frombuffer(b"".join(records) + b'"}]' * 11, np.uint8)
    return Tokens(data, edges[:-1], edges[1:] + 1)


class Number(str):
    pass


def expected_cell(document, key):
    if not isinstance(document, dict) or key not in document:
        return scalars.NULL if document is None else scalars.MISSING, b""
    value = document[key]
    if value is None or isinstance(value, dict):
        return scalars.NULL if value is None else scalars.OBJECT, b""
    if isinstance(value, bool):
        return scalars.TRUE if value else scalars.FALSE, json.dumps(value).encode()
    if isinstance(value, list):
        return scalars.LIST, b"\xff".join(item.encode() for item in value)
    return scalars.NUMBER if isinstance(value, Number) else scalars.STRING, value.encode()


def test_the_scanner_finds_what_the_standard_parser_does():
    rng, keys = random.Random(0), ["a", "b", "é", "k" * 40]
    records = [documents.valid_record(rng) for _ in range(3000)]
    columns, needs_fallback = Scanner(keys).scan(abutting(records))
    assert needs_fallback.mean() < 0.3
    parsed = [json.loads(data, parse_int=Number, parse_float=Number) for data in records]
    for key in keys:
        kinds, texts = columns[key]
        found = zip(
            kinds[~needs_fallback].tolist(), texts.take(~needs_fallback).tolist(), strict=True
        )
        assert [*found] == [expected_cell(parsed[i], key) for i in np.flatnonzero(~needs_fallback)]


def test_every_character_is_read_alike_raw_and_escaped():
    points = [
        *range(0x900),
        *range(0x900, 0x110000, 251),
        0xD7FF,
        0xE000,
        0xFFFF,
        0x10000,
        0x10FFFF,
    ]
    texts = ["x" * (p % 40) + chr(p) for p in points if not 0xD800 <= p < 0xE000]
    for escape in (True, False):
        records = [json.dumps(text, ensure_ascii=escape).encode() for text in texts]
        columns, needs_fallback = Scanner([None]).scan(abutting(records))
        assert not needs_fallback.any()
        assert columns[None].texts.tolist() == [text.encode() for text in texts]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_compiled_and_plain_selection_agree_on_whole_and_damaged_records(seed):
    rng = random.Random(seed)
    records = [documents.valid_record(rng) for _ in range(300)]
    records += [documents.damaged(rng, data) for data in records]
    for _ in range(25):
        documents.check_both_ways(documents.settings(rng), abutting(rng.sample(records, 200)))


@pytest.mark.parametrize("where", documents.WHERES)
def test_each_condition_is_compiled_and_agrees_on_every_kind_of_value(where):
    sketch = SketchSettings(format="json", field="q", where=where)
    assert formats.JsonFormat(sketch).selector._in_columns
    values = [*documents.SCALARS, [], ["x", 7], {}]
    pairs = [
        *zip(values, values, strict=True),
        *((7, v) for v in values),
        *((v, "7") for v in values),
    ]
    records = [json.dumps({"q": "x", "n": n, "b": b}).encode() for n, b in pairs]
    documents.check_both_ways(sketch, abutting([*records, b'{"q":"x"}']))


def test_a_reader_of_few_records_turns_to_the_compiled_loops_once_they_are_many(monkeypatch):
    monkeypatch.setattr(fields, "FEW_RECORDS", 3)
    sizes, select = [], ColumnSelector.select
    monkeypatch.setattr(
        ColumnSelector,
        "select",
        lambda self, texts, *rest: sizes.append(len(texts)) or select(self, texts, *rest),
    )
    reader = RecordReader(SketchSettings(format="json"), few=True)
    assert (reader.read([record("a")] * 3).total, sizes) == (3, [])
    assert (reader.read([record("a")] * 2).total, sizes[-1]) == (2, 2)


def test_no_record_that_is_cut_off_is_read():
    whole = json.dumps({"q": "té\n", "o": {"l": [1, "]", {}], "s": 'a"}'}, "n": 12}).encode()
    assert Scanner(["q"]).scan(abutting([whole[:n] for n in range(len(whole))]))[1].all()


@pytest.mark.parametrize(
    "agent", [b'"curl"', b'"a\\x22b"', b'"caf\xe9"', b"NaN", b'[{"a": [1]}, null]', b"-"]
)
def test_an_access_log_needs_no_python(agent):
    sketch = SketchSettings(
        format="json",
        field=["http.method", "path"],
        where="http.status >= 500 and tenant not in ('test', 'x')",
        count_field="bytes",
        time_field="time",
        group_by="user.id",
    )
    line = (
        b'{"time": "2026-01-02T03:04:05Z", "http": {"status": "503"}, "http.method": "GET", '
        b'"path": "\\/caf\\u00e9", "agent": %s, "user": null, "bytes": "512"}\n' % agent
    )
    rules, records = Selector(sketch), abutting([line, b"\0\0\0\0\1" + line])
    columns, needs_fallback = Scanner(rules.paths).scan(records)
    selection = ColumnSelector(rules).select(records, columns, needs_fallback)
    assert (needs_fallback.any(), selection.texts.tolist()) == (False, ["GET /café".encode()] * 2)
