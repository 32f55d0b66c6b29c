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
from streamproc.queries.answerer import Answerer, Cost
from streamproc.queries.parsing import parse_request, read_fields
from streamproc.settings import Settings

log = logging.getLogger(__name__)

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
class _Query:
    """A record of the query topic, and as much of its address as has been read."""

    key: bytes | None
    value: bytes | None
    headers: routing.Headers
    topic: str
    partition: int | None = None
    echoed: list[tuple[str, bytes]] = field(default_factory=list)
    id: Id = None


class Responder:
    def __init__(self, settings: Settings, answerer: Answerer) -> None:
        self._settings, self._answerer = settings, answerer

    def respond(
        self,
        key: bytes | None,
        value: bytes | None,
        headers: Iterable[tuple[str, bytes | None]] | routing.Headers | None,
    ) -> Outgoing:
        """Never raises: a query that cannot be answered gets an error reply."""
        query = _Query(key, value, dict(headers or ()), self._settings.reply_topic)
        try:
            return _outgoing(query, _encode(self._answerer.answer(self._read(query))), "ok")
        except QueryError as error:
            problem = Problem(error.code, error.message)
        except Exception:
            log.exception("a query failed")
            problem = Problem("internal", "the query failed in the worker, whose log has the cause")
        return _outgoing(query, msgspec.json.encode(ErrorReply(query.id, problem)), problem.code)

    def cost(self, value: bytes | None) -> Cost:
        """Where to call `respond`. Never raises: a refusal costs little."""
        try:
            return self._answerer.cost(parse_request(value))
        except Exception:
            return Cost.LIGHT

    def _read(self, query: _Query) -> Request:
        """Takes the address first, so that any later error reaches the one who asked."""
        fields = {}
        try:
            fields = read_fields(query.value)
        finally:
            query.id = fields.get("id") if is_id(fields.get("id")) else None
            query.echoed = routing.echoed_headers(query.headers)
            query.topic, query.partition = routing.destination(
                self._settings, fields.get("reply_to"), query.headers
            )
        return Request.of(**fields)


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


def _outgoing(query: _Query, value: bytes, code: str) -> Outgoing:
    key = query.key if len(query.key or b"") <= _MAX_KEY_BYTES else None
    if query.id is not None:
        key = str(query.id).encode()
    headers = [*query.echoed, _CONTENT_TYPE]
    return Outgoing(query.topic, query.partition, key, value, headers, code)
