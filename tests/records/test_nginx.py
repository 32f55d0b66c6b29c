"""Lines that a real nginx writes, of requests that are unusual or not HTTP at all."""

import base64
import socket
from urllib.parse import urlsplit

import pytest

from streamproc.records.parsers import parser_of
from streamproc.settings import SketchSettings
from tests.records.reading import counted, read
from tests.support.nginx import TRUSTING, nginx
from tests.support.wait import wait_for


def get(target, *headers):
    return b"\r\n".join([b"GET %s HTTP/1.0" % target, *headers, b"", b""])


LOGIN = b"Authorization: Basic " + base64.b64encode(b'a "b" [c]:pw')
REQUESTS = [
    (get(b"/a?q=1", b"Referer: http://h/"), {"path": "/a?q=1", "referrer": "http://h/"}),
    (get(b"/", b"X-Forwarded-For: 2001:db8::7"), {"client": "2001:db8::7", "agent": None}),
    (get('/"é"\\'.encode(), b'User-Agent: x" "y'), {"path": '/"é"\\', "agent": 'x" "y'}),
    (get(b"/", LOGIN), {"user": 'a "b" [c]', "status": "204"}),
    (get(b"/a b"), {"path": "/a b", "status": "400"}),
    (b"GET /old\r\n", {"method": "GET", "path": "/old", "protocol": None}),
    (b"\x16\x03\x01\x02\x00\x01", {"request": "\x16\x03\x01\x02\x00\x01", "path": None}),
    (b"SSH-2.0-OpenSSH_9.2\r\n", {"request": "SSH-2.0-OpenSSH_9.2", "method": None}),
    (b"\r\n", {"client": "127.0.0.1", "status": "400"}),
]


@pytest.mark.slow
def test_each_line_fits_and_gives_what_was_sent(tmp_path):
    with nginx(tmp_path, "location / { return 204; }", TRUSTING) as url:
        for request, _ in REQUESTS:
            with socket.create_connection(("127.0.0.1", urlsplit(url).port), 30) as connection:
                connection.sendall(request)
                connection.shutdown(socket.SHUT_WR)
                connection.makefile("rb").read()
        log = tmp_path / "access.log"
        wait_for(lambda: log.read_bytes().count(b"\n") == len(REQUESTS))
    lines, parser = log.read_bytes().splitlines(), parser_of(SketchSettings(parse="combined"), [])
    for line, (_, expected) in zip(lines, REQUESTS, strict=True):
        (fields,) = parser.documents(line)
        assert {name: fields[name] for name in expected} == expected
    batch = read(lines, parse="combined", field="client", tokenizer="address", time_field="time")
    assert (counted(batch), batch.notes) == ({"127.0.0.1": 8, "2001:db8::7": 1}, {})
