"""Which answers of a registry make a dead letter, and which make the partition wait."""

import asyncio
import base64
import contextlib
import ssl
import threading
import uuid
from types import SimpleNamespace

import pytest

from deploy.servers import free_port
from streamproc import Settings
from streamproc.errors import SettingsError
from streamproc.records import RecordReader
from streamproc.records.problems import UnreadableError
from streamproc.records.registry import RegistryUnavailableError, SchemaRegistry, frames_of
from streamproc.records.registry.schemas import RECHECK_SECONDS
from streamproc.settings import SketchSettings
from tests.records.reading import record
from tests.registry.standin import StandIn
from tests.security.logins import KEY_PASSWORD

TEA = b"\x06tea"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((503, "busy"), "HTTP 503"),
        ((429, {"error_code": 429, "message": "slow down"}), "slow down"),
        ((403, {"error_code": 40301, "message": "no"}), "refuses our login"),
        ((404, "<h1>Not found</h1>"), "not at that address"),
        ((302, ""), "not at that address"),
        ((200, "<h1>Welcome</h1>"), "no schema"),
        ((200, {}), "no schema"),
    ],
)
def test_a_registry_in_trouble_makes_no_dead_letter(standin, answer, cause):
    frame, decode = standin.add('"string"') + TEA, standin.registry().decoder()
    standin.answer = answer
    with pytest.raises(RegistryUnavailableError, match=cause):
        decode(frame)
    standin.answer = None
    assert decode(frame) == "tea"


def test_the_next_url_is_tried_and_no_error_shows_a_password(standin):
    dead = f"http://ann:s3cret@127.0.0.1:{free_port()}"
    frame = standin.add('"string"') + TEA
    with pytest.raises(RegistryUnavailableError, match="does not answer") as raised:
        SchemaRegistry(Settings(schema_registry=dead)).decoder()(frame)
    assert "s3cret" not in str(raised.value)
    standin.authorization = "Basic " + base64.b64encode(b"ann:s3cret").decode()
    both = Settings(schema_registry=f"{dead},{standin.url}")
    assert SchemaRegistry(both).decoder()(frame) == "tea"


@pytest.mark.parametrize(
    ("login", "header"),
    [
        ({"username": "ann", "password": "p:w"}, "Basic YW5uOnA6dw=="),
        ({"token": "abc"}, "Bearer abc"),
    ],
)
def test_logins(standin, login, header):
    standin.authorization = header
    frame = standin.add('"string"') + TEA
    assert standin.registry(**login).decoder()(frame) == "tea"
    with pytest.raises(RegistryUnavailableError, match="refuses our login"):
        standin.registry().decoder()(frame)


@pytest.mark.slow
def test_mutual_tls(certificates):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates / "ca.pem")
    tls.load_cert_chain(certificates / "keystore.pem")
    tls.verify_mode = ssl.CERT_REQUIRED
    trust = {"ca_file": certificates / "ca.pem"}
    ours = {"cert_file": certificates / "client.pem", "key_file": certificates / "client.key"}
    with StandIn(tls) as server:
        frame = server.add('"string"') + TEA
        assert server.registry(**trust, **ours, key_password=KEY_PASSWORD).decoder()(frame) == "tea"
        with pytest.raises(RegistryUnavailableError, match="schema_registry_ca_file"):
            server.registry(ca_file=certificates / "stranger.pem").decoder()(frame)
        with pytest.raises(RegistryUnavailableError):
            server.registry(**trust).decoder()(frame)
        with pytest.raises(SettingsError, match="schema_registry_key_password"):
            server.registry(**trust, **ours)


def test_settings_that_do_not_fit_together(standin):
    with pytest.raises(SettingsError, match="set schema_registry"):
        SchemaRegistry(Settings())
    with pytest.raises(SettingsError, match="schema_registry_password"):
        standin.registry(username="ann")
    with pytest.raises(SettingsError, match="not both"):
        standin.registry(username="ann", password="x", token="y")


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        (b'{"q": 1}', "NotAFrame"),
        (b"\0\0\0", "NotAFrame"),
        (b"\0\0\0\0\x09tea", "UnknownSchema"),
        (b"\0\xff\xff\xff\xfftea", "UnknownSchema"),
        (b"\0\0\0\0\x01tea", "InvalidSchema"),
    ],
)
def test_bad_records(standin, frame, kind):
    standin.add({"type": "Nowhere"})
    with pytest.raises(UnreadableError) as raised:
        standin.registry().decoder()(frame)
    assert raised.value.kind == kind


