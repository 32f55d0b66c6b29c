"""Records as producers really write them."""

import json
import struct

import pytest

from streamproc.records.notes import Note, advice
from streamproc.settings import SketchSettings
from tests.records.reading import counted, read, read_json, refusal

BLEMISHES = [
    *(
        b"NaN",
        b"-Infinity",
        b"nan",
        b"undefined",
        b"None",
        b"-",
        b"007",
        b"",
        b"1e999",
        b"9" * 5000,
    ),
    *(
        b'"a\\x22b"',
        b'"it\\\'s"',
        b'"C:\\dir"',
        b'"\\u12"',
        b'"\\ud800"',
        b'"a\tb\nc"',
        b'"caf\xe9"',
    ),
    *(b"[1, 2,]", b'{"a": 1,}', b'{"\xff": 1}'),
]


@pytest.mark.parametrize("blemish", BLEMISHES, ids=lambda blemish: repr(blemish[:12]))
def test_a_blemish_in_a_field_that_is_not_read_costs_nothing(blemish):
    records = [b'{"q": "tea", "x": %s}' % blemish, b'{"x": %s, "q": "tea"}' % blemish]
    assert counted(read_json(records)) == {"tea": 2}
    assert counted(read_json([b"[%s]" % record for record in records])) == {"tea": 2}


@pytest.mark.parametrize(
    ("record", "field", "expected"),
    [
        (b'{"q": "tea"}\n{"q": "tea"}\n', "q", {"tea": 2}),
        (b'{"q": "tea"}{"q": "pot"}\0', "q", {"tea": 1, "pot": 1}),
        (b'"tea"\r\n7', None, {"tea": 1, "7": 1}),
        (b'\0\0\0\0\7{"q": "tea"}', "q", {"tea": 1}),
        (b'\0\0\0"{ ["tea"]', None, {"tea": 1}),
        (b'{"q": "\\x22caf\\xC3\\xA9\\x5C"}', "q", {'"café\\': 1}),
        ({"after": '{"q": "tea"}'}, "after.q", {"tea": 1}),
        ({"a": json.dumps([{"b": '{"q": "tea"}'}])}, "a.b.q", {"tea": 1}),
        ('{"q": "tea"}', "q", {"tea": 1}),
        ({"q": '{"q": 1}'}, "q", {'{"q": 1}': 1}),
    ],
)
def test_json_in_other_wrappings(record, field, expected):
    assert counted(read_json([record], field=field)) == expected


def test_a_record_that_is_cut_off_anywhere_stays_unreadable():
    whole = b'{"q": "tea", "x": NaN, "l": [1, {"a": "b\\x22"}], "n": 12}'
    for length in range(1, len(whole)):
        for before in (b"", whole + b"\n"):
            assert refusal(read_json([before + whole[:length]])).startswith("InvalidJson")
    assert "cut off after 9 bytes" in refusal(read_json([whole[:9]]))
    assert "cut off after 12 bytes" in refusal(read_json([whole[:12]]))


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (b"2026-01-02", "InvalidJson"),
        (b"404 500", "InvalidJson"),
        (b"hello", "set format = 'text'"),
        (b"{'q': 'tea'}", "double quotes at character 2"),
        (b'{"q": NaN}', "InvalidField: the field 'q' holds NaN"),
        (b'{"q": "tea"}\n{"p": "pot"}', "MissingField"),
        ('{"q": "tea"}'.encode("utf-16"), 'set encoding, such as "utf-16"'),
        ('{"q": "tea"}'.encode("utf-16le"), 'set encoding = "utf-16le"'),
        (b"\0\0\0\0\1\x06tea!", 'set format = "registry"'),
    ],
)
def test_what_cannot_be_mended_is_named(record, words):
    assert words in refusal(read_json([record]))


def test_json_in_strings_cannot_nest_without_limit():
    inner = {"q": "tea"}
    for _ in range(9):
        inner = {"a": "[" * 120 + json.dumps(inner) + "]" * 120}
    assert refusal(read_json([inner], field="a." * 9 + "q")).startswith("JsonTooDeep")


@pytest.mark.parametrize(
    ("n", "scale", "expected"),
    [
        *(("512", None, 512), (" 512 ", None, 512), ("3.0", None, 3), ("1e3", None, 1000)),
        *((1.5, 1000, 1500), ("0.0123", 1000, 12), (1.005, 1000, 1005), (1499, 0.001, 1)),
        *((0.5, 1, 0), (1.5, 1, 2), (2.5, 1, 2), (2.51, 1, 3), (1e-30, 1000, 0), (7, 2.5, 18)),
    ],
)
def test_a_weight_is_quoted_or_scaled(n, scale, expected):
    assert read_json([{"q": "tea", "n": n}], count_field="n", count_scale=scale).total == expected


@pytest.mark.parametrize("n", ["-", "", None, " - "])
def test_a_record_without_a_weight_is_skipped(n):
    batch = read_json([{"q": "tea", "n": n}], count_field="n")
    assert (batch.total, batch.skipped, batch.rejected, len(batch.rows)) == (0, 1, [], 0)


