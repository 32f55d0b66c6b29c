import json
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Sketch
from streamproc.records import RecordReader
from streamproc.settings import SketchSettings
from tests.records import reference

FRAME = b"\x00\x00\x00\x01\x02\x06foo"


class Record(NamedTuple):
    value: bytes | None
    key: bytes | None = None


def read(values, room=2**62, **options):
    records = [value if isinstance(value, Record) else Record(value) for value in values]
    return RecordReader(SketchSettings(**options)).read(records, room)


def counted(batch, keep=None):
    """The batch's exact counts, from a sketch that is too wide for these tokens to collide."""
    sketch = Sketch(4096, top=100, audit=0)
    rows = batch.rows if keep is None else batch.rows.take(keep[batch.rows.owners])
    sketch.update(rows.tokens)
    tokens = sketch.candidates()
    counts = sketch.lookup(tokens).min(axis=1).tolist()
    assert keep is not None or sum(counts) == batch.total
    return {token.decode(): count for token, count in zip(tokens, counts, strict=True)}


def test_null_and_empty_records_are_skipped():
    batch = read([b"a b", None, b"", b"  ", b"a"])
    assert (counted(batch), batch.skipped, batch.rejected) == ({"a": 2, "b": 1}, 2, [])
    assert counted(read([])) == {}


def test_the_key_is_read_in_place_of_the_value():
    batch = read([Record(None, b"k"), Record(b"v", None), Record(b"\xff", b"k")], source="key")
    assert (counted(batch), batch.skipped) == ({"k": 2}, 1)


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [
        (b"one two \xe9t\xe9", "InvalidUtf8", "at byte 8 (0xe9)"),
        (FRAME, "SchemaRegistryFrame", "Schema Registry frame (schema id 258)"),
        (FRAME + b"\xff", "SchemaRegistryFrame", "Avro"),
        (b"one " + b"x" * 70_000, "TokenTooLong", "70,000 bytes"),
    ],
    ids=["latin-1", "frame", "binary frame", "long"],
)
def test_a_bad_text_record_counts_for_nothing_and_spares_its_neighbours(value, kind, message):
    batch = read([b"a", value, b"b"])
    ((index, found, said),) = batch.rejected
    assert (index, found, counted(batch)) == (1, kind, {"a": 1, "b": 1})
    assert message in said


@pytest.mark.parametrize(
    ("document", "field", "expected"),
    [
        ('{"a": {"b": "x y x"}}', "a.b", {"x": 2, "y": 1}),
        ('{"a": ["x", 7, null, ["x"]]}', "a", {"x": 2, "7": 1}),
        ('{"a": [1.50, 1e3, 12345678901234567890123]}', "a",
         {"1.50": 1, "1e3": 1, "12345678901234567890123": 1}),
        ('{"a": ["null", "nan", "007", 0]}', "a", {"null": 1, "nan": 1, "007": 1, "0": 1}),
        ('{"a": [{"b": "x"}, {"c": "y"}, {"b": "z"}]}', "a.b", {"x": 1, "z": 1}),
        ('{"a": [{"b": "x"}, {"b": "z"}]}', "a.1.b", {"z": 1}),
        ('{"http.method": "GET"}', "http.method", {"GET": 1}),
        ('\ufeff{"a": "\\u00e9\\ud83d\\ude00"}', "a", {"é😀": 1}),
        ('["x", "y"]', None, {"x": 1, "y": 1}),
        ('{"a": "x", "b": "' + "[" * 500 + '"}', "a", {"x": 1}),
        ("[" * 128 + '"x"' + "]" * 128, None, {"x": 1}),
    ],
)  # fmt: skip
def test_a_json_path_leads_to_a_string_a_number_or_a_list(document, field, expected):
    batch = read([document.encode()], format="json", field=field)
    assert (counted(batch), batch.rejected) == (expected, [])


@pytest.mark.parametrize("value", [b"null", b" \n", b'{"a":null}', b'{"a":{"b":""}}', b'{"a":[]}'])
def test_json_that_holds_nothing_is_skipped(value):
    batch = read([value], format="json", field="a.b")
    assert (batch.total, batch.skipped, batch.rejected) == (0, 1, [])


