"""A real registry, and records from confluent-kafka's own serialisers."""

import json
import subprocess
import sys

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, json_format, message_factory

from streamproc import Settings
from streamproc.records.problems import UnreadableError
from streamproc.records.registry import RegistryUnavailableError, SchemaRegistry
from tests.registry.test_avro import record

pytestmark = pytest.mark.slow

BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}
PAGE = 'syntax = "proto3"; package shop; message Page { string path = 1; Page parent = 2; }'
VISIT = """
syntax = "proto3";
package shop;
import "page.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Other {}
message Log {
  message Visit {
    enum Level { LOW = 0; HIGH = 1; }
    Page page = 1;
    Level level = 2;
    int64 bytes_sent = 3;
    optional string user = 4;
    repeated Page trail = 5;
    map<int32, bytes> codes = 6;
    google.protobuf.Timestamp at = 7;
    google.protobuf.FloatValue share = 8;
    google.protobuf.Struct more = 9;
    oneof source { string link = 10; bool typed = 11; }
  }
}
"""
FULL = {
    "page": {"path": "/a", "parent": None},
    "level": "HIGH",
    "bytes_sent": 2**60,
    "user": "",
    "trail": [{"path": "/b", "parent": {"path": "/", "parent": None}}],
    "codes": {"7": "tea"},
    "at": "2026-03-04T12:00:01.120Z",
    "share": 0.1,
    "more": {"a": [1, 2.5, None, {"b": True}]},
    "link": None,
    "typed": False,
}
EMPTY = dict.fromkeys(FULL) | {"level": "LOW", "bytes_sent": 0, "trail": [], "codes": {}}


@pytest.fixture
def client(apicurio):
    return SchemaRegistryClient({"url": apicurio.url})


@pytest.fixture
def registry(apicurio):
    return SchemaRegistry(Settings(schema_registry=apicurio.url))


@pytest.fixture
def topic(unique):
    return SerializationContext(unique, "value")


@pytest.fixture(scope="module")
def visit_class(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proto")
    (folder / "page.proto").write_text(PAGE)
    (folder / "visit.proto").write_text(VISIT)
    protoc = ["-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oall", "visit.proto"]
    subprocess.run([sys.executable, *protoc], cwd=folder, check=True)
    files = descriptor_pb2.FileDescriptorSet.FromString((folder / "all").read_bytes()).file
    log = message_factory.GetMessages(files)["shop.Log"].DESCRIPTOR
    return message_factory.GetMessageClass(log.nested_types[0])


def filled(visit_class):
    return json_format.ParseDict(FULL | {"codes": {"7": "dGVh"}}, visit_class())


def test_avro_evolves_and_refers_to_other_schemas(client, registry, topic, unique):
    def register(name, schema, *needs):
        references = [SchemaReference(need, f"{unique}-{need}", 1) for need in needs]
        schema = Schema(json.dumps(schema), "AVRO", references)
        client.register_schema(f"{unique}-{name}", schema)
        return schema

    register("Host", record("Host", host="string"))
    register("Page", record("Page", path="string", on="Host"), "Host")
    register("User", record("User", at="Host"), "Host")
    first = register("value", record("Visit", page="Page"), "Page")
    second = register("value", record("Visit", user="User", page="Page"), "User", "Page")
    host = {"host": "a.example"}
    visit = {"page": {"path": "/tea", "on": host}, "user": {"at": host}}
    frames = [AvroSerializer(client, s, conf=BY_TOPIC)(visit, topic) for s in (first, second)]
    assert frames[0][:5] != frames[1][:5]
    assert list(map(registry.decoder(["page.path"]), frames)) == [{"page": {"path": "/tea"}}] * 2
    assert registry.decoder()(frames[1]) == visit


def test_json_schema(client, registry, topic):
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    frame = JSONSerializer(json.dumps(schema), client, conf=BY_TOPIC)({"q": "tea"}, topic)
    assert json.loads(registry.decoder(["q"])(frame)) == {"q": "tea"}


def test_protobuf(client, registry, topic, visit_class):
    serialise = ProtobufSerializer(visit_class, client, BY_TOPIC)
    frame, decode = serialise(filled(visit_class), topic), registry.decoder()
    assert decode(frame) == FULL
    assert decode(serialise(visit_class(), topic)) == EMPTY
    assert decode(serialise(visit_class(level=9), topic))["level"] == 9
    some = registry.decoder(["trail.path", "bytesSent"])
    assert some(frame) == {"trail": [{"path": "/b"}], "bytesSent": 2**60}
    for damaged in (
        frame[:-1],
        frame[:5],
        frame[:5] + b"\x02\x40",
        frame + b"\x22\xff\xff\xff\x7f",
    ):
        with pytest.raises(UnreadableError) as raised:
            decode(damaged)
        assert raised.value.kind == "InvalidProtobuf"


def test_protobuf_that_was_registered_as_text(client, registry, unique, visit_class):
    """As Java's serialisers register it."""
    client.register_schema(f"{unique}-page", Schema(PAGE, "PROTOBUF"))
    references = [SchemaReference("page.proto", f"{unique}-page", 1)]
    number = client.register_schema(unique, Schema(VISIT, "PROTOBUF", references))
    frame = number.to_bytes(5) + b"\x04\x02\x00" + filled(visit_class).SerializeToString()
    assert registry.decoder()(frame) == FULL


def test_an_unknown_id_differs_from_a_wrong_url(apicurio, registry):
    for frame in (b"\0\0\1\0\0", b"\1" * 20):
        with pytest.raises(UnreadableError, match="has no schema"):
            registry.decoder()(frame)
    wrong = Settings(schema_registry=apicurio.url.removesuffix("/apis/ccompat/v6"))
    with pytest.raises(RegistryUnavailableError, match="not at that address"):
        SchemaRegistry(wrong).decoder()(b"\0\0\1\0\0")
