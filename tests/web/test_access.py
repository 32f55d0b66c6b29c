"""The bearer-token rule. Every server here is on loopback, and is only told of another address."""

import logging
import socket
from urllib.parse import urlsplit

import pytest

from streamproc.web.routes import build_app
from tests.web.backend import Backend, fetch

DATA = ["/api/query?token=a", "/api/top", "/api/status", "/api/history", "/metrics"]
OPEN = ["/", "/static/main.js", "/healthz", "/readyz"]
SECRET = {"web_token": "s3cret"}


@pytest.mark.parametrize(
    ("bind", "settings", "authorization", "status"),
    [
        ("127.0.0.1", {}, "", 200),
        ("::1", {}, "", 200),
        ("localhost", {}, "", 200),
        ("0.0.0.0", {}, "", 403),
        ("0.0.0.0", {}, "Bearer ", 403),
        ("::", {}, "", 403),
        ("", {}, "", 403),
        ("workers.example", {}, "", 403),
        ("0.0.0.0", {"web_auth": False}, "", 200),
        ("0.0.0.0", SECRET, "Bearer s3cret", 200),
        ("0.0.0.0", SECRET, "bearer s3cret", 200),
        ("0.0.0.0", {"web_token": "s3cret\n"}, "Bearer s3cret", 200),
        ("0.0.0.0", {"web_token": "clé"}, "Bearer clé".encode(), 200),
        ("0.0.0.0", SECRET, "", 401),
        ("0.0.0.0", {"web_token": " "}, "Bearer ", 401),
        ("0.0.0.0", SECRET, "Bearer s3cre", 401),
        ("0.0.0.0", SECRET, "Basic s3cret", 401),
        ("0.0.0.0", SECRET, b"Bearer \xff", 401),
        ("127.0.0.1", SECRET, "", 401),
    ],
)
def test_who_reads_the_data(serve_app, bind, settings, authorization, status):
    url = serve_app(build_app(Backend(**settings), lambda: bind))
    for path in DATA:
        response = fetch(url, path, Authorization=authorization)
        assert response.status == status, path
        assert ("WWW-Authenticate" in response.headers) == (status == 401)
        assert "s3cre" not in response.text
    assert {fetch(url, path).status for path in OPEN} == {200}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:80", 200),
        ("[::1]:80", 200),
        ("a.localhost", 200),
        ("a.example", 403),
        ("[", 403),
    ],
)
def test_a_foreign_domain_that_points_at_loopback_is_refused(worker, host, status):
    assert fetch(worker.url, "/api/top", Host=host).status == status


def test_a_malformed_request_does_not_put_the_token_in_the_log(serve, caplog):
    caplog.set_level(logging.DEBUG)
    address = urlsplit(serve(Backend(**SECRET)).url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: a\r\nAuthorization : Bearer s3cret\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert "s3cret" not in caplog.text
