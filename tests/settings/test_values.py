import copy
import json
import pickle
import re
import traceback
from pathlib import Path

import pytest

from streamproc import SecuritySettings, Settings, SettingsError, SketchSettings


def test_the_defaults():
    settings = Settings()
    assert (settings.broker, settings.database) == ("localhost:9092", "sqlite:///streamproc.db")
    assert (settings.snapshot_interval, settings.refit_interval) == (2, 10)
    assert (settings.session_timeout, settings.web_host, settings.web_port) == (
        45,
        "127.0.0.1",
        6066,
    )
    assert (settings.query_topic, settings.reply_topic, settings.dead_letter_topic) == (
        "streamproc.queries",
        "streamproc.replies",
        "streamproc.dead-letters",
    )
    (name, sketch), *others = settings.sketches.items()
    assert (name, others, sketch.topics, sketch.windows) == ("tokens", [], ["tokens"], [])
    assert (sketch.width, sketch.depth, sketch.tokenizer) == (65536, 4, "whitespace")


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("broker", "kafka://a;kafka://b:1", "a:9092,b:1"),
        ("broker", ["a:1", "[::1]:2"], "a:1,[::1]:2"),
        ("database", "postgres://db/x", "postgresql+psycopg://db/x"),
        ("snapshot_interval", "500ms", 0.5),
        ("web_port", "0", 0),
        ("web_auth", "No", False),
        ("web_prefix", "/counts/", "/counts"),
        ("reply_topics", "a.*, b", ["a.*", "b"]),
    ],
)
def test_values_as_people_write_them(name, given, meant):
    assert getattr(Settings(**{name: given}), name) == meant


def sketch(**fields):
    return {"sketches": {"s": fields}}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"brokers": "a"}, "unknown setting 'brokers'; did you mean 'broker'?"),
        ({"width": 8}, "it belongs to a sketch"),
        ({"password": "x"}, "it belongs in [security]"),
        ({"broker": "a:99999"}, "broker must be host:port"),
        ({"web_port": True}, "from 0 to 65,535, not True"),
        ({"snapshot_interval": float("nan")}, "seconds, not nan"),
        ({"sketches": {"width": 8}}, "width belongs under a sketch's name"),
        ({"sketches": {"a.b": {}}}, "a sketch's name must be"),
        (sketch(widht=8), "in [sketches.s]: unknown setting 'widht'; did you mean 'width'?"),
        (sketch(width=1.5), "a whole number"),
        (
            sketch(tokenizer="word"),
            "'whitespace', 'words', 'lines', 'none', 'multilingual', 'address'",
        ),
        (sketch(topics=[]), "one or more"),
        (sketch(topics=["streamproc.queries"]), "one of streamproc's own topics"),
        (sketch(topics=["t" * 240]), "249 characters"),
        (sketch(field="a"), "add format = 'json'"),
        (sketch(ngrams=2, tokenizer="none"), "needs the tokenizer"),
        (sketch(windows=["10s"]), "set a shorter pane"),
        (sketch(history="10s"), "set a shorter pane"),
        (sketch(extractor="no function"), "'module:function'"),
        ({"security": {"username": "ada"}}, "needs password"),
        ({"security": {"protocol": "SSL", "password": "x"}}, "set protocol = 'SASL_SSL'"),
        ({"security": {"ca_file": "missing.pem"}}, "a file that exists"),
    ],
)
def test_an_error_names_the_cause(fields, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        Settings(**fields)


def test_a_login_implies_tls():
    assert SecuritySettings().protocol == "PLAINTEXT"
    login = SecuritySettings(username="ada", password="x")
    assert (login.protocol, login.mechanism) == ("SASL_SSL", "PLAIN")
    assert SecuritySettings(oauth_callback=str).mechanism == "OAUTHBEARER"


SECRET = "hunter2"


@pytest.mark.parametrize(
    "fields",
    [
        {"database": f"postgresql://ada:p@{SECRET}@db/x"},
        {"database": f"postgresql://db/x?password={SECRET}"},
        {"database": f"ada:{SECRET}@db/x"},
        {"database": f"host=db password={SECRET}"},
        {"broker": f"kafka://ada:{SECRET}@host"},
        {"web_token": SECRET},
        {"web_token": [SECRET]},
        {"security": SECRET},
        {"security": {"username": "ada", "password": SECRET}},
        {"security": {"username": "ada", "pasword": SECRET}},
        {"security": {"key_file": SECRET}},
    ],
)
def test_no_secret_is_shown(fields):
    try:
        shown = repr(settings := Settings(**fields)) + settings.safe_database
    except SettingsError:
        shown = traceback.format_exc()
    assert SECRET not in shown


def test_settings_change_only_by_copy():
    settings = Settings(sketches={"s": SketchSettings(width=8)})
    with pytest.raises(AttributeError, match="replace"):
        settings.app_id = "shop"
    changed = settings.replace(app_id="shop")
    assert (changed.reply_topics, changed.sketches["s"].width) == (["shop.replies*"], 8)
    assert pickle.loads(pickle.dumps(settings)) == copy.deepcopy(settings) == settings != changed


@pytest.mark.parametrize(
    ("section", "page"),
    [(Settings, "settings.md"), (SketchSettings, "settings.md"), (SecuritySettings, "security.md")],
)
def test_the_docs_give_every_setting_and_its_default(section, page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", text, re.MULTILINE))
    for name, option in section.options.items():
        if option.default not in (None, {}):
            assert rows[name].strip() == f"`{json.dumps(option.default)}`"
        assert name in rows
