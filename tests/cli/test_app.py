import json
import socket
import subprocess
import sys
from importlib.metadata import version

import pytest

from streamproc.cli import main
from tests.cli.running import COMMAND, environment, run


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_command_has_help_with_examples(cli, name):
    assert f"\n  {name} " in cli("--help").stdout
    text = cli(name, "--help").stdout
    assert "Example" in text
    assert f"streamproc {name}" in text.partition("Example")[2]


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "faust", "sqlalchemy", "confluent_kafka", "rich"}


def test_the_version(cli):
    assert cli("--version").stdout == f"streamproc {version('streamproc')}\n"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("qeury a", 2, "Did you mean 'query'?"),
        ("query", 2, "Missing argument"),
        ("query caf\udce9 --json --file t.txt", 2, "is not UTF-8"),
        ("top 1001", 2, "1<=x<=1000"),
        ("query a --width 8", 2, "--width applies only with --file"),
        ("query a --column url", 2, "only with --file"),
        ("query a --file t.txt --window 5m", 2, "--window needs a service"),
        ("query a --file t.txt --level 95", 2, "level must be above 0 and below 1"),
        ("query a --file t.txt --threshold x", 2, "'x' is not a valid"),
        ("query a --file t.txt --width 0", 2, "width must be"),
        ("query a --file t.txt --sketch other", 2, "no sketch 'other'; known: tokens"),
        ("query a --file t.txt --format text --column a", 2, "text has no columns"),
        ("query a --file absent", 1, "cannot read absent: No such file"),
        ("query a --config absent", 2, "cannot read absent"),
        ("send t.txt absent", 1, "cannot read absent"),
        ("demo absent", 1, "cannot read absent"),
        ("demo t.txt --depth 0", 2, "depth must be"),
        ("worker --web-port many", 2, "web_port must be"),
        ("export - --json", 2, "A sketch is binary"),
        ("reset tokens", 1, "nothing was dropped"),
    ],
)
def test_a_mistake_gets_a_line_and_a_code(cli, tmp_path, arguments, code, message):
    (tmp_path / "t.txt").write_text("a b")
    done = cli(*arguments.split())
    assert (done.exit_code, done.stdout) == (code, "")
    assert message in done.stderr.splitlines()[-1]


def test_a_broker_that_does_not_answer(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        done = cli("top", "--broker", address, "--timeout", "0.3")
    assert done.exit_code == 3
    (line,) = done.stderr.splitlines()
    assert address in line


@pytest.mark.slow
def test_a_closed_pipe_ends_a_command_quietly(tmp_path):
    (tmp_path / "t.txt").write_text("a b")
    with subprocess.Popen(
        [*COMMAND, "top", "--file", "t.txt"],
        cwd=tmp_path,
        env=environment(tmp_path),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.slow
def test_a_terminal_without_unicode_still_gets_every_token(tmp_path):
    done = run(tmp_path, "top", "--file", "-", input="мир".encode(), PYTHONIOENCODING="latin-1")
    assert done.returncode == 0
    assert r"\u043c\u0438\u0440" in done.stdout


@pytest.mark.slow
def test_an_ascii_locale_changes_no_token(tmp_path):
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run(tmp_path, "query", "café", "--file", "-", "--json", input="café".encode(), **locale)
    (result,) = json.loads(done.stdout)["results"]
    assert (result["token"], result["estimate"]) == ("café", 1)
