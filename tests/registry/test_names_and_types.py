"""A field's other names, and types that a strict reader would refuse, through a whole reader."""

import pytest
from google.protobuf import message_factory

from streamproc.records import RecordReader
from streamproc.records.columns import ConsumedRecord
from streamproc.records.registry import descriptors
from streamproc.records.registry.lookup import SchemaText
from streamproc.settings import SketchSettings
from tests.records import reading
from tests.registry.standin import StandIn
from tests.registry.test_avro import body, logical, record

PROTO = """
syntax = "proto3";
import "google/protobuf/duration.proto";
import "google/type/timeofday.proto";
message Visit {
  message User { string country_code = 1; }
  User user = 1;
  map<string, User> by_role = 2;
  int32 http_status = 3;
  google.protobuf.Duration took = 4;
  google.type.TimeOfDay at = 5;
}
"""
USER = {
    "type": "record",
    "name": "User",
    "fields": [{"name": "land", "aliases": ["countryCode"], "type": "string"}],
}
AVRO = record("Visit", user=["null", USER], by_role={"type": "map", "values": "User"})
VISIT = {"user": {"country_code": "DE"}, "by_role": {"a.b": {"country_code": "FR"}}}


def counted(registry, frame, headers=(), **options):
    sketch = SketchSettings(format="registry", tokenizer="none", **options)
    records = [ConsumedRecord(0, reading.NOW_MS, 0, b"k", frame, list(headers))]
    return reading.counted(RecordReader(sketch, registry, few=True).read(records, topic="t"))


@pytest.fixture(scope="module")
def visits():
    """A registry, and a frame of each kind."""
    pool, _ = descriptors.load(SchemaText("PROTOBUF", PROTO, {}))
    visit = message_factory.GetMessageClass(pool.FindMessageTypeByName("Visit"))
    times = {"took": {"seconds": 1, "nanos": 140_000_000}, "at": {"hours": 9, "minutes": 5}}
    with StandIn() as server:
        protobuf = (
            server.add(PROTO, "PROTOBUF") + b"\0" + visit(**VISIT, **times).SerializeToString()
        )
        avro = body(AVRO, {"user": {"land": "DE"}, "by_role": {"a.b": {"land": "FR"}}})
        yield server.registry(), {"protobuf": protobuf, "avro": server.add(AVRO) + avro}


@pytest.mark.parametrize("kind", ["protobuf", "avro"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"where": "user is not None and user.countryCode == 'DE'"}, "DE"),
        ({"group_by": "added_later"}, "DE"),
        ({"group_by": "$key", "where": "user.land == 'DE' or user.country_code == 'DE'"}, "DE"),
        ({"field": "by_role.a.b.countryCode"}, "FR"),
    ],
)
def test_other_names_work_whatever_else_is_read(visits, kind, options, expected):
    registry, frames = visits
    assert counted(registry, frames[kind], **{"field": "user.countryCode"} | options) == {
        expected: 1
    }


def test_protobufs_times_and_a_message_of_no_bytes(visits):
    registry, frames = visits
    frame = frames["protobuf"]
    assert counted(registry, frame, field=["took", "at"], where="took <= 1.14") == {
        "1.14 09:05:00": 1
    }
    assert counted(registry, frame, field="at.hours") == {"9": 1}
    assert counted(registry, b"", [("__value_schema_id", frame[:6])], field="httpStatus") == {
        "0": 1
    }


CONNECT = {"connect.name": "org.apache.kafka.connect.data.Decimal"}


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        (logical("bytes", "decimal", scale=127, precision=64), b"\x02a", "a"),
        (logical("bytes", "decimal", scale=3, precision=2, **CONNECT), b"\x02a", "0.097"),
        (logical("bytes", "decimal", scale="many", precision=-1), b"\x02a", "a"),
        (logical("fixed", "uuid", size=2) | {"name": "F"}, b"ab", "ab"),
        (logical("int", {"odd": 1}), b"\x02", "1"),
        (
            {"type": "enum", "name": "E", "symbols": ["ja", "größer"], "default": "x"},
            b"\x02",
            "größer",
        ),
        (["int", {"type": "enum", "name": "E", "symbols": ["a-b"]}], b"\x02\x00", "a-b"),
    ],
)
def test_an_invalid_logical_type_or_symbol_costs_nothing(standin, kind, data, expected):
    frame, registry = (
        standin.add(record("R", odd=kind, q="string")) + data + b"\x02q",
        standin.registry(),
    )
    assert counted(registry, frame, field="q") == {"q": 1}
    assert counted(registry, frame, field="odd") == {expected: 1}


def test_a_decimal_as_the_root_and_one_that_is_zero(standin):
    price, registry = logical("bytes", "decimal", scale=2, precision=9), standin.registry()
    for schema, data in (
        (price, b"\x04\xe2"),
        (price, b"\x04\x04\xe2"),
        (price | CONNECT, b"\x04\xe2"),
    ):
        assert counted(registry, standin.add(schema) + data) == {"12.50": 1}
    frame = standin.add(record("R", price=price)) + b"\x02\x00"
    assert counted(registry, frame, field="price", where="not price") == {"0.00": 1}
