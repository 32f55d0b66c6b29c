"""Made-up access logs of about 200 bytes, whose paths are the words of the text."""

import io
import json
import random
from typing import Any
from urllib.parse import quote

import fastavro

MINUTE = b"2000-01-01T00:00"
"""Each record's time begins so, until its batch is sent."""

SCHEMA = {
    "type": "record",
    "name": "Access",
    "fields": [
        {"name": "time", "type": "string"},
        {"name": "ip", "type": "string"},
        {
            "name": "http",
            "type": {
                "type": "record",
                "name": "Http",
                "fields": [{"name": "method", "type": "string"}, {"name": "status", "type": "int"}],
            },
        },
        {"name": "path", "type": "string"},
        {"name": "bytes", "type": "long"},
        {"name": "referrer", "type": ["null", "string"]},
        {"name": "agent", "type": "string"},
    ],
}

_AGENTS = ("Mozilla/5.0 (X11; Linux x86_64) Firefox/128.0", "Mozilla/5.0 (iPhone)", "curl/8.5.0")


def events(words: list[str]) -> list[dict[str, Any]]:
    draw = random.Random(0)
    return [
        {
            "time": f"{MINUTE.decode()}:{draw.uniform(0, 59.9):06.3f}Z",
            "ip": f"10.{draw.randrange(256)}.{draw.randrange(256)}.{draw.randrange(256)}",
            "http": {
                "method": draw.choices(("GET", "POST"), (9, 1))[0],
                "status": draw.choices((200, 304, 404, 500), (80, 10, 8, 2))[0],
            },
            "path": f"/wiki/{word}",
            "bytes": round(draw.lognormvariate(8, 1.5)),
            "referrer": draw.choice((None, f"https://example.org/{draw.choice(words)}")),
            "agent": draw.choice(_AGENTS),
        }
        for word in words
    ]


def as_json(event: dict[str, Any]) -> bytes:
    return json.dumps(event, ensure_ascii=False, separators=(",", ":")).encode()


def as_combined(event: dict[str, Any]) -> bytes:
    """As nginx logs it for a browser, which percent-encodes its URLs."""
    http, path = event["http"], quote(event["path"])
    return (
        f"{event['ip']} - - [01/Jan/2000:00:00:{event['time'][17:19]} +0000] "
        f'"{http["method"]} {path} HTTP/1.1" {http["status"]} {event["bytes"]} '
        f'"{quote(event["referrer"] or "-", safe=":/")}" "{event["agent"]}"'
    ).encode()


def as_avro(logs: list[dict[str, Any]], schema_id: int) -> list[bytes]:
    schema, frames = fastavro.parse_schema(SCHEMA), []
    for event in logs:
        fastavro.schemaless_writer(body := io.BytesIO(), schema, event)
        frames.append(b"\0" + schema_id.to_bytes(4) + body.getvalue())
    return frames
