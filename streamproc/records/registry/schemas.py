"""The schemas that a worker has met, and the decoders made of them."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry.frames import id_of, not_a_frame, spelled
from streamproc.records.registry.lookup import RegistryUnavailableError, SchemaLookup, SchemaText
from streamproc.records.registry.values import Paths

if TYPE_CHECKING:
    from streamproc.settings import Settings

Decode = Callable[[bytes], Any]
MakeDecoder = Callable[[Paths, int], Decode]
"""Takes the paths that will be read, and where a frame's body starts."""

RECHECK_SECONDS = 5.0
"""How long an id stays unknown before the registry is asked again."""
_KEPT = 10_000


class _Refusal(NamedTuple):
    kind: str
    message: str
    at: float


class SchemaRegistry:
    """Decodes frames, for all the sketches of one worker.

    The schema of an id never changes, so each is fetched once. Records whose schemas are known
    are therefore read while the registry is away.
    """

    def __init__(self, settings: "Settings", clock: Callable[[], float] = time.monotonic) -> None:
        self._lookup, self._clock = SchemaLookup(settings), clock
        self._schemas: dict[bytes, MakeDecoder] = {}
        self._refusals: dict[bytes, _Refusal] = {}
        self._fetching = threading.Lock()

    def decoder(self, paths: Iterable[str] | None = None) -> Decode:
        """A function from a frame to a plain document, or to the bytes of its JSON.

        The document holds at least the dotted `paths`. The function raises UnreadableError for a
        bad record. It blocks to fetch a schema that `prepare` has not, and may then raise
        RegistryUnavailableError.
        """
        wanted = None if paths is None else frozenset(paths) or None
        decoders: dict[bytes, Decode] = {}

        def decode(frame: bytes) -> Any:
            found = decoders.get(frame[:5]) or decoders.get(frame[:17])
            if found is None:
                if not (schema_id := id_of(frame)):
                    raise not_a_frame(frame)
                found = decoders[schema_id] = self._schema(schema_id)(wanted, len(schema_id))
            return found(frame)

        return decode

    async def prepare(self, frames: Iterable[bytes]) -> None:
        """Fetches the schemas of these frames, off the event loop. Raises as `fetch` does."""
        if missing := self.missing(frames):
            await asyncio.to_thread(self.fetch, missing)

    def missing(self, frames: Iterable[bytes]) -> list[bytes]:
        """The ids among these frames that the registry must be asked about."""
        starts = {frame[:5] if frame < b"\1" else frame[:17] for frame in frames}
        ids = {id_of(start) for start in starts} - {b""}
        return sorted(filter(self._is_due, ids))

    def fetch(self, ids: Iterable[bytes]) -> None:
        """Blocks. Raises RegistryUnavailableError."""
        with self._fetching:
            if len(self._refusals) > _KEPT:  # binary junk brings a new id with each record
                self._refusals = dict(list(self._refusals.items())[-_KEPT // 2 :])
            for schema_id in filter(self._is_due, ids):
                try:
                    self._schemas[schema_id] = self._load(spelled(schema_id))
                except UnreadableError as error:
                    self._refusals[schema_id] = _Refusal(error.kind, str(error), self._clock())

    def _is_due(self, schema_id: bytes) -> bool:
        if schema_id in self._schemas:
            return False
        refusal = self._refusals.get(schema_id)
        return refusal is None or self._clock() - refusal.at >= RECHECK_SECONDS

    def _schema(self, schema_id: bytes) -> MakeDecoder:
        while schema_id not in self._schemas:
            if refusal := self._refusals.get(schema_id):
                raise UnreadableError(refusal.kind, refusal.message)
            self.fetch([schema_id])
        return self._schemas[schema_id]

    def _load(self, schema_id: int | str) -> MakeDecoder:
        schema = self._lookup.get(schema_id)
        try:
            return _parsed(schema, f"schema {schema_id}")
        except ImportError as error:
            raise RegistryUnavailableError(
                f"schema {schema_id} is {schema.kind.title()}, which needs {error.name}; "
                "run pip install 'streamproc[protobuf]', and start again"
            ) from None
        except (OSError, MemoryError) as error:  # the machine's trouble, not the schema's
            raise RegistryUnavailableError(f"cannot load schema {schema_id}: {error!r}") from None
        except Exception as error:
            raise UnreadableError(
                "InvalidSchema",
                f"schema {schema_id} is not valid {schema.kind.title()} "
                f"({type(error).__name__}: {str(error)[:300]!a}); register a corrected one",
            ) from None


def _parsed(schema: SchemaText, name: str) -> MakeDecoder:
    # Each format's libraries are imported when its first schema is met.
    if schema.kind == "AVRO":
        from streamproc.records.registry.avro import AvroSchema

        return AvroSchema(schema, name).decoder
    if schema.kind == "PROTOBUF":
        from streamproc.records.registry.protobuf import ProtobufSchema

        return ProtobufSchema(schema, name).decoder
    if schema.kind == "JSON":
        return lambda _, start: lambda frame: frame[start:]
    raise ValueError(f"the type {shown(schema.kind)} is not Avro, Protobuf or JSON Schema")
