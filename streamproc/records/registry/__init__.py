"""Records whose schemas are in a Schema Registry: Avro, Protobuf and JSON Schema."""

from streamproc.records.registry.frames import frames_of
from streamproc.records.registry.lookup import RegistryUnavailableError
from streamproc.records.registry.schemas import SchemaRegistry

__all__ = ["RegistryUnavailableError", "SchemaRegistry", "frames_of"]
