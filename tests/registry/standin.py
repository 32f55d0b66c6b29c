"""A stand-in for a registry, for what Apicurio cannot be made to do: logins, TLS and failures."""

import json
import math
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

from streamproc import Settings
from streamproc.records.registry import SchemaRegistry


class StandIn(HTTPServer):
    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.pages, self.asked = {}, []
        self.authorization = self.answer = None
        self.unknown = 404, {"error_code": 40403, "message": "Schema not found"}
        self.allowance = math.inf
        """The requests that it answers before it says 429."""
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def add(self, schema, kind="AVRO"):
        """Returns the start of the schema's frames."""
        number = len(self.pages) + 1
        text = schema if isinstance(schema, str) else json.dumps(schema)
        self.pages[f"/schemas/ids/{number}"] = {"schema": text, "schemaType": kind}
        return number.to_bytes(5)

    def registry(self, **settings):
        named = {f"schema_registry_{name}": str(value) for name, value in settings.items()}
        return SchemaRegistry(Settings(schema_registry=self.url, **named))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.path.partition("?")[0]
        server.asked.append(path)
        server.allowance -= 1
        subject = parse_qs(urlsplit(self.path).query).get("subject", [None])[0]
        if server.allowance < 0:
            status, body = 429, {"error_code": 429, "message": "Too many requests"}
        elif server.answer:
            status, body = server.answer
        elif self.headers["Authorization"] != server.authorization:
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif page := server.pages.get((path, subject)) or server.pages.get(path):
            status, body = 200, page
        else:
            status, body = server.unknown
        self.send_response(status)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass
