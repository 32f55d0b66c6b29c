"""Fuzzes the walk over Avro: `python -m tests.fuzz.avro_bodies -max_total_time=60`.

A valid body must be read. A changed one is refused, or else read as fastavro alone reads it.
"""

import functools
import io
import json
import random

import fastavro
from fastavro.utils import generate_many

from streamproc.records.problems import UnreadableError
from streamproc.records.registry.avro import AvroSchema
from streamproc.records.registry.lookup import SchemaText
from streamproc.records.registry.values import WHOLE
from tests.fuzz.driving import edited, fuzz
from tests.registry.test_avro import array, body, record

NUMBERS = [b"\0", b"\1", b"\2", b"\xff" * 9 + b"\1", b"\xfe" + b"\xff" * 8 + b"\1", b"\x80" * 11]


def schema_of(rng, depth):
    name = f"n{rng.getrandbits(40)}"
    if not depth or rng.random() < 0.3:
        symbols = {"type": "enum", "name": name, "symbols": ["A", "B"]}
        return rng.choice(["null", "boolean", "int", "long", "string", symbols])
    inner = schema_of(rng, depth - 1)
    return rng.choice(
        [
            array(inner),
            {"type": "map", "values": inner},
            record(name, a=inner, b=schema_of(rng, depth - 1)),
            record(name, a=inner if inner == "null" else ["null", inner]),
        ]
    )


@functools.cache
def case(seed):
    """A schema, a valid body, and decoders of all its fields and of one."""
    rng = random.Random(seed)
    schema = record("Root", first=schema_of(rng, 2), last=schema_of(rng, 2))
    random.seed(seed)
    valid = body(schema, next(generate_many(schema, 1)))
    parsed = AvroSchema(SchemaText("AVRO", json.dumps(schema), {}), "the schema")
    whole, last = (parsed.decoder(paths, 0) for paths in (WHOLE, frozenset(["last"])))
    return fastavro.parse_schema(schema), valid, whole, last


def check(data):
    schema, valid, whole, last = case(sum(data[:1]))
    for size in (0, 3, 6, len(data)):
        changed = edited(valid, data[1 : 1 + size], NUMBERS)
        try:
            ours = whole(changed)
        except UnreadableError:
            assert changed != valid
            continue
        assert ours == fastavro.schemaless_reader(io.BytesIO(changed), schema)
        assert last(changed) == {"last": ours["last"]}


if __name__ == "__main__":
    fuzz(check)
