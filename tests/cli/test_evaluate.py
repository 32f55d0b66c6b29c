"""`streamproc evaluate`, in this process, where the compiled code is already loaded."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from streamproc.cli import main
from streamproc.evaluate import paper
from tests.support.strict import no_warnings

ESTIMATORS = ["nggp", "nggp-vocab", "nigp", "dp", "cms", "cmm", "always 1"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamproc.cli.app.log_to_stderr", lambda: None)
    Path("text.txt").write_text("To be, or not to be\n")
    Path("counts.csv").write_text("word,count\nbe,2\nto,2\nor,1\nnot,1\n")
    Path("empty.txt").touch()

    def run(*arguments, input=None):
        return CliRunner().invoke(main, ["evaluate", *arguments], input, catch_exceptions=False)

    return run


def test_the_tables(run):
    done = run("text.txt", "--tokenizer", "words")
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert rows[0] == "text.txt: 6 tokens, 4 distinct"
    assert rows[5] == " ".join(["Count Tokens", *ESTIMATORS])
    assert rows[7].startswith("(1,2] 2 0.00 0.00 ")
    assert rows[7].endswith(" 1.00")
    assert {"Stream queries, 95% intervals", "Vocabulary queries, 95% intervals"} < set(rows)
    assert "A smaller --width" in rows[-1]
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_text_and_its_counts_give_the_same_figures(run):
    Path("rows.csv").write_text('id,line\n1,"To be, or"\n2,not to be\n')
    results = [
        json.loads(run(*source, "--width", "2", "--json", input="2 to\n2 be\n1 or\n1 not").stdout)
        for source in (
            ["text.txt", "--tokenizer", "words"],
            ["rows.csv", "--column", "line", "--tokenizer", "words"],
            ["counts.csv"],
            ["--counts", "-"],
        )
    ]
    names = [result.pop("name") for result in results]
    assert names == ["text.txt", "rows.csv", "counts.csv", "standard input"]
    assert results[1:] == results[:-1]
    assert results[0]["populations"]["stream"]["cms"]["error"] > 0


def test_zipf_as_json(run):
    arguments = "--zipf", "1.5", "--tokens", "3000", "--width", "32", "--level", "0.5", "--json"
    result = json.loads(run(*arguments).stdout)
    assert (result["total"], result["width"], result["depth"], result["level"]) == (
        3000,
        32,
        4,
        0.5,
    )
    assert list(result["bins"][0]["error"]) == list(result["populations"]["stream"]) == ESTIMATORS
    assert result == json.loads(run(*arguments).stdout)
    assert result["bins"] != json.loads(run(*arguments, "--seed", "1").stdout)["bins"]


@pytest.mark.slow
def test_memory_stands_beside_count_min_at_equal_bytes(run):
    arguments = "--zipf", "1.2", "--tokens", "20000", "--trials", "1"
    result = json.loads(run(*arguments, "--memory", "4KiB", "--json").stdout)
    assert (result["memory"]["bytes"], result["width"], result["depth"]) == (4096, 128, 4)
    ours = result["memory"]["populations"]["stream"]["error"]
    assert 0 < ours < result["populations"]["stream"]["cms"]["error"] / 5
    lines = run(*arguments, "--width", "128").stdout.splitlines()
    at = lines.index("At equal size, 4,096 bytes")
    assert lines[at + 1].split() == ["memory", "nggp", "nigp", "dp", "cms", "cmm"]
    assert lines[at + 2].split()[:3] == ["Stream", "error", f"{ours:.2f}"]
    assert "from 1 KiB" in run(*arguments, "--width", "8").stdout


@pytest.mark.slow
def test_the_papers_grid_and_its_plot(run, monkeypatch):
    monkeypatch.setattr(paper, "TOKENS", 300)
    done = run("--paper", "--trials", "1", "--json", "--plot", "grid.png")
    assert [(r["name"], r["width"], r["depth"]) for r in json.loads(done.stdout)] == [
        (f"Zipf {exponent}", *shape)
        for shape in ((320, 2), (160, 4))
        for exponent in (1.3, 1.6, 1.9, 2.2, 2.5)
    ]
    assert Path("grid.png").read_bytes().startswith(b"\x89PNG")


@no_warnings
@pytest.mark.slow
def test_the_plot_of_a_single_token_from_a_file_with_an_odd_name(run):
    name = "$\\bad{$ <鯨>\x1b[2J.txt"
    Path(name).write_text("whale")
    done = run(name, "--trials", "1", "--plot", "one.svg")
    assert done.exit_code == 0
    assert "\x1b[2J" not in done.output
    ElementTree.parse("one.svg")
    for title in ("Error by true count", "Power law", "Calibration on stream queries"):
        assert title in Path("one.svg").read_text("utf-8")


def test_a_bad_row_is_reported_in_the_exit_code(run):
    done = run("--counts", "-", "--json", input="3 a\n-1 b\n2 c\n")
    assert (done.exit_code, json.loads(done.stdout)["total"]) == (5, 5)


def test_a_plot_without_matplotlib_is_refused_before_the_work(run, monkeypatch):
    monkeypatch.setattr("streamproc.cli.evaluate.find_spec", lambda name: None)
    done = run("--paper", "--plot", "a.png")
    assert (done.exit_code, done.stdout) == (1, "")
    assert "pip install 'streamproc[plot]'" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("", 2, "Give one of"),
        ("text.txt --paper", 2, "Give one of"),
        ("--zipf 1", 2, "--zipf"),
        ("--zipf nan", 2, "nan is not a number"),
        ("--zipf 2 --level 95", 2, "--level"),
        ("--zipf 2 --width 0", 2, "width"),
        ("--zipf 2 --column a", 2, "only with FILE"),
        ("--paper --width 8", 2, "--width does not apply to --paper"),
        ("--paper --memory 8KiB", 2, "--memory does not apply to --paper"),
        ("--zipf 2 --memory 8KiB --width 8", 2, "width"),
        ("--zipf 2 --memory lots", 2, "lots"),
        ("text.txt --tokens 5", 2, "--tokens does not apply"),
        ("counts.csv --tokenizer words", 2, "--tokenizer does not apply to a file of counts"),
        ("text.txt --plot text.txt", 2, "must end in .png"),
        ("text.txt --plot no/a.png", 2, "no folder 'no'"),
        ("missing.txt", 1, "cannot read missing.txt"),
        ("empty.txt", 1, "no tokens in empty.txt"),
        ("empty.txt --counts", 1, "no tokens in empty.txt"),
        ("text.txt --counts", 1, "no column of counts"),
    ],
)
def test_what_is_refused(run, arguments, code, message):
    done = run(*arguments.split())
    assert (done.exit_code, done.stdout) == (code, "")
    assert message in done.stderr
