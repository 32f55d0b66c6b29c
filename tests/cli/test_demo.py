import json
import re
import signal
import urllib.request
from collections import Counter

import numpy as np
import pytest

from streamproc.demo.text import standard_library
from tests.cli.running import run, serving
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

WORDS = [f"w{rank}" for rank in np.random.default_rng(0).zipf(1.3, 40_000)]
TEXT = "\n".join(" ".join(WORDS[i : i + 10]) for i in range(0, len(WORDS), 10))
EXACT = Counter(WORDS)


def leftovers(folder):
    return sorted(
        path.name for path in folder.rglob("*") if not path.is_dir() or "demo" in path.name
    )


def test_the_demo_reports_exact_counts_and_leaves_nothing(tmp_path):
    done = run(tmp_path, "demo", "-", "--json", input=TEXT.encode("utf-16"))
    assert (done.returncode, done.stderr, leftovers(tmp_path)) == (0, "", [])
    outcome = json.loads(done.stdout)
    assert (outcome["total"], outcome["distinct"]) == (len(WORDS), len(EXACT))
    examples = outcome["examples"]
    assert [e["exact"] for e in examples] == [EXACT[e["token"]] for e in examples]
    assert (examples[0]["exact"], examples[-1]["exact"]) == (1, max(EXACT.values()))
    for population in ("stream", "vocabulary"):
        scores = outcome[population]["estimators"]
        assert scores["memory"]["error"] <= scores["nggp"]["error"] < scores["cms"]["error"] > 5
    assert outcome["memory"] == 8 * outcome["width"] * outcome["depth"]


def test_serving_keeps_traffic_flowing_until_it_is_stopped(tmp_path):
    (tmp_path / "t.txt").write_text(TEXT)
    arguments = "demo", "t.txt", "--serve", "--web-port", "0"
    with serving(tmp_path, *arguments, until="Ctrl-C stops") as demo:
        url = re.search(r"http://127\.0\.0\.1:\d+", demo.output())[0]

        def get(route):
            with urllib.request.urlopen(f"{url}/api/{route}") as response:
                return json.load(response)

        spike = re.search(r"a spike of '(\w+)'", demo.output())[1]
        firing = wait_for(lambda: get("status")["alerts"][0]["firing"], interval=0.3)
        assert [alert["token"] for alert in firing] == [spike]
        assert get("top?window=5m&against=all")["results"][0]["token"] == spike
        assert get("top")["total"] > len(WORDS)
        assert get("top?start=-2h&end=-1h")["results"][0]["token"] == "w1"
        assert "\nw1 " in run(tmp_path, "top", "--window", "1m").stdout
        demo.send_signal(signal.SIGTERM)
        assert demo.wait(60) == 0
    assert leftovers(tmp_path) == ["output.log", "t.txt"]
    assert re.search(rf" w1 +{EXACT['w1']:,} ", demo.output())
    assert demo.output().endswith("Ctrl-C stops.\n")
    assert max(map(len, demo.output().splitlines())) <= 80


def test_a_text_without_words_is_an_error(tmp_path):
    done = run(tmp_path, "demo", "-", input=b"... !")
    assert done.returncode == 1
    assert done.stderr.endswith("Error: the text holds no token for the tokenizer 'words'\n")


def test_the_standard_library_has_a_million_words():
    words = (re.findall(rb"[A-Za-z0-9]+", path.read_bytes()) for path in standard_library())
    assert sum(map(len, words)) > 1_000_000