def test_prepare_asks_once_and_off_the_loop(standin, monkeypatch):
    now = [0.0]
    registry = SchemaRegistry(Settings(schema_registry=standin.url), lambda: now[0])
    threads, fetch, decode = [], registry.fetch, registry.decoder()
    monkeypatch.setattr(
        registry, "fetch", lambda ids: (threads.append(threading.current_thread()), fetch(ids))
    )
    known, unknown = standin.add('"string"') + TEA, (2).to_bytes(5) + b"\x02"
    for _ in range(2):
        asyncio.run(registry.prepare([known, unknown, b"", b"text", known]))
        assert decode(known) == "tea"
        with pytest.raises(UnreadableError, match="no schema with the id 2"):
            decode(unknown)
    assert standin.asked == ["/schemas/ids/1", "/schemas/ids/2"]
    assert len(threads) == 1
    assert threads != [threading.main_thread()]

    standin.add('"int"')
    now[0] += RECHECK_SECONDS
    asyncio.run(registry.prepare([unknown]))
    assert decode(unknown) == 1


def test_an_id_may_be_a_guid_in_a_header(standin):
    guid = uuid.uuid4()
    standin.pages[f"/schemas/guids/{guid}"] = {"schema": '"string"'}
    headers = [("trace", b"1"), ("__value_schema_id", b"\1" + guid.bytes)]
    records = [SimpleNamespace(key=None, value=v, headers=headers) for v in (TEA, None)]
    frame, tombstone = frames_of(records)
    assert standin.registry().decoder()(frame) == "tea"
    assert [tombstone, *frames_of(records, by_key=True)] == [b""] * 3


def test_of_several_id_headers_the_last_counts():
    headers = [("__value_schema_id", number.to_bytes(5)) for number in (1, 2)]
    records = [SimpleNamespace(key=None, value=value, headers=headers) for value in (TEA, b"")]
    assert frames_of(records) == [(2).to_bytes(5) + TEA, (2).to_bytes(5)]


@pytest.mark.parametrize(
    "proof", ["a known schema", "/subjects", "/subjects/t-value/versions/latest"]
)
def test_403_for_an_unknown_id_is_told_from_a_refused_login(standin, proof):
    standin.unknown = forbidden = 403, {"error_code": 403, "message": "Forbidden"}
    good, decode = standin.add('"string"') + TEA, standin.registry().decoder(None, "t-value")
    with pytest.raises(RegistryUnavailableError, match="refuses our login"):
        decode((8).to_bytes(5))
    if proof.startswith("/"):
        standin.pages[proof] = ["t-value"] if proof == "/subjects" else {"schema": '"string"'}
    else:
        assert decode(good) == "tea"
    with pytest.raises(UnreadableError, match="id 8 that this login may read"):
        decode((8).to_bytes(5))
    standin.answer = forbidden
    with pytest.raises(RegistryUnavailableError, match="refuses our login"):
        decode((9).to_bytes(5))


def test_junk_ids_under_a_rate_limit_come_to_an_end(standin):
    now, rounds = [0.0], 0
    registry = SchemaRegistry(Settings(schema_registry=standin.url), lambda: now[0])
    junk = [number.to_bytes(5) for number in range(100, 140)]
    while missing := registry.missing(junk):
        standin.allowance, now[0], rounds = 10, now[0] + 2 * RECHECK_SECONDS, rounds + 1
        assert rounds <= 4
        with contextlib.suppress(RegistryUnavailableError):
            registry.fetch(missing)
    assert rounds == 4


def test_each_topic_finds_the_id_in_its_own_context(standin):
    frame = standin.add('"int"') + b"\x00"
    standin.pages["/schemas/ids/1", "linked-value"] = {"schema": '"boolean"'}
    sketch = SketchSettings(format="registry", field="$topic", group_by="$topic")
    registry = standin.registry()
    asyncio.run(
        RecordReader(sketch, registry).fetch_schemas([record(frame)] * 2, ["linked", "own"])
    )
    standin.answer = 503, "away"
    assert [repr(registry.decoder(None, f"{t}-value")(frame)) for t in ("linked", "own")] == [
        "False",
        "0",
    ]
