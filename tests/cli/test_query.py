import gzip
import json

import pytest

TEXT = "The whale, the WHALE and the sea\nnull 007\n"
HOSTILE = ["\x1b[2J\x1b]0;x\x07", "[red]a[/red]", ":smile:", "\x9b31m", "\u202eabc", "<b>a</b>"]


def counts(done):
    return {result["token"]: result["estimate"] for result in json.loads(done.stdout)["results"]}


def test_a_query_prints_a_table(cli):
    arguments = "query whale ship --file - --tokenizer words --threshold 1"
    done = cli(*arguments.split(), input=TEXT)
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout == (
        "token   estimate   95% interval   count-min   P(> 1)\n"
        "whale          2         2 to 2           2    1.000\n"
        "ship           0         0 to 0           0    0.000\n"
        "\n"
        "9 tokens counted. Estimator: nggp.\n"
    )


@pytest.mark.parametrize("estimator", ["nggp", "nigp", "dp", "cms", "cmm"])
def test_every_estimator_can_be_printed(cli, estimator):
    done = cli("top", 1, "--file", "-", "--estimator", estimator, "--threshold", 0.5, input=TEXT)
    assert done.stdout.splitlines()[1].startswith("the ")
    assert ("Warning: nigp" in done.stderr) == (estimator == "nigp")


def test_files_of_several_kinds_add_up(cli, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress("Title\nID;Word\n1;café\n".encode("utf-16")))
    (tmp_path / "b.tsv").write_bytes("id\tword\r1\tcafé\r2\t007\r".encode("cp1252"))
    done = cli("top", "--file", "a.csv.gz", "--file", "b.tsv", "--column", "word", "--json")
    assert counts(done) == {"café": 2, "007": 1}
    assert "Warning: b.tsv is not UTF-8" in done.stderr


def test_flags_win_over_the_sketch_in_the_settings(cli, tmp_path):
    (tmp_path / "streamproc.toml").write_text('[sketches.prose]\ntokenizer = "words"', "utf-16")
    asked = "query", "the", "--file", "-", "--json"
    assert counts(cli(*asked, input=TEXT)) == {"the": 3}
    assert counts(cli(*asked, "--tokenizer", "whitespace", input=TEXT)) == {"the": 2}


def test_a_file_has_groups_and_weights(cli, tmp_path):
    (tmp_path / "log.csv").write_text("path,host,bytes\n/a,x,900\n/a,y,20\n/b,y,35\n")
    asked = [
        "top",
        "--file",
        "log.csv",
        "--column",
        "path",
        "--group-by",
        "host",
        "--count-field",
        "bytes",
    ]
    assert counts(cli(*asked, "--group", "y", "--json")) == {"/b": 35, "/a": 20}
    assert cli(*asked, "--groups", "--csv").stdout.splitlines() == [
        "group,estimate,lower,upper,count_min",
        "x,900,900,900,900",
        "y,55,55,55,55",
    ]


def test_what_is_refused_shows_in_the_exit_code(cli):
    some = cli("query", "New York", "sea", "--file", "-", "--json", input=TEXT)
    assert (some.exit_code, counts(some)) == (5, {"New York": None, "sea": 1})
    assert "reads 'New York' as ['New', 'York']" in some.stderr
    assert cli("query", "New York", "--file", "-", input=TEXT).exit_code == 1
    lines = cli("top", "--file", "-", "--field", "a", "--json", input='{"a": "x"}\n{"a"\n')
    assert (lines.exit_code, counts(lines)) == (5, {"x": 1})


def test_no_token_steers_the_terminal(cli):
    table, data = (cli("top", "--file", "-", *j, input=" ".join(HOSTILE)) for j in ([], ["--json"]))
    assert set(counts(data)) == set(HOSTILE)
    assert (table.stdout + data.stdout).replace("\n", "").isprintable()
    for shown in (r"\x1b[2J\x1b]0;x\x07", "[red]a[/red]", ":smile:", r"\x9b31m", r"\u202eabc"):
        assert shown in table.stdout


def test_no_message_steers_the_terminal(cli):
    done = cli("top", "--file", "-", "--format", "jsonl", input='{"\\u001b[2J": 1}')
    assert r"\x1b[2J" in done.stderr
    assert "\x1b" not in done.stderr
