"""From a record of the query topic to the record that answers it, whatever it holds."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import cramjam
import msgspec

from streamproc.messages import (
    MAX_REPLY_BYTES,
    ErrorReply,
    Id,
    Problem,
    QueryError,
    Reply,
    Request,
    is_id,
)
from streamproc.queries import routing
from streamproc.queries.answerer import Answerer
from streamproc.queries.parsing import read_fields
from streamproc.settings import Settings

log = logging.getLogger(__name__)

_LIGHT_BYTES = 8192
_MAX_KEY_BYTES = 1024
_CONTENT_TYPE = ("content-type", b"application/json")


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]
    code: str
    """The error's code, or "ok"."""


@dataclass
class Prepared:
    """A query on its way to an answer."""

    key: bytes | None
    value: bytes | None
    headers: routing.Headers
    topic: str
    partition: int | None = None
    echoed: list[tuple[str, bytes]] = field(default_factory=list)
    id: Id = None
    request: Request | None = None
    """None until it is read, which for a long one is left to `respond`."""
    heavy: bool = False
    """Whether `respond` should run in a thread."""


class Responder:
    """Neither step raises: a query that cannot be answered gets an error reply."""

    def __init__(self, settings: Settings, answerer: Answerer) -> None:
        self._settings, self._answerer = settings, answerer

    def prepare(
        self,
        key: bytes | None,
        value: bytes | None,
        headers: Iterable[tuple[str, bytes | None]] | routing.Headers | None,
    ) -> Prepared:
        """The cheap step."""
        prepared = Prepared(key, value, dict(headers or ()), self._settings.reply_topic)
        try:
            long = len(value or b"") > _LIGHT_BYTES
            prepared.heavy = long or self._answerer.is_heavy(self._read(prepared))
        except Exception:
            prepared.request = None  # `respond` meets the error again, and reports it
        return prepared

    def respond(self, prepared: Prepared) -> Outgoing:
        try:
            reply = self._answerer.answer(prepared.request or self._read(prepared))
            return _outgoing(prepared, _encode(reply), "ok")
        except QueryError as error:
            problem = Problem(error.code, error.message)
        except Exception:
            log.exception("a query failed")
            problem = Problem("internal", "the query failed in the worker, whose log has the cause")
        return _outgoing(
            prepared, msgspec.json.encode(ErrorReply(prepared.id, problem)), problem.code
        )

    def _read(self, prepared: Prepared) -> Request:
        """Takes the address first, so that any later error reaches the one who asked."""
        fields = {}
        try:
            fields = read_fields(prepared.value)
        finally:
            prepared.id = fields.get("id") if is_id(fields.get("id")) else None
            prepared.echoed = routing.echoed_headers(prepared.headers)
            prepared.topic, prepared.partition = routing.destination(
                self._settings, fields.get("reply_to"), prepared.headers
            )
        prepared.request = Request.of(**fields)
        return prepared.request


def _encode(reply: Reply) -> bytes:
    value = msgspec.json.encode(reply)
    if (
        len(value) > MAX_REPLY_BYTES
        and (size := len(cramjam.zstd.compress(value))) > MAX_REPLY_BYTES
    ):
        raise QueryError(
            "too_large",
            f"the reply would take {size:,} bytes compressed, over the limit of "
            f"{MAX_REPLY_BYTES:,}; ask for fewer tokens at a time",
        )
    return value


def _outgoing(prepared: Prepared, value: bytes, code: str) -> Outgoing:
    key = prepared.key if len(prepared.key or b"") <= _MAX_KEY_BYTES else None
    if prepared.id is not None:
        key = str(prepared.id).encode()
    headers = [*prepared.echoed, _CONTENT_TYPE]
    return Outgoing(prepared.topic, prepared.partition, key, value, headers, code)
