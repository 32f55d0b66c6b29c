"""Fuzzes the readers of single values: `python -m tests.fuzz.values -max_total_time=60`.

Addresses and numbers must agree with Python's own readers, and any value's spelling must read as
itself. Times, grouped digits and conditions may only be read or refused.
"""

import contextlib
import ipaddress
import random
import re
from decimal import Decimal

from estimators.ranges import KINDS
from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import RecordReader, time_forms, times
from streamproc.records.documents import numbers
from streamproc.records.normalizing import normalized
from streamproc.settings import SketchSettings, conditions
from tests.fuzz.driving import edited, fuzz
from tests.records.reading import record

VALID = {
    "address": [b"192.0.2.7", b"2001:db8::8:1", b"::ffff:10.0.0.1", b"[fe80::1%en0]:80"],
    "path": [b"/a/b%5fc?q=1#f", b"https://h.example:80/caf%C3%A9/../x", b"/%2F//%"],
    "number": [b"404", b"-0.00125", b"+1.5e-300", b"98765432109876543210"],
    "time": [b"Tue May  5 11:30:07 CEST 2026", b"20260329023000", b"5.5.2026 9:30 PM [Asia/Tokyo]"],
    "digits": [b"1,234,567.50", b"0.004, - : 0.012", b"1 000,5"],
    "where": [b"any(1 < a.n <= 5 for a in v if a) or $key in subnet('::/0')", b"t > '2026-01-02'"],
}
PIECES = [
    *(bytes([byte]) for byte in b" .:/%-+e,09f()'[]"),
    b"::",
    b"..",
    b"%25",
    b"9999",
    b"\x1b[",
]
DOCUMENT = record({"q": "x", "t": "Feb 3 2026", "v": [{"n": 2}, None, "7"]})


def check_kind(name, texts):
    kind = KINDS[name]
    spelled = kind.read(Tokens.of(texts), nodes=True)
    for index, (text, value) in enumerate(zip(texts, spelled.values.tolist(), strict=True)):
        with contextlib.suppress(ValueError):
            kind.normalise(text)
        expected = reference(name, text)
        if index in spelled.bad:
            assert expected is None, text
        else:
            assert kind.value(value) == value, text
            assert expected is None or reference(name, value) == expected, text


def reference(name, text):
    """What Python makes of a text that is beyond doubt."""
    if name == "number" and re.fullmatch(rb"[-+]?\d{1,10}(\.\d{1,10})?(e[-+]?\d\d?)?", text):
        return Decimal(text.decode())
    with contextlib.suppress(ValueError):
        if name == "address" and b"%" not in text:
            address = ipaddress.ip_address(text.decode())
            return getattr(address, "ipv4_mapped", None) or address
    return None


def check(data):
    rng, edits = random.Random(data[:2]), data[2:]
    texts = {
        name: [edited(rng.choice(valid), edits[:n], PIECES) for n in (3, 6, 12)] + [edits]
        for name, valid in VALID.items()
    }
    for name in KINDS:
        check_kind(name, texts[name])
    times.from_texts(Tokens.of(texts["time"]), rng.choice([None, "Europe/Berlin"]))
    for text in (text.decode(errors="replace") for text in texts["digits"]):
        numbers.from_text(text), numbers.of_tries(text), numbers.from_connect(text, 2)
        normalized(text, ["ansi", "strip", "turkish"])
    with contextlib.suppress(SettingsError):
        sketch = SketchSettings(format="json", field="q", where=texts["where"][0].decode("latin-1"))
        RecordReader(sketch, few=True).read([DOCUMENT])


if __name__ == "__main__":
    fuzz(check, time_forms._moment, time_forms._in_utc, conditions._Parser._condition)