@pytest.mark.parametrize("n", [1.5, "0.25"])
def test_a_fractional_weight_asks_for_a_scale(n):
    assert "set count_scale" in refusal(read_json([{"q": "tea", "n": n}], count_field="n"))


@pytest.mark.parametrize("n", [b"-0.2", b"1e999999999", b"1e13", b"[1]", b"9" * 5000])
def test_a_scale_mends_no_impossible_weight(n):
    batch = read_json([b'{"q": "tea", "n": %s}' % n], count_field="n", count_scale=1000)
    assert refusal(batch).startswith("InvalidCount")


def test_an_extractors_weights_are_scaled():
    assert read([b"x"], extractor=lambda _: {"a": 0.25}, count_scale=100).total == 25


@pytest.mark.parametrize(
    ("record", "field", "count"),
    [
        ({"r": [{"q": "tea", "n": 2}, {"q": "pot", "n": 3}]}, "r.q", "r.n"),
        ({"r": [{"n": 9}, {"q": "tea", "n": 2}, {"q": "x"}, {"q": "pot", "n": "3"}]}, "r.q", "r.n"),
        ({"q": ["tea", None, "pot"], "n": [2, 9, 3]}, "q", "n"),
        ({"r": [{"q": "tea"}, {"q": "pot"}], "n": [2, 3]}, "r.q", "n"),
        ([{"q": "tea", "n": 2}, {"q": "pot", "n": 3}], "q", "n"),
        ([{"q": "tea", "i": [{"n": 1}, {"n": 1}]}, {"q": "pot", "i": [{"n": 3}]}], "q", "i.n"),
        ([{"n": 2, "i": [{"q": "tea"}]}, {"n": 1, "i": [{"q": "pot"}] * 3}], "i.q", "n"),
    ],
)
def test_each_item_of_a_list_has_its_own_weight(record, field, count):
    batch = read_json([record], field=field, count_field=count)
    assert (counted(batch), len(batch.rows)) == ({"tea": 2, "pot": 3}, 1)


def test_lists_of_unlike_lengths_are_refused():
    batch = read_json([{"q": ["tea", "pot"], "n": [2]}], count_field="n")
    assert "a list of 1, but the field has 2 items" in refusal(batch)
    assert read_json([{"q": [], "n": [2]}], count_field="n").skipped == 1


def test_a_byte_order_mark_is_no_part_of_a_token():
    batch = read([b"\xef\xbb\xbftea pot", b"\xef\xbb\xbf", b"\xef\xbb\xbftea"])
    assert (counted(batch), batch.skipped) == ({"tea": 2, "pot": 1}, 1)


def test_quoted_text_and_json_get_advice_when_they_are_most_of_the_records():
    batch = read(["green tea", "tea", b'he said "no"', {"q": "tea"}])
    assert batch.notes == {Note.QUOTED_TEXT: 2, Note.JSON_AS_TEXT: 1}
    (sentence,) = advice(batch.notes, 3, SketchSettings())
    assert 'set format = "json"' in sentence
    assert advice(batch.notes, 100, SketchSettings()) == []


@pytest.mark.parametrize("format", ["text", "json"])
@pytest.mark.parametrize(("code", "name"), [(">q", "int64"), (">i", "int32")])
@pytest.mark.parametrize("number", [42, -42])
def test_a_binary_number_asks_for_its_format(format, code, name, number):
    batch = read([struct.pack(code, number)], source="key", format=format)
    assert f'format = "{name}"' in refusal(batch)


@pytest.mark.parametrize("size", [4, 8])
def test_binary_numbers_count_as_their_digits(size):
    edge = 2 ** (8 * size - 1)
    numbers = [0, 7, -1, 10, 999, -1000, edge - 1, -edge]
    values = [number.to_bytes(size, signed=True) for number in numbers]
    batch = read([*values, None], format=f"int{8 * size}")
    assert (counted(batch), batch.skipped) == ({str(number): 1 for number in numbers}, 1)
    other = 12 - size
    assert f'"int{8 * other}"' in refusal(read([bytes(other)], format=f"int{8 * size}"))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16be", "utf-32", "cp500"])
def test_records_in_another_encoding(encoding):
    assert counted(read(["café au".encode(encoding), None], encoding=encoding)) == {
        "café": 1,
        "au": 1,
    }
    assert counted(read_json(['{"q": "café"}'.encode(encoding)], encoding=encoding)) == {"café": 1}


def test_a_byte_outside_the_encoding_matters_only_where_it_is_read():
    assert "not cp1252 at byte 1" in refusal(read([b"a\x81"], encoding="cp1252"))
    assert counted(read_json([b'{"q": "\xe9", "x": "\x81"}'], encoding="cp1252")) == {"é": 1}
    assert "InvalidEncoding" in refusal(read_json([b'{"q": "\x81"}'], encoding="cp1252"))
