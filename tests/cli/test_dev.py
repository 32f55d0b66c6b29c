import json
import random

import numpy as np
import pytest

from estimators import Sketch
from streamproc.kafka.embedded import RETAINED_BYTES
from tests.cli.running import dev, run, serving

pytestmark = pytest.mark.slow

EMBEDDED_PARTITIONS = 4


def exported(cli, tmp_path):
    assert cli("export", "out.sketch").exit_code == 0
    return Sketch.from_bytes((tmp_path / "out.sketch").read_bytes())


def send(cli, text, expected):
    done = cli("send", "--json", input=text)
    assert (done.exit_code, json.loads(done.stdout)["records"]) == (0, text.count("\n"))
    expected.update(text.split())


def test_dev_keeps_exact_counts_through_restarts_and_a_flood(cli, tmp_path):
    expected = Sketch()
    # Random digits barely compress, so this is twice what the broker can hold.
    flood = random.Random(0).randbytes(RETAINED_BYTES * EMBEDDED_PARTITIONS).hex(" ", 50)
    flood = "".join(flood[i : i + 10_100] + "\n" for i in range(0, len(flood), 10_100))
    with dev(tmp_path) as first:
        send(cli, "whale whale sea\n" * 500, expected)
        send(cli, flood, expected)
        assert np.array_equal(exported(cli, tmp_path).counters, expected.counters)
    assert first.returncode == 0
    assert first.output().startswith("streamproc dev is ready")
    assert first.output().endswith("Ctrl-C stops.\n")

    # The new broker's offsets start again at 0, below those in the checkpoints.
    with dev(tmp_path) as second:
        send(cli, "whale ship\n" * 7, expected)
        second.kill()
    with dev(tmp_path):
        send(cli, "whale\n", expected)
        (result,) = json.loads(cli("top", 1, "--json").stdout)["results"]
        assert result["token"] == "whale"
        assert result["lower"] <= 1008 <= result["upper"]
    assert np.array_equal(exported(cli, tmp_path).counters, expected.counters)


def test_the_commands_find_dev_and_reset_lets_it_change(cli, tmp_path, monkeypatch):
    settings = tmp_path / "streamproc.toml"
    settings.write_text('[sketches.words]\ntokenizer = "words"\nwindows = ["5m"]\nwidth = 512')
    (tmp_path / "elsewhere").mkdir()
    with dev(tmp_path):
        assert "already running" in run(tmp_path, "dev").stderr
        monkeypatch.chdir(tmp_path / "elsewhere")
        assert "Sent 2 records" in cli("send", input="Whale, whale\nsea").stdout
        recent = cli("query", "WHALE", "--window", "5m")
        assert recent.stdout.splitlines()[1].split()[:2] == ["WHALE", "2"]
        assert cli("query", "whale", "--window", "1h").exit_code == 2
        assert json.loads(cli("status", "--json").stdout)["sketches"]["words"]["total"] == 3
        assert "leader, 4 partitions" in cli("status").stdout
        assert Sketch.from_bytes(cli("export", "-", "--window", "5m").stdout_bytes).total == 3
        monkeypatch.chdir(tmp_path)
    assert "None is running" in cli("status").stdout
    assert "exists and is no sketch" in cli("export", settings).stderr

    settings.write_text(settings.read_text().replace("512", "256"))
    refused = run(tmp_path, "dev", "--web-port", "0")
    assert refused.returncode == 4
    assert "streamproc reset" in refused.stderr
    assert cli("reset", "words", input="n\n").exit_code == 1
    assert cli("reset", "words", input="y\n").exit_code == 0
    with dev(tmp_path):
        assert json.loads(cli("top", "--json").stdout)["total"] == 0


@pytest.mark.parametrize("command", ["status", "export out"])
def test_a_folder_with_no_counts_says_so_and_stays_empty(cli, tmp_path, command):
    done = cli(*command.split())
    assert done.exit_code
    assert "streamproc.db" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["tmp"]


def test_flags_set_up_the_sketch_and_the_other_commands_follow(tmp_path):
    flags = "--tokenizer", "words", "--topic", "books", "--window", "5m", "--web-port", "0"
    with serving(tmp_path, "dev", *flags, until="Ctrl-C stops"):
        assert run(tmp_path, "send", "-", input=b"Pierre, Pierre! said pierre.\n").returncode == 0
        done = run(tmp_path, "query", "Pierre", "--window", "5m", "--json")
    assert json.loads(done.stdout)["results"][0]["estimate"] == 3


def test_an_extractor_beside_the_settings_needs_no_path_and_only_a_worker_imports_it(tmp_path):
    (tmp_path / "streamproc.toml").write_text('[sketches.tokens]\nextractor = "mine:twice"\n')
    (tmp_path / "mine.py").write_text("def twice(record):\n    return {record.value: 2}\n")
    (tmp_path / "elsewhere").mkdir()
    arguments = "dev", "--web-port", "0", "--config", tmp_path / "streamproc.toml"
    with serving(tmp_path / "elsewhere", *arguments, until="Ctrl-C stops"):
        (tmp_path / "mine.py").write_text("raise SystemExit('imported')")
        here = {"cwd": tmp_path / "elsewhere", "STREAMPROC_CONFIG": str(arguments[-1])}
        assert run(tmp_path / "elsewhere", "send", "-", input=b"tea\n", **here).returncode == 0
        done = run(tmp_path / "elsewhere", "top", "--json", **here)
    assert json.loads(done.stdout)["results"][0]["estimate"] == 2
