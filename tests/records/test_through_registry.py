"""The reader with `format = "registry"`. tests/registry has the decoders' own tests."""

import asyncio
import io

import fastavro
import pytest

from streamproc.records import RecordReader
from streamproc.records.registry import RegistryUnavailableError
from streamproc.settings import SketchSettings
from tests.records.reading import counted, record
from tests.registry.standin import StandIn

FIELDS = {
    "path": "string",
    "status": "int",
    "seconds": "double",
    "tenant": ["null", "string"],
    "at": {"type": "long", "logicalType": "timestamp-millis"},
}
SCHEMA = {
    "type": "record",
    "name": "V",
    "fields": [{"name": n, "type": t} for n, t in FIELDS.items()],
}
VISIT = {"path": "/é", "status": 503, "seconds": 0.25, "tenant": "acme", "at": 1767323045120}


def avro(start, **changes):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, SCHEMA, VISIT | changes)
    return record(start + body.getvalue())


@pytest.mark.slow
def test_settings_select_from_decoded_records_as_from_json():
    options = {"field": ["status", "path"], "tokenizer": "none", "where": "status >= 500"}
    options |= {
        "count_field": "seconds",
        "count_scale": 1000,
        "group_by": "tenant",
        "time_field": "at",
    }
    with StandIn() as server:
        start, as_json = server.add(SCHEMA), server.add({}, "JSON")
        reader = RecordReader(SketchSettings(format="registry", **options), server.registry())
        records = [avro(start), avro(start, status=200), avro(start, tenant=None), record(None)]
        records += [record(start), record(as_json + record(VISIT).value)]
        batch = reader.read(records)
    assert [r[:2] for r in batch.rejected] == [(4, "InvalidAvro")]
    assert (batch.filtered, batch.skipped, batch.total) == (1, 1, 750)
    assert batch.rows.tokens.tolist() == ["503 /é".encode()] * 3
    assert batch.rows.groups.tolist() == [b"acme", b"", b"acme"]
    assert batch.rows.times.tolist() == [VISIT["at"]] * 3


@pytest.mark.slow
def test_a_registry_that_is_away_makes_no_record_bad():
    sketch = SketchSettings(format="registry", field="path")
    with StandIn() as server:
        records, server.answer = [avro(server.add(SCHEMA))], (503, "later")
        with pytest.raises(RegistryUnavailableError):
            RecordReader(sketch, server.registry()).read(records)
        server.answer, reader = None, RecordReader(sketch, server.registry())
        asyncio.run(reader.fetch_schemas(records))
    assert counted(reader.read(records)) == {"/é": 1}
