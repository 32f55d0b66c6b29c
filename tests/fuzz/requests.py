"""Fuzzes requests by topic and by URL: `python -m tests.fuzz.requests -max_total_time=60`.

Whatever is sent must get a reply that a client can read, and never the error `internal`. Raw bytes
seldom make a request, so most inputs are read as a choice of fields and awkward values.
"""

import contextlib
import inspect
import json
import sys
import tempfile
from urllib.parse import urlencode

import atheris
import msgspec

from streamproc.messages import ErrorReply, QueryError, Reply, Request, fields
from streamproc.messages import request as requests
from streamproc.queries import Answerer, Responder, caveats, routing, scope
from streamproc.queries.responder import read_fields
from streamproc.settings import times
from streamproc.web import parameters
from tests.queries.service import Service

SPANS = ["5m", "1h", "all", "1ms", "0s", "3660d", "1e400", "nan", "1m1m", "0.001", "2d"]
TIMES = ["-1h", "-3660d", "-0s", "now", "now-", "-", "", "2027-01-15", "2027-01-15T07:59:59.9995"]
TIMES += ["1970-01-01", "0001-01-01T00:00+23:59", "8999-12-31T23:59-23:59", "2027-W02-5", "-2h"]
NUMBERS = [0, 1, 3, -1, 1000, 0.5, 1e-320, 1 - 1e-16, 2**63, -(2**63), 10**400, 1e299, -1e299]
RATES = ["5/s", "0/1m", "1e99/1ms", "9" * 60 + "e99/1ms", "1/", "/s", "1/ ", "1/1"]
ODD = [None, True, False, [], {}, [[]], "", "\0", "\ud800", "x" * 300]
VALUES = {
    "tokens": [[], ["a"], ["a", "b", "a", 7], ["", "a b"], [10**400], ["\ud800"]],
    "estimator": ["nggp", "nigp", "dp", "cms", "cmm"],
    "population": ["vocabulary"],
    "group": ["x", "none", 7, ""],
    "threshold": NUMBERS + RATES,
    **dict.fromkeys(["top", "groups", "level", "id"], NUMBERS),
    **dict.fromkeys(["window", "step", "against"], SPANS),
    **dict.fromkeys(["start", "end"], TIMES),
    **dict.fromkeys(["sum", "distribution"], (True, True, False)),
    **dict.fromkeys(["sketch", "reply_to"], ("tokens", "streamproc.replies.a")),
}
KINDS = [{"tokens": ["a", "c"]}, {"top": 3}, {"top": 3, "sum": True}, {"groups": 2}]
SCOPES = [{}, {"window": "5m"}, {"start": "-2h"}, {"window": "5m", "against": "all"}]
SCOPES += [{"start": "-2d", "step": "12h"}, {"start": "-1h", "against": "2d", "group": "x"}]
HEADERS = ["reply_to", "kafka_replyTopic", "kafka_replyPartition", "correlation_id"]


def responder_in(folder):
    sketch = {"format": "json", "field": "t", "group_by": "g", "windows": ["5m"], "history": "3d"}
    service = Service(folder, **sketch)
    for ago in (0, 4000, 100_000):
        service.send({"g": "x", "t": "a a b"}, {"g": 7, "t": f"c t{ago}"}, ago=ago)
    service.show()
    answerer = Answerer(service.settings, service.loader.views, lambda: service.now)
    return Responder(service.settings, answerer)


def fields_from(source):
    fields = source.PickValueInList(KINDS) | source.PickValueInList(SCOPES)
    while source.remaining_bytes():
        name, kind = source.PickValueInList(list(VALUES)), source.ConsumeUInt(1)
        if kind < 16:
            fields[name] = source.ConsumeUnicode(12)
        else:
            fields[name] = source.PickValueInList(ODD if kind < 32 else list(VALUES[name]))
    return fields


def check(responder, data):
    source, headers = atheris.FuzzedDataProvider(data), {}
    if source.ConsumeUInt(1) < 64:
        headers = {source.PickValueInList(HEADERS): source.ConsumeBytes(4)}
        value = source.ConsumeBytes(1000)
        query = value.decode(errors="surrogateescape")
    else:
        fields = fields_from(source)
        value = json.dumps(fields).encode()
        query = urlencode(fields, doseq=True, errors="surrogatepass").replace("tokens=", "token=")
    reply = responder.respond(None, value, headers)
    assert reply.code != "internal", value
    msgspec.json.decode(reply.value, type=Reply if reply.code == "ok" else ErrorReply)
    for parse in (parameters.lookup_request, parameters.top_request, parameters.groups_request):
        with contextlib.suppress(QueryError):
            request = parse(query)
            assert Request.of(**json.loads(msgspec.json.encode(request))) == request


def instrument(*owners):
    """One function at a time, since numba cannot compile the rest of an instrumented package."""
    for owner in owners:
        for value in vars(owner).values():
            if inspect.isfunction(value) and inspect.getmodule(value) is inspect.getmodule(owner):
                atheris.instrument_func(value)


if __name__ == "__main__":
    instrument(fields, requests, Request, times, routing, parameters, scope, caveats)
    atheris.instrument_func(read_fields)
    with tempfile.TemporaryDirectory() as folder:
        responder = responder_in(folder)
    atheris.Setup([sys.argv[0], "-max_len=24", *sys.argv[1:]], lambda data: check(responder, data))
    atheris.Fuzz()