def test_the_count_field_weights_every_token():
    values = [
        b'{"a":"x y","n":3}',
        b'{"a":["x"],"n":2.0}',
        b'{"a":"z","n":0}',
        b'{"a":"y","n":1e2}',
    ]
    batch = read(values, format="json", field="a", count_field="n")
    assert counted(batch) == {"x": 5, "y": 103}


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [
        (b"plain text", "InvalidJson", "set format = 'text'"),
        (b'{"a": "\\ud800", "n": 1}', "InvalidJson", "not JSON"),
        (b'{"a": "caf\xe9", "n": 1}', "InvalidUtf8", "byte 3 (0xe9)"),
        (FRAME, "SchemaRegistryFrame", "Schema Registry"),
        (b'{"b": "x"}', "MissingField", "no field 'a'; it has the keys ['b']"),
        (b'{"a": "x"}', "MissingField", "no field 'n'"),
        (b'{"a": ["x", {}], "n": 1}', "InvalidField", "holds {}"),
        (b'{"a": true, "n": 1}', "InvalidField", "holds True"),
        (b"[" * 129 + b"]" * 129, "JsonTooDeep", "129 levels deep, over the limit of 128"),
        (b"[" * 10**6, "JsonTooDeep", "1,000,000 levels"),
        *(
            (b'{"a": "x", "n": %s}' % count, "InvalidCount", "whole number from 0 to 1e+15")
            for count in (b"-1", b"1.5", b'"3 kB"', b"true", b"NaN", b"1e16", b"1e" + b"9" * 30)
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_json_record_is_named_and_spares_its_neighbours(value, kind, message):
    good = b'{"a": "ok", "n": 2}'
    batch = read([good, value, good], format="json", field="a", count_field="n")
    ((index, found, said),) = batch.rejected
    assert (index, found, counted(batch), batch.skipped) == (1, kind, {"ok": 4}, 0)
    assert message in said


def test_one_long_item_rejects_its_whole_record():
    batch = read([json.dumps(["x", "y" * 70_000]).encode(), b'"z"'], format="json")
    assert (counted(batch), [r.index for r in batch.rejected]) == ({"z": 1}, [0])


def test_ngrams_span_neither_records_nor_items():
    batch = read([b'["a b c", "d e"]', b'"f"', b'"g h"'], format="json", ngrams=2)
    assert counted(batch) == {"a b": 1, "b c": 1, "d e": 1, "g h": 1}


def test_a_record_that_would_overflow_is_rejected_and_later_ones_still_count():
    batch = read([b"a a", b"b b b", b"c"], room=4)
    assert counted(batch) == {"a": 2, "c": 1}
    assert [r[:2] for r in batch.rejected] == [(1, "CountOverflow")]
    huge = json.dumps({"a": "x " * 20_000, "n": 10**15}).encode()
    batch = read([huge], format="json", field="a", count_field="n")
    assert (batch.total, batch.rejected[0].kind) == (0, "CountOverflow")


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (["New York", b"raw", 7, None, ""], {"New York": 1, "raw": 1, "7": 1}),
        ("New York", {"New York": 1}),
        (Counter(a=3, b=0), {"a": 3}),
        (None, {}),
    ],
)
def test_an_extractor_gives_whole_tokens(result, expected):
    assert counted(read([FRAME], extractor=lambda record: result)) == expected


def test_an_extractor_may_leave_the_cutting_to_a_tokenizer():
    batch = read([Record(b"v", b"New York")], extractor=lambda r: r.key, tokenizer="words")
    assert counted(batch) == {"new": 1, "york": 1}


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda: {}["\x1b"], "KeyError"), (lambda: 1.5, "gave 1.5"), (lambda: "\ud800", "Unicode")],
)
def test_a_failing_extractor_rejects_only_its_record(fault, message):
    def extractor(record):
        yield record.value
        if record.value == b"bad":
            yield fault()

    batch = read([b"bad", b"good"], extractor=extractor)
    ((index, kind, said),) = batch.rejected
    assert (index, kind, counted(batch)) == (0, "ExtractorError", {"good": 1})
    assert message in said
    assert said.isprintable()


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.text("aBé\u0301 ", max_size=12), st.integers(-1, 3), st.booleans())),
    st.integers(1, 2),
)
def test_the_kept_records_of_a_mixed_fetch_count_as_the_reference_says(rows, ngrams):
    values = [json.dumps({"a": text, "n": count}).encode() for text, count, _ in rows]
    options = {"field": "a", "count_field": "n", "tokenizer": "words", "ngrams": ngrams}
    batch, expected = read(values, format="json", **options), Counter()
    for text, count, kept in rows:
        for token in reference.tokens(text, "words", ngrams):
            expected[token.decode()] += max(count, 0) * kept
    assert counted(batch, np.array([row[2] for row in rows], bool)) == +expected
    assert [r.index for r in batch.rejected] == [i for i, r in enumerate(rows) if r[0] and r[1] < 0]


@pytest.mark.parametrize("format", ["text", "json"])
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.none() | st.binary() | st.text('[]{}":,\\a1e-. ').map(str.encode), max_size=8))
def test_any_bytes_count_the_same_in_one_fetch_as_one_by_one(format, values):
    whole, singles = read(values, format=format), [read([v], format=format) for v in values]
    assert counted(whole) == sum((Counter(counted(one)) for one in singles), Counter())
    assert [r.index for r in whole.rejected] == [i for i, b in enumerate(singles) if b.rejected]


def test_large_weights_leave_a_reserve_for_small_ones():
    weights = [10**15, 2**50 - 10**15, 2**50 - 10**15 - 2**40, 10**9, 7]
    records = [json.dumps({"a": "x", "n": weight}).encode() for weight in weights]
    batch = read(records, format="json", field="a", count_field="n", room=2**50)
    assert (batch.total, [r.index for r in batch.rejected]) == (2**50 - 2**40 + 7, [1, 3])


def test_a_record_is_refused_if_its_groups_would_repeat_too_many_tokens():
    records = [
        json.dumps({"a": "x " * words, "g": list(range(64))}).encode() for words in (2**19 + 1, 9)
    ]
    batch = read(records, format="json", field="a", group_by="g")
    assert (batch.total, [r[:2] for r in batch.rejected]) == (9, [(0, "TooManyGroups")])
