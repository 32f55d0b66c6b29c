"""Avro bodies as documents."""

import io
import json
import random
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

import fastavro
import pytest
from fastavro.utils import generate_many

from streamproc.records.problems import UnreadableError


def record(name, **fields):
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


def array(items):
    return {"type": "array", "items": items}


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


def body(schema, value):
    fastavro.schemaless_writer(written := io.BytesIO(), schema, value)
    return written.getvalue()


NOON = datetime(2026, 3, 4, 12, 0, 1, 120_000, UTC)
ID = uuid.UUID(int=7)
VISIT = record(
    "Visit",
    id="long",
    page=record("Page", path="string", depth=["null", "int"]),
    before=["null", "Page"],
    tags={"type": "map", "values": array("string")},
    items=array(record("Item", q="string", n="int", kind=["boolean", "double", "Page"])),
    level={"type": "enum", "name": "Level", "symbols": ["LOW", "HIGH"]},
)


@pytest.mark.parametrize(
    ("schema", "value", "expected"),
    [
        (logical("long", "timestamp-millis"), NOON, "2026-03-04T12:00:01.120Z"),
        (logical("long", "timestamp-micros"), NOON, "2026-03-04T12:00:01.120Z"),
        (logical("long", "timestamp-nanos"), -1, "1969-12-31T23:59:59.999999999Z"),
        (logical("long", "local-timestamp-millis"), 10_000, "1970-01-01T00:00:10"),
        (logical("long", "timestamp-millis"), 2**63 - 1, 2**63 - 1),
        (logical("int", "date"), date(2026, 3, 4), "2026-03-04"),
        (logical("int", "time-millis"), time(9, 5), "09:05:00"),
        (logical("string", "uuid"), ID, str(ID)),
        (logical("bytes", "decimal", precision=9, scale=2), Decimal("-12.50"), "-12.50"),
        (logical("int", "unheard-of"), 5, 5),
        ({"type": "fixed", "name": "Ip", "size": 4}, b"\xc0\xa8\x00\x01", "c0a80001"),
        ("bytes", "thé".encode(), "thé"),
        ("float", 0.1, 0.1),
        ("long", -(2**63), -(2**63)),
        (["null", "int", logical("long", "timestamp-millis")], 3, 3),
        ({"type": "string", "avro.java.string": "String"}, "tea", "tea"),
    ],
)
def test_values_read_as_json_would_spell_them(standin, schema, value, expected):
    schema = record("One", v=schema)
    frame = standin.add(schema) + body(schema, {"v": value})
    assert standin.registry().decoder(["v"])(frame) == {"v": expected}


def test_a_body_may_be_one_plain_value(standin):
    decode = standin.registry().decoder()
    assert decode(standin.add('"string"') + b"\x06tea") == "tea"
    assert decode(standin.add('"bytes"') + b"tea") == "tea"


def test_only_what_is_read_is_decoded(standin):
    start, registry = standin.add(VISIT), standin.registry()
    whole = registry.decoder()
    some = registry.decoder(["before.path", "items.0.n", "items.q", "level"])
    random.seed(1)
    for visit in generate_many(VISIT, 10):
        frame = start + body(VISIT, visit)
        assert whole(frame) == visit
        assert some(frame) == {
            "before": visit["before"] and {"path": visit["before"]["path"]},
            "items": [{"q": item["q"], "n": item["n"]} for item in visit["items"]],
            "level": visit["level"],
        }
    assert registry.decoder(["misspelt"])(frame) == visit


def test_a_renamed_field_answers_to_its_alias(standin):
    schema = record("Visit", url="string")
    schema["fields"][0]["aliases"] = ["path"]
    frame = standin.add(schema) + b"\x02/"
    assert standin.registry().decoder(["path"])(frame) == {"path": "/", "url": "/"}
    assert standin.registry().decoder(["url"])(frame) == {"url": "/"}


def test_blocks_may_state_their_sizes(standin):
    frame = standin.add(array("int")) + b"\x03\x04\x02\x04" + b"\x02\x06" + b"\x00"
    assert standin.registry().decoder()(frame) == [1, 2, 3]


def test_bad_text_costs_the_record_only_if_it_is_read(standin):
    frame = standin.add(record("Two", q="string", agent="string")) + b"\x06tea\x02\xe9"
    assert standin.registry().decoder(["q"])(frame) == {"q": "tea"}
    with pytest.raises(UnreadableError, match="not UTF-8"):
        standin.registry().decoder(["agent"])(frame)


HUGE = body("long", 2**60)


@pytest.mark.parametrize(
    ("schema", "data", "cause"),
    [
        ("string", HUGE + b"tea", "cut off"),
        ("string", b"\x01tea", "a length in it is wrong"),
        ("long", b"\xff" * 11, "cut off"),
        ("double", b"1234567", "cut off"),
        (array("null"), HUGE + b"\0", "more items"),
        (array(array("null")), b"\xd0\x0f" + b"\xd0\x0f\0" * 1000 + b"\0", "more items"),
        (["null", "int"], b"\x01\x02", "does not allow"),
        ("boolean", b"\x07", "does not allow"),
        (record("Link", next=["null", "Link"]), b"\x02" * 100_000 + b"\0", "128 levels"),
        (logical("bytes", "decimal", precision=9), body("bytes", b"1" * 10**6), "1,000,000 bytes"),
        ("int", b"\x02\x02", "left over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_bodies_are_refused(standin, schema, data, cause):
    with pytest.raises(UnreadableError, match=f"schema 1: .*{cause}") as raised:
        standin.registry().decoder()(standin.add(record("One", v=schema)) + data)
    assert raised.value.kind == "InvalidAvro"


def test_a_changed_body_is_refused_or_read_as_apache_reads_it(standin):
    import avro.io
    import avro.schema

    reference = avro.io.DatumReader(avro.schema.parse(json.dumps(VISIT)))
    page = {"path": "/a", "depth": 3}
    items = [{"q": "tea", "n": 2, "kind": page}, {"q": "", "n": -900, "kind": True}]
    visit = {"id": 9, "page": page, "before": page, "tags": {"k": ["v"]}, "items": items}
    good, start = body(VISIT, visit | {"level": "HIGH"}), standin.add(VISIT)
    whole, first = standin.registry().decoder(), standin.registry().decoder(["id"])
    for size in range(len(good)):
        with pytest.raises(UnreadableError, match="cut off"):
            first(start + good[:size])
    draw, read = random.Random(2), 0
    for _ in range(2000):
        changed = bytearray(good)
        changed[draw.randrange(len(good))] = draw.choice([draw.randrange(8), draw.randrange(256)])
        try:
            ours = whole(start + changed)
        except UnreadableError:
            continue
        read += 1
        assert ours == reference.read(avro.io.BinaryDecoder(io.BytesIO(changed)))
    assert 200 < read < 1800
