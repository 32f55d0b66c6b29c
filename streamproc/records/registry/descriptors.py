"""Protobuf schemas, compiled or as .proto text, loaded into a pool of their own."""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool

from streamproc.records.registry.lookup import SchemaText

_OWN_NAME = "streamproc-record.proto"
_STANDARD = re.compile(r"(?:google/(?:protobuf|type)|confluent(?:/types?)?)/\w+\.proto")
"""The files that serialisers import without registering them."""


def load(schema: SchemaText) -> tuple[Any, Any]:
    """A pool with the schema and all that it imports, and the schema's FileDescriptorProto."""
    files: dict[str, Any] = {}
    for name, text in (*schema.references.items(), (_OWN_NAME, schema.text)):
        if name not in files:
            file = _described(text, files)
            file.name = name
            files[name] = file
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)
    return pool, files[_OWN_NAME]


def _described(text: str, files: dict[str, Any]) -> Any:
    """The descriptor of one file. The standard files that it imports are added to `files`."""
    try:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        file = None
    imports = file.dependency if file else re.findall(r"""import[\s\w]*["']([^"']+)""", text)
    for name in filter(_STANDARD.fullmatch, imports):
        if name not in files:
            module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
            if name.startswith("confluent"):
                module = f"confluent_kafka.schema_registry.{module}"
            _add(importlib.import_module(module).DESCRIPTOR, files)
    return file or _compiled(text, files)


def _add(descriptor: Any, files: dict[str, Any]) -> None:
    for dependency in descriptor.dependencies:
        _add(dependency, files)
    file = descriptor_pb2.FileDescriptorProto.FromString(descriptor.serialized_pb)
    files.setdefault(descriptor.name, file)


def _compiled(text: str, files: dict[str, Any]) -> Any:
    """Confluent's registry compiles a schema when asked to; Apicurio sends the text."""
    importlib.import_module("grpc_tools")
    with tempfile.TemporaryDirectory() as folder:
        name = f"streamproc-{len(files)}.proto"
        Path(folder, name).write_text(text, encoding="utf-8")
        imports = descriptor_pb2.FileDescriptorSet(file=files.values())
        Path(folder, "in").write_bytes(imports.SerializeToString())
        # In a process of its own, as protoc writes its errors to the standard error.
        program = "import sys, grpc_tools.protoc as p; sys.exit(p.main(sys.argv))"
        arguments = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", name]
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode < 0:
            raise OSError(f"protoc was ended by signal {-done.returncode}")
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").replace(f"{name}:", "line "))
        return descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
