import os
import re
from pathlib import Path

import pytest

from streamproc import Settings, SettingsError, load_settings

TEXT = 'app_id = "shop"\n[sketches.Big-Words]\nformat = "json"\nfield = "größe"\n'
MEANT = Settings(app_id="shop", sketches={"Big-Words": {"format": "json", "field": "größe"}})
FILE = Path("streamproc.toml")


@pytest.fixture(autouse=True)
def clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})


def test_flags_win_over_variables_over_the_file_over_defaults():
    assert load_settings() == Settings()
    FILE.write_text("web_port = 1\npartitions = 1\nfit_history = 1")
    os.environ |= {"STREAMPROC_WEB_PORT": "2", "STREAMPROC_PARTITIONS": "2"}
    settings = load_settings(web_port=3, partitions=None)
    assert (settings.web_port, settings.partitions, settings.fit_history) == (3, 2, 1)
    assert Settings().web_port == 6066


def test_the_file_can_be_named():
    Path("a.toml").write_text('app_id = "a"')
    Path("b.toml").write_text('app_id = "b"')
    os.environ["STREAMPROC_CONFIG"] = "a.toml"
    assert (load_settings().app_id, load_settings("b.toml").app_id) == ("a", "b")
    with pytest.raises(SettingsError, match=r"missing\.toml"):
        load_settings("missing.toml")


def test_variables_reach_into_tables():
    FILE.write_text(TEXT, encoding="utf-8")
    os.environ |= {
        "STREAMPROC_SKETCHES__BIG_WORDS__TOPICS": "a,b",
        "STREAMPROC_SECURITY": '{"username": "ada"}',
        "STREAMPROC_SECURITY__PASSWORD": "007",
    }
    settings = load_settings()
    (sketch,) = settings.sketches.values()
    assert (sketch.topics, sketch.field) == (["a", "b"], "größe")
    assert (settings.security.username, settings.security.password) == ("ada", "007")


def test_what_kubernetes_and_compose_set_is_passed_over():
    os.environ |= {
        "STREAMPROC_WEB_PORT": "tcp://10.0.0.1:6066",
        "STREAMPROC_SERVICE_HOST": "10.0.0.1",
        "STREAMPROC_PORT_6066_TCP_ADDR": "10.0.0.1",
        "STREAMPROC_BROKER": "",
    }
    assert load_settings() == Settings()


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        ("STREAMPROC_BROKR", "did you mean STREAMPROC_BROKER?"),
        ("STREAMPROC_SECURITY_PASSWORD", "did you mean STREAMPROC_SECURITY__PASSWORD?"),
        ("STREAMPROC_WEB_PORT", "STREAMPROC_WEB_PORT must be a whole number"),
        ("STREAMPROC_SKETCHES", "must be a JSON object"),
    ],
)
def test_a_bad_variable_is_named(variable, words):
    os.environ[variable] = "x"
    with pytest.raises(SettingsError, match=re.escape(words)):
        load_settings()


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_file_as_editors_save_it(encoding, line_end, caplog):
    FILE.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_settings() == MEANT
    assert ("not UTF-8" in caplog.text) == (encoding == "cp1252")


def test_a_syntax_error_gives_its_line_and_not_its_text():
    FILE.write_text('app_id = "a"\nweb_token = “hunter2”\n', encoding="utf-8")
    with pytest.raises(SettingsError, match=r"line 2.*straight quotes") as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)
