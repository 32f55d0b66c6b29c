"""`peek`, on Apache Kafka."""

import json
import tomllib
from pathlib import Path

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from streamproc import Settings
from streamproc.admin.proposal import propose
from streamproc.kafka.reading import Stored
from tests.records.lines import ACCESS
from tests.registry.standin import StandIn

OF_ACCESS = {"field": "path", "tokenizer": "path", "time_field": "time"}
LOGS = [
    {"id": f"{n:032x}", "ts": 1772625600 + n, "http": {"path": f"/p{n}", "status": 200 + 100 * n}}
    for n in range(4)
]


@pytest.fixture
def peek(cli, kafka, unique):
    def run(values, *arguments):
        producer = Producer({"bootstrap.servers": kafka.address})
        for value in values:
            producer.produce(unique, value if isinstance(value, bytes) else json.dumps(value))
        assert not producer.flush(60)
        return cli("peek", unique, "--broker", kafka.address, "--app-id", unique, *arguments)

    return run


@pytest.mark.slow
def test_a_proposal_is_a_settings_file_that_reads_the_topic(peek, kafka, unique):
    proposed = peek([*LOGS, b"\x1b[2J\n[oops"]).stdout
    assert "\x1b" not in proposed
    wanted = {"format": "json", "field": "http.path", "tokenizer": "path", "time_field": "ts"}
    wanted["memory"] = "2MiB"
    assert tomllib.loads(proposed) == {"sketches": {unique: {"topics": [unique]} | wanted}}

    Path("streamproc.toml").write_text(proposed)
    shown = peek([], "-n", 2).stdout
    assert "of 2 records, 1 counted, 1 refused" in shown
    assert "Tokens    '/p3'\n  Time      2026-03-04T12:00:03.000Z" in shown
    assert "Refused   InvalidJson" in shown
    admin = AdminClient({"bootstrap.servers": kafka.address})
    assert unique not in [group.group_id for group in admin.list_consumer_groups().result().valid]


@pytest.mark.slow
def test_flags_describe_a_sketch(peek):
    flags = "--format", "json", "--field", "http.path", "--count-field", "http.status"
    more = "--where", "http.status >= 300", "--group-by", "ts", "--oldest", "-n", 2, "--json"
    [reading] = json.loads(peek(LOGS, *flags, *more).stdout)["sketches"]
    first, second = reading["records"]
    assert (first["offset"], first["fate"], second["fate"]) == (0, "filtered", "counted")
    [row] = second["rows"]
    assert (row["tokens"], row["weights"], row["group"]) == (["/p1"], [300], "1772625601")


@pytest.mark.slow
def test_it_shows_what_an_enrichment_would_write(peek, unique):
    Path("streamproc.toml").write_text(f"""
        sketches.paths = {{ topics = ["{unique}"], parse = "combined", field = "path" }}
        [enrichments.seen]
        topic = "{unique}"
        to = "out"
        key = "client"
        where = "counts.n.lower > 0 and status == 404"
        add.n = {{ sketch = "paths" }}
    """)
    shown = peek([ACCESS, ACCESS]).stdout.partition("Enrichment seen: 1 record would go to out.")[2]
    assert "offset 0:\n  Left out" in shown
    assert 'Key       192.0.2.9\n  Count     n = {"estimate": 1, "lower": 1, "upper": 1}' in shown


@pytest.mark.slow
def test_a_missing_topic_is_named_and_not_made(peek, kafka, unique):
    done = peek([])
    assert done.exit_code
    assert f"has no topic '{unique}'" in done.stderr
    assert unique not in AdminClient({"bootstrap.servers": kafka.address}).list_topics().topics


def proposed(values, keys=False, **settings):
    records = [Stored("t", 0, 0, 1, v if keys else None, None if keys else v, []) for v in values]
    found = propose(records, "t", Settings(**settings)).settings
    return {name: value for name, value in found.items() if name not in ("topics", "memory")}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([b"Call me Ishmael.", b"Some years ago"], {"tokenizer": "words"}),
        ([b"[error] GET /a/b 500 0.12", b"404", b"[warn] 1 2"], {"tokenizer": "whitespace"}),
        (["我爱北京".encode()], {"tokenizer": "multilingual"}),
        ([b"caf\xe9"], {"encoding": "cp1252", "tokenizer": "whitespace"}),
        ([b'"green tea"'], {"format": "json", "tokenizer": "none"}),
        ([n.to_bytes(8) for n in (7, 2**40)], {"format": "int64"}),
        ([n.to_bytes(4) for n in (7, 9)], {"format": "int32"}),
        ([b"10.0.0.1\n", b"2001:db8::1"], {"tokenizer": "address"}),
        ([ACCESS], {"parse": "combined", **OF_ACCESS}),
        (
            [json.dumps({"host": "web-1", "message": ACCESS.decode()}).encode()],
            {"format": "json", "parse": "combined", "parse_field": "message", **OF_ACCESS},
        ),
        (
            [b"<38>May  5 09:30:00 gate sshd[811]: Failed password for root"],
            {"parse": "syslog", "field": "message", "tokenizer": "words", "time_field": "time"},
        ),
        (
            [b"n=1 from=10.0.0.1", b"n=2 from=10.0.0.2", b"set a=1 if you like"],
            {"parse": "logfmt", "field": "from", "tokenizer": "address"},
        ),
        (
            [b"n,city", b"1,Oslo", b'2,"Lima, Peru"'],
            {"parse": "csv", "columns": ["n", "city"], "field": "city", "tokenizer": "none"},
        ),
        ([b"Well, so it goes", b"Yes, it does"], {"tokenizer": "words"}),
        ([b"pots", b"teas"], {"tokenizer": "whitespace"}),
        ([b"\0\0\0\0\x07\x08pots"], {"format": "registry"}),
        (
            [b'\0\0\0\0\x07{"after": "{\\"q\\": \\"tea\\"}", "n": 1772625600}'],
            {"format": "json", "field": "after.q", "tokenizer": "none"},
        ),
    ],
)
def test_proposals(values, expected):
    assert proposed(values) == expected


def test_keys_and_registry_fields_are_proposed():
    assert proposed([b"tea"], keys=True)["source"] == "key"
    schema = {"type": "record", "name": "R", "fields": [{"name": "q", "type": "string"}]}
    with StandIn() as registry:
        found = proposed([registry.add(schema) + b"\x04ab"], schema_registry=registry.url)
    assert found == {"format": "registry", "field": "q", "tokenizer": "none"}
