"""The accounts of the protected broker."""

import base64
import json
import time

from streamproc import Settings

USER, PASSWORD, KEY_PASSWORD = "ada", "correct-horse", "battery-staple"
GUEST = "guest"
"""May do nothing until a test grants it."""
NOBODY = "nobody"
"""May do nothing at all."""


def token(lifetime=600):
    """An unsigned JWT, which Kafka takes unless it is given a validator."""
    expiry = time.time() + lifetime
    parts = {"alg": "none"}, {"sub": USER, "exp": round(expiry, 3)}
    encoded = [base64.urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip("=") for p in parts]
    return ".".join([*encoded, ""]), expiry


def login(protected, kind, **changes):
    files, listener = protected.certificates, "SASL_SSL"
    security = {"mechanism": kind, "username": USER, "password": PASSWORD}
    if kind == "OAUTHBEARER":
        security = {"oauth_callback": token}
    elif kind == "certificate":
        listener = "SSL"
        security = {"cert_file": files / "client.pem", "key_file": files / "client.key"}
        security["key_password"] = KEY_PASSWORD
    security |= {"ca_file": files / "ca.pem"} | changes
    return Settings(broker=protected.addresses[listener], security=security)
