"""Where a reply goes, by the conventions of FastStream and Spring."""

import reprlib
from collections.abc import Mapping
from fnmatch import fnmatchcase

from streamproc.messages import QueryError
from streamproc.settings import Settings
from streamproc.settings.checks import TOPIC_NAME

Headers = Mapping[str, bytes | None]

_ECHOED = ("correlation_id", "kafka_correlationId")
_MAX_ECHO_BYTES = 4096


def echoed_headers(headers: Headers) -> list[tuple[str, bytes]]:
    """The correlation ids, byte for byte."""
    echoed = [(name, value) for name in _ECHOED if (value := headers.get(name)) is not None]
    for name, value in echoed:
        if len(value) > _MAX_ECHO_BYTES:
            raise QueryError(
                "too_large", f"{name} takes up to {_MAX_ECHO_BYTES:,} bytes, not {len(value):,}"
            )
    return echoed


def destination(settings: Settings, in_body: object, headers: Headers) -> tuple[str, int | None]:
    """The reply's topic and partition. Raises QueryError if the request may not have them."""
    in_header = headers.get("reply_to") or headers.get("kafka_replyTopic") or b""
    topic = (in_body if isinstance(in_body, str) else "") or in_header.decode(errors="replace")
    if topic and topic != settings.reply_topic:
        _check_allowed(settings, topic)
    partition = headers.get("kafka_replyPartition")
    return topic or settings.reply_topic, _partition(partition) if partition else None


def _check_allowed(settings: Settings, topic: str) -> None:
    if not TOPIC_NAME.fullmatch(topic):
        problem = f"{reprlib.repr(topic)} is not the name of a topic"
    elif topic.startswith("__") or settings.reads(topic):
        problem = f"{topic!r} is counted, or is Kafka's own, so no reply may go there"
    elif settings.is_internal_topic(topic):
        problem = f"{topic!r} is internal, so no reply may go there"
    elif not any(fnmatchcase(topic, pattern) for pattern in settings.reply_topics):
        problem = f"{topic!r} is not among the worker's reply_topics"
    else:
        return
    allowed = ", ".join(settings.reply_topics) or settings.reply_topic
    raise QueryError("forbidden_reply_topic", f"{problem}; use one that matches {allowed}")


def _partition(header: bytes) -> int:
    """Spring writes four bytes, and a console producer can only write digits."""
    if header.isdigit() and len(header) < 10:
        return int(header)
    if len(header) == 4 and header[0] < 0x80:
        return int.from_bytes(header)
    raise QueryError(
        "bad_request",
        f"kafka_replyPartition must be a big-endian 32-bit integer from 0, not {header[:20]!r}",
    )
