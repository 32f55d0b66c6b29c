"""JSON responses, errors in the form of error replies, and the headers that all carry."""

from collections.abc import Mapping

import msgspec
from aiohttp import web

from streamproc.messages import ErrorReply, Problem

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

# Every other code is the caller's mistake: 400.
_STATUS = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "unknown_sketch": 404,
    "unknown_window": 404,
    "read_only": 405,
    "too_large": 413,
    "internal": 500,
    "unavailable": 503,
    "overloaded": 503,
}

_ERROR_HEADERS: Mapping[str, Mapping[str, str]] = {
    "unauthorized": {"WWW-Authenticate": 'Bearer realm="streamproc"'},
    "read_only": {"Allow": "GET, HEAD"},
}


def json_response(body: object, status: int = 200) -> web.Response:
    encoded = msgspec.json.encode(body)
    return web.Response(body=encoded, status=status, content_type="application/json")


def error_response(code: str, message: str, request_id: str | None = None) -> web.Response:
    response = json_response(ErrorReply(request_id, Problem(code, message)), _STATUS.get(code, 400))
    response.headers.update(_ERROR_HEADERS.get(code, {}))
    return response
