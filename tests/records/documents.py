"""Random JSON records and settings, for the property tests and the fuzzer."""

import json

import numpy as np

from streamproc.records.columns import ConsumedRecord, Records
from streamproc.records.formats import FORMATS
from streamproc.settings import SketchSettings

KEYS = ["a", "b", "n", "t", "a.b", "ab", "", "é", "k" * 40]
TEXTS = [
    *("", " ", "x", "X y", "tea", "-", "7", "007", "+7", "7.", ".5", "1e2", "5 ", "1e", "true"),
    *("é", "É", "😀", '"', "\\", "/", "\n\t\b\f\r\0", "x" * 31, "x" * 32, "é" * 40, '{"b":"in"}'),
    *("false", "0", "1,040", "15.000", "0,5", "7, -", "- : 7", "1 000", "10.1.2.3", "::1", "AcI="),
    *("2026/01/02", "02/01/2026", "2026-01-02 03:04:05.0001", "Jan 2 1950", "20260102030405"),
    *("2026-01-02T03:04:05Z", "\u07ff\u0800\uffff"),
]
NUMBERS = [0, 1, 7, -7, 500, 0.5, 1.5, 2.5, 7.0, 0.0125, 1e22, 1e-7, 10**15, 10**15 + 1, 10**30]
NUMBERS += [1767323045, 0.1 + 0.2]
SCALARS = [*TEXTS, *NUMBERS, None, None, True, False]
PIECES = [
    *(bytes([byte]) for byte in b'{}[],:"\\ \n\0-0.eE+\x80\xc0\xff'),
    *(b"NaN", b"nul", b"nulll", b"-0", b"-0.0", b"01", b"1e+", b"\\x22", b"\\u00", b"\\ud83d"),
    *(
        b"\\udc00",
        b"\\u0061",
        b"\xed\xa0\x80",
        b"\xe0\x80\x80",
        b"\xf4\x90\x80\x80",
        b"\xef\xbb\xbf",
    ),
    *(b'"a":1,', b'"a":null,', b'"a.b":2,', b"[" * 61, b"]" * 61, b"\0\0\0\0\1"),
]
WHERES = [
    *("n > 1", "n <= 0.5", "7 <= n", "n == 7", "n != '7'", "'7' == n", "n", "not b", "a.b == None"),
    *("b in ('x', 'tea', 'é', 7, True)", "b >= 'tea'", "b < '10'", "'7' < b", "'e' in b"),
    *("b.startswith(('t', 7, ''))", "b.endswith('ea')", "b.lower() == 'x y'", "upper(b) > 'T'"),
    *("len(b) > 1", "n < b", "n == b", "n > 0 and not (b == 'x' or a.b)", "b > None"),
    *("b.upper() == 'TRUE'", "len(b).startswith('3')", "lower(n) == '7.0'", "b is False"),
    *("b >= '2026-01-02T03:04:05Z'", "n > '2026-01-02 03:04:05'", "b == '2026-01-02'", "b == True"),
    *("b < 1767323045", "b in subnet('10.0.0.0/8', '::1')", "b == 'true'", "b", "0 < n <= 7"),
    *("$key == 'k'", "$headers.h", "$topic != b", "$headers.h.b > 1"),
]
KAFKA = [
    (None, None, []),
    (b"k", None, [("h", b"1"), ("h", b"2")]),
    (b"\xff", None, [("h", None)]),
    (b"", None, [("h", b'{"b": 2}')]),
    (b"k", None, [("h", b"\xfe"), ("h.b", b"3")]),
]
"""A key, no value, and headers."""
SEVERAL = [["a", "b"], ["a.b", "n"], ["$key", "a"]]
CHOICES = {
    "field": [None, "a", "a", "b", "a.b", "a.b.n", "é", "k" * 40, "a.0", *SEVERAL],
    "count_field": [None, "n", "a.n"],
    "count_scale": [None, None, 1, 1000, 0.001, 0.25],
    "group_by": [None, "b", "a.b", "$headers.h"],
    "time_field": [None, "t"],
    "where": [None] * 12 + WHERES,
}


def value(rng, depth=0):
    kind = rng.random()
    if depth < 3 and kind < (0.1 if depth else 0.95):
        return {key: value(rng, depth + 1) for key in rng.sample(KEYS, rng.randint(0, len(KEYS)))}
    if depth < 3 and 0.9 < kind < 0.98:
        return [value(rng, depth + 1) for _ in range(rng.randint(0, 3))]
    return rng.choice(SCALARS)


def valid_record(rng):
    document = value(rng)
    if isinstance(document, dict) and rng.random() < 0.4:
        document["a"] = value(rng)
        document.pop("a.b", None)
    layout = rng.choice([{}, {"separators": (",", ":")}, {"separators": (" ,\r\n", "\t: ")}])
    return json.dumps(document, ensure_ascii=rng.random() < 0.1, **layout).encode()


def damaged(rng, data):
    at = rng.randint(0, len(data))
    if rng.random() < 0.1:
        return data[:at]
    return data[:at] + rng.choice([b"", *PIECES]) + data[at + rng.randint(0, 2) :]


def settings(rng):
    chosen = {name: rng.choice(choices) for name, choices in CHOICES.items()}
    if not chosen["count_field"]:
        del chosen["count_scale"]
    return SketchSettings(format="json", **chosen)


def described(selection):
    """A selection in a form that compares equal however it is held."""
    rows, texts = len(selection.owners), selection.texts.tolist()
    weights = [1] * len(texts) if selection.weights is None else selection.weights.tolist()
    return {
        "texts": [*zip(selection.text_owners.tolist(), texts, weights, strict=True)],
        "rows": selection.owners.tolist(),
        "counts": [1] * rows if selection.counts is None else selection.counts.tolist(),
        "groups": None if selection.groups is None else selection.groups.tolist(),
        "times": None if selection.times is None else selection.times.tolist(),
        "problems": {index: str(problem) for index, problem in selection.problems.items()},
        "filtered": selection.filtered,
        "notes": {note: count for note, count in selection.notes.items() if count},
    }


def check_both_ways(sketch, records):
    """The compiled loops and plain Python must select the same from `records`, a Tokens."""
    selector = FORMATS[sketch.format](sketch).selector
    kafka = Records.of(ConsumedRecord(n, 0, 0, *KAFKA[n % len(KAFKA)]) for n in range(len(records)))
    fast = selector.select(records, kafka, "topic")
    slow = selector.select_each(np.arange(len(records)), records, kafka, "topic")
    assert described(fast) == described(slow), sketch
