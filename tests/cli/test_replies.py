"""Replies as tables and as CSV."""

import csv
import io
import random
import sys

import pytest
from rich.cells import cell_len

from streamproc.cli.replies import print_reply
from streamproc.cli.spreadsheet import print_csv
from streamproc.cli.terminal import shorten
from tests.queries.service import Service

URLS = [
    f"/api/v2/organizations/{n}/projects/{'x' * 60}/{leaf}/list" for n in (1, 2) for leaf in "ab"
]
FORMULAS = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t=1", "'=1", "\uff1d1"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    sketch = {"format": "json", "field": "url", "count_field": "bytes", "windows": ["1m", "1h"]}
    service = Service(tmp_path_factory.mktemp("replies"), **sketch)
    service.send({"url": "/a", "bytes": 900}, {"url": "/b", "bytes": 9})
    service.send({"url": "/a", "bytes": 450}, ago=60)
    service.send({"url": "/a", "bytes": 10}, {"url": "/b", "bytes": 1000}, ago=600)
    service.show()
    return service


def printed(capsys, reply):
    print_reply(reply, from_files=False)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_a_table_shows_rates_a_sum_and_weights(service, capsys):
    reply = service.ask(tokens=["/a", "/b"], window="1m", threshold="600/1m", sum=True)
    *table, footer = printed(capsys, reply)
    assert table == [
        "token estimate 95% interval count-min per second P(> 10.0/s)",
        "/a 1,350 1,350 to 1,350 1,350 15.0 1.000",
        "/b 9 9 to 9 9 0.100 0.000",
        "(their sum) 1,359 1,359 to 1,359 1,359 15.1 1.000",
        "",
    ]
    assert footer.startswith("A weight of 1,359 counted")


def test_a_table_shows_ratios_and_series(service, capsys):
    lines = printed(capsys, service.ask(tokens=["/a"], window="1m", step="1m", against="1h"))
    assert lines[0] == "token estimate 95% interval ratio 95% interval"
    assert lines[5] == "2027-01-15 07:59:00 2027-01-15 08:00:00 450 450 to 450 " + "#" * 5
    assert "rest of 1h" in lines[-1]


def test_csv_has_a_row_for_each_point(service, capsys):
    print_csv(service.ask(tokens=["/a"], window="1m", step="1m"))
    assert list(csv.reader(io.StringIO(capsys.readouterr().out))) == [
        ["token", "start", "end", "estimate", "lower", "upper", "rate"],
        ["/a", "2027-01-15T07:59:00+00:00", "2027-01-15T08:00:00+00:00", *["450"] * 3, "7.5"],
        ["/a", "2027-01-15T08:00:00+00:00", "2027-01-15T08:00:30+00:00", *["900"] * 3, "30.0"],
    ]


def test_in_csv_a_token_stays_text(cli):
    plain = ['a,"b"', "'tis", "a;=1", "café", "a\nb"]
    tokens = [*FORMULAS, *plain, "\x1b[2J"]
    done = cli("query", "--file", "-", "--tokenizer", "none", "--csv", "--", *tokens, input="+1\n")
    rows = list(csv.DictReader(io.StringIO(done.stdout, newline="")))
    assert [row["token"] for row in rows] == [*(f"'{t}" for t in FORMULAS), *plain, r"\x1b[2J"]
    assert [row["estimate"] for row in rows[:2]] == ["0", "1"]
    assert '\n"a;=1",' in done.stdout


def test_an_incomplete_list_says_so_beside_the_table(cli):
    done = cli("top", 3, "--file", "-", input="a " * 30 + " ".join(map(str, range(300_000))))
    assert "Warning: the list may be incomplete" in done.stderr


def test_long_tokens_stay_whole_and_in_line_in_a_pipe(cli):
    lines = cli("top", "--file", "-", input=" ".join([*URLS, "/", "北京"])).stdout.splitlines()[:7]
    assert len(set(map(cell_len, lines))) == 1
    assert {line.split()[0] for line in lines} > set(URLS)


def test_on_a_narrow_terminal_they_keep_what_differs(tmp_path, capsys, monkeypatch):
    service = Service(tmp_path)
    service.send(*URLS)
    service.show()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    print_reply(service.ask(tokens=URLS), from_files=True)
    lines = capsys.readouterr().out.splitlines()[1:5]
    assert len(set(map(len, lines))) == 1
    assert len(lines[0]) <= 80
    assert [("/1/" in line, "/a/" in line) for line in lines] == [(1, 1), (1, 0), (0, 1), (0, 0)]


@pytest.mark.parametrize("seed", range(20))
def test_texts_that_differ_still_differ_when_shortened(seed):
    rng = random.Random(seed)
    parts = [[rng.choice("ab京") * rng.randrange(30) for _ in range(2)] for _ in range(4)]
    texts = sorted({"/".join(map(rng.choice, parts)) for _ in range(12)})
    short = shorten(texts, 40)
    assert len(set(short)) == len(texts)
    assert max(map(cell_len, short)) <= 40
