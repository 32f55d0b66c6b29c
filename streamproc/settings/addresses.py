"""The addresses of the broker and the database, in the forms that people write them."""

import re

from streamproc.settings.section import MASK

_SERVER = re.compile(
    r"(?:(?:kafka|aiokafka|plaintext)://)?(\[[0-9a-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?/?",
    re.IGNORECASE,
)
_DRIVERS = {
    "sqlite": ("pysqlite", "pysqlcipher"),
    "postgresql": ("psycopg", "psycopg2", "psycopg2cffi"),
}
# The password runs to the last "@": people forget to escape the ones inside it.
_PASSWORD = re.compile(r"^((?:[\w+.-]+:/+)?+[^:]*:).*@", re.DOTALL)
_SECRET_PARAMETER = re.compile(r"((?:pass(?:word|wd)?|pwd|secret|token|key)=)[^&]*", re.IGNORECASE)


def broker(value: object) -> str:
    """Bootstrap servers as librdkafka takes them. Faust's URLs are understood too.

    >>> broker("kafka://one;kafka://two:9093")
    'one:9092,two:9093'
    """
    listed = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
    parts = re.split(r"[,;\s]+", listed.strip(",; \t\r\n")) if isinstance(listed, str) else [""]
    servers = []
    for part in parts:
        match = _SERVER.fullmatch(part)
        if not match or not 0 < int(match[2] or 9092) < 65536:
            raise ValueError("host:port, or several with commas (TLS and logins go in [security])")
        servers.append(f"{match[1]}:{match[2] or 9092}")
    return ",".join(servers)


def database(value: object) -> str:
    """An SQLAlchemy URL. One for PostgreSQL that names no driver gets psycopg 3."""
    found = re.match(r"(\w+)(?:\+(\w+))?://", value.strip()) if isinstance(value, str) else None
    if not found:
        raise ValueError("a URL such as 'sqlite:///streamproc.db' or 'postgresql://user@host/db'")
    kind = "postgresql" if found[1] == "postgres" else found[1]
    if kind not in _DRIVERS:
        raise ValueError(
            "the URL of SQLite or PostgreSQL, as streamproc works with no other database: "
            "'sqlite:///streamproc.db' or 'postgresql://user@host/db'"
        )
    if found[2] and found[2] not in _DRIVERS[kind]:
        raise ValueError(f"a URL that starts with '{kind}://', as streamproc cannot use {found[2]}")
    driver = found[2] or ("psycopg" if kind == "postgresql" else "")
    return f"{kind}{driver and '+'}{driver}://{found.string[found.end() :]}"


def registry(value: object) -> str:
    """A Schema Registry's URL, which may hold a login, or several with commas."""
    listed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    urls = [url.strip().rstrip("/") for url in listed.split(",")]
    if not all(re.fullmatch(r"https?://(\S*@)?[^\s/:@][^\s@]*", url) for url in urls):
        raise ValueError("a URL such as 'http://localhost:8081'")
    return ",".join(urls)


def without_secrets(address: object) -> str:
    """
    >>> without_secrets("postgresql://ann:p@ss@db/counts?sslpassword=x")
    'postgresql://ann:***@db/counts?sslpassword=***'
    """
    # Either mask can hide what the other looks for, so both are placed on the original.
    shown = str(address)
    hidden = [(found.end(1), found.end()) for found in _SECRET_PARAMETER.finditer(shown)]
    if found := _PASSWORD.match(shown):
        hidden.append((found.end(1), found.end() - 1))
    pieces, position = [], 0
    for start, end in sorted(hidden):
        if start > position:
            pieces += [shown[position:start], MASK]
        position = max(position, end)
    return "".join(pieces) + shown[position:]
