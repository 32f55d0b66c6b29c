"""From a record of the query topic to the record that answers it, whatever it holds."""

import codecs
import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

import cramjam
import msgspec

from streamproc.errors import StreamprocError
from streamproc.messages import (
    MAX_REPLY_BYTES,
    ErrorReply,
    Id,
    Problem,
    QueryError,
    Reply,
    Request,
    check_length,
    is_id,
)
from streamproc.queries import routing
from streamproc.queries.answerer import Answerer
from streamproc.queries.cost import Cost
from streamproc.settings import Settings

_FORM = 'send JSON such as {"tokens": ["whale"]}, or one bare token'

log = logging.getLogger(__name__)

_MAX_KEY_BYTES = 1024
_CONTENT_TYPE = ("content-type", b"application/json")
_Headers = Iterable[tuple[str, bytes | None]] | routing.Headers | None


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]
    code: str
    """The error's code, or "ok"."""
    message: str = ""
    """The error's text."""


class Job:
    """A record of the query topic that has been read, and waits for its reply.

    No method raises, and any thread may call them: what cannot be answered gets an error reply.
    """

    def __init__(
        self,
        settings: Settings,
        answerer: Answerer,
        key: bytes | None,
        value: bytes | None,
        headers: routing.Headers,
    ) -> None:
        self.id: Id = None
        self.cost = Cost()
        self._answerer = answerer
        self._key = key if len(key or b"") <= _MAX_KEY_BYTES else None
        self._topic = settings.reply_topic
        self._partition: int | None = None
        self._echoed: list[tuple[str, bytes]] = []
        self._request: Request | QueryError
        try:
            self._request = self._read(settings, value, headers)
            self.cost = answerer.cost(self._request)
        except Exception as error:
            self._request = _explained(error)

    def answer(self) -> Outgoing:
        """Takes as long as `cost` says."""
        if isinstance(self._request, QueryError):
            return self.refuse(self._request)
        try:
            return self._outgoing(_encode(self._answerer.answer(self._request)), "ok")
        except Exception as error:
            return self.refuse(_explained(error))

    def refuse(self, error: QueryError) -> Outgoing:
        reply = ErrorReply(self.id, Problem(error.code, error.message))
        return self._outgoing(msgspec.json.encode(reply), error.code, error.message)

    def _read(self, settings: Settings, value: bytes | None, headers: routing.Headers) -> Request:
        """Takes the address first, so that any later error reaches the one who asked."""
        fields = {}
        try:
            fields = read_fields(value)
        finally:
            self.id = fields.get("id") if is_id(fields.get("id")) else None
            self._echoed = routing.echoed_headers(headers)
            self._topic, self._partition = routing.destination(
                settings, fields.get("reply_to"), headers
            )
        return Request.of(**fields)

    def _outgoing(self, value: bytes, code: str, message: str = "") -> Outgoing:
        key = self._key if self.id is None else str(self.id).encode()
        headers = [*self._echoed, _CONTENT_TYPE]
        return Outgoing(self._topic, self._partition, key, value, headers, code, message)


class Responder:
    """Makes a job of each record of the query topic. It needs no broker."""

    def __init__(self, settings: Settings, answerer: Answerer) -> None:
        self._settings, self._answerer = settings, answerer

    def accept(self, key: bytes | None, value: bytes | None, headers: _Headers) -> Job:
        """Reads the request and its address, and answers nothing yet. Never raises."""
        return Job(self._settings, self._answerer, key, value, dict(headers or ()))

    def respond(self, key: bytes | None, value: bytes | None, headers: _Headers) -> Outgoing:
        return self.accept(key, value, headers).answer()


def _explained(error: Exception) -> QueryError:
    if isinstance(error, QueryError):
        return error
    if isinstance(error, StreamprocError):
        return QueryError("unavailable", str(error))
    log.error("a query failed", exc_info=error)
    return QueryError("internal", "the query failed in the worker, whose log has the cause")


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


def read_fields(data: bytes | None) -> dict[str, Any]:
    """The fields, still unchecked: even a bad request's id says where its error belongs."""
    check_length(data or b"")
    try:
        text = (data or b"").removeprefix(codecs.BOM_UTF8).decode().rstrip("\r\n")
    except UnicodeDecodeError as error:
        problem = f"is not UTF-8 at byte {error.start:,}"
    else:
        if text.lstrip().startswith("{"):
            return _read_json(text)
        if text:
            return {"tokens": [text]}
        problem = "is empty"
    raise QueryError("bad_request", f"the request {problem}; {_FORM}")


def _read_json(text: str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except RecursionError:
        problem = "nests deeper than an object that holds a list"
    except (msgspec.DecodeError, ValueError) as error:
        problem = f"is not valid JSON ({error})"
    raise QueryError("bad_request", f"the request {problem}; {_FORM}")
