"""Who may read the data routes."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web

from streamproc.messages import QueryError
from streamproc.settings import Settings

_REMEDY = (
    "set web_token (STREAMPROC_WEB_TOKEN) and send it as 'Authorization: Bearer <token>', "
    "or set web_auth = false to serve anyone who can connect"
)


def check_access(request: web.Request, settings: Settings, bind: str) -> None:
    """Raise QueryError unless the request may read data from a server bound to `bind`."""
    if not settings.web_auth:
        return
    if settings.web_token:
        _check_bearer(request.headers.get("Authorization", ""), settings.web_token)
    elif not is_loopback(bind):
        raise QueryError("forbidden", f"the server listens beyond loopback, on {bind!r}: {_REMEDY}")
    elif not _names_this_machine(host := request.headers.get("Host", "localhost")):
        # A web page can point its own domain at 127.0.0.1 and then read us as its own origin.
        raise QueryError(
            "forbidden",
            f"without a token only localhost is served, not {host[:100]!r}: "
            f"use localhost or 127.0.0.1, or {_REMEDY}",
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _names_this_machine(header: str) -> bool:
    try:
        name = (urlsplit(f"//{header}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    return is_loopback(name) or name.endswith(".localhost")


def _check_bearer(header: str, token: str) -> None:
    scheme, _, offered = header.partition(" ")
    if scheme.lower() != "bearer" or not offered.strip():
        raise QueryError("unauthorized", "send web_token as 'Authorization: Bearer <token>'")
    # Digests are of one length, so the time taken does not tell the token's length either.
    if not hmac.compare_digest(_digest(offered), _digest(token)):
        raise QueryError("unauthorized", "the bearer token is not this server's web_token")


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.strip().encode(errors="surrogateescape")).digest()
