import json
import random

import pytest

from tests.enrichment.reference import MINUTE, Past, exact

SETTINGS = """
[sketches.cards]
topics = ["payments"]
memory = "64KiB"
format = "json"
field = "card"
tokenizer = "none"
time_field = "time"
windows = ["5m"]

[sketches.shops]
topics = ["visits"]
format = "json"
field = "shop"

[enrichments.payments]
topic = "payments"
to = "counted"
keyed_by = "card"
add.recent = { sketch = "cards", window = "5m" }
add.ever = { sketch = "cards" }
add.shop = { sketch = "shops" }
"""


@pytest.mark.parametrize("name", ["events.jsonl", "events.csv"])
def test_a_files_events_get_the_counts_of_their_past(cli, tmp_path, name):
    draw, start = random.Random(0), 1_700_000_000_000
    times = sorted(start + draw.randrange(60 * MINUTE) for _ in range(500))
    events = [{"card": f"00{draw.randrange(7)}", "time": time, "shop": "a"} for time in times]
    rows = ["card,time,shop", *(",".join(map(str, event.values())) for event in events)]
    (tmp_path / name).write_text("\n".join(rows if "csv" in name else map(json.dumps, events)))
    (tmp_path / "streamproc.toml").write_text(SETTINGS)
    done, past = cli("enrich", "--file", name), Past()
    assert done.exit_code == 0
    assert "'shops' counts another topic" in done.stderr
    for event, line in zip(events, done.stdout.splitlines(), strict=True):
        card, written = event["card"], json.loads(line)
        assert (written["card"], written["shop"]) == (card, "a")
        assert written["counts"]["ever"] == exact(past.count(card))
        assert written["counts"]["recent"] == exact(past.count(card, event["time"], 5 * MINUTE))
        assert written["counts"]["shop"]["estimate"] is None
        assert "visits" in written["counts"]["shop"]["error"]
        past.add(card, event["time"])


def test_log_lines_keep_their_text(cli, tmp_path):
    (tmp_path / "streamproc.toml").write_text("""
        sketches.users = { topics = ["log"], parse = "logfmt", field = "user" }
        enrichments.log = { topic = "log", to = "out", add.n.sketch = "users" }
    """)
    lines = ["user=ann a=1", "user=bob", "user=ann a=2"]
    done = cli("enrich", "--file", "-", input="\n".join(lines))
    assert [*map(json.loads, done.stdout.splitlines())] == [
        {"value": line, "counts": {"n": exact(n)}} for line, n in zip(lines, (0, 0, 1), strict=True)
    ]


@pytest.mark.parametrize(
    ("settings", "arguments", "words"),
    [
        ("", [], "add [enrichments.NAME]"),
        (SETTINGS, ["other"], "known: payments"),
        (SETTINGS.replace('time_field = "time"', ""), [], "set time_field"),
    ],
)
def test_what_it_cannot_do_is_named(cli, tmp_path, settings, arguments, words):
    (tmp_path / "streamproc.toml").write_text(settings)
    done = cli("enrich", *arguments, "--file", "-", input="{}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr
