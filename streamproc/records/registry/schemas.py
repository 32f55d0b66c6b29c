"""The schemas that a worker has met, and the decoders made of them."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry.frames import id_of, not_a_frame, spelled
from streamproc.records.registry.lookup import RegistryUnavailableError, SchemaLookup, SchemaText
from streamproc.records.registry.values import WHOLE, Paths

if TYPE_CHECKING:
    from streamproc.settings import Settings

Decode = Callable[[bytes], Any]
MakeDecoder = Callable[[Paths, int], Decode]
"""Takes the paths that will be read, and where a frame's body starts."""

RECHECK_SECONDS = 5.0
"""How long an id stays unknown, once a record has been refused for it."""
_UNUSED_SECONDS = 3600.0
"""The same until then. A list of ids that a rate limit interrupts must not start over."""
_KEPT = 10_000

Key = tuple[bytes, str | None]
"""An id and a subject, since each of a registry's contexts has ids of its own."""


@dataclass
class _Refusal:
    kind: str
    message: str
    until: float


class SchemaRegistry:
    """Decodes frames, for all the sketches of one worker.

    The schema of an id never changes, so each is fetched once. Records whose schemas are known
    are therefore read while the registry is away.
    """

    def __init__(self, settings: "Settings", clock: Callable[[], float] = time.monotonic) -> None:
        self._lookup, self._clock = SchemaLookup(settings), clock
        self._schemas: dict[Key, MakeDecoder] = {}
        self._refusals: dict[Key, _Refusal] = {}
        self._fetching = threading.Lock()

    def decoder(self, paths: Iterable[str] | None = None, subject: str | None = None) -> Decode:
        """A function from a frame to a plain document, or to the bytes of its JSON.

        The document holds at least the dotted `paths`. The function raises UnreadableError for a
        bad record. It blocks to fetch a schema that `prepare` has not, and may then raise
        RegistryUnavailableError.
        """
        wanted = frozenset(paths or ()) or WHOLE
        decoders: dict[bytes, Decode] = {}

        def decode(frame: bytes) -> Any:
            found = decoders.get(frame[:5]) or decoders.get(frame[:17])
            if found is None:
                if not (schema_id := id_of(frame)):
                    raise not_a_frame(frame)
                make = self._schema((schema_id, subject))
                found = decoders[schema_id] = make(wanted, len(schema_id))
            return found(frame)

        return decode

    async def prepare(self, frames: Iterable[bytes], subject: str | None = None) -> None:
        """Fetches the schemas of these frames, off the event loop. Raises as `fetch` does."""
        if missing := self.missing(frames, subject):
            await asyncio.to_thread(self.fetch, missing)

    def missing(self, frames: Iterable[bytes], subject: str | None = None) -> list[Key]:
        """What the registry must be asked about. The ids that are least like junk come first."""
        starts = Counter(frame[:5] if frame < b"\1" else frame[:17] for frame in frames)
        ids = map(id_of, sorted(starts, key=lambda start: (-starts[start], start)))
        return [(one, subject) for one in ids if one and self._is_due((one, subject))]

    def fetch(self, keys: Iterable[Key]) -> None:
        """Blocks. Raises RegistryUnavailableError, but keeps what it has learned."""
        with self._fetching:
            if len(self._refusals) > _KEPT:  # binary junk brings a new id with each record
                now = self._clock()
                self._refusals = {k: r for k, r in self._refusals.items() if r.until > now}
            for key in filter(self._is_due, keys):
                try:
                    self._schemas[key] = self._load(spelled(key[0]), key[1])
                except UnreadableError as error:
                    until = self._clock() + _UNUSED_SECONDS
                    self._refusals[key] = _Refusal(error.kind, str(error), until)

    def _is_due(self, key: Key) -> bool:
        if key in self._schemas:
            return False
        refusal = self._refusals.get(key)
        return refusal is None or self._clock() >= refusal.until

    def _schema(self, key: Key) -> MakeDecoder:
        while key not in self._schemas:
            if refusal := self._refusals.get(key):
                refusal.until = min(refusal.until, self._clock() + RECHECK_SECONDS)
                raise UnreadableError(refusal.kind, refusal.message)
            self.fetch([key])
        return self._schemas[key]

    def _load(self, schema_id: int | str, subject: str | None) -> MakeDecoder:
        schema = self._lookup.get(schema_id, subject)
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
