"""From the bytes of a query to a request."""

import codecs
from typing import Any

import msgspec

from streamproc.messages import QueryError, check_length

_FORM = 'send JSON such as {"tokens": ["whale"]}, or one bare token'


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
