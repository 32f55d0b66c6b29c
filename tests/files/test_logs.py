"""Logs as files, and tables that spell their headers, numbers and totals in their own ways."""

import pytest

from streamproc.errors import InputError
from streamproc.files.counting import sketch_for_files, tally_files
from streamproc.files.feeding import Feed
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from tests.records.lines import ACCESS

LOG = (ACCESS + b"\n\nnoise\n" + ACCESS.replace(b"404", b"200") + b"\n").decode()


@pytest.fixture
def count(tmp_path):
    def count(name, text, chosen, **flags):
        (tmp_path / name).write_text(text, encoding="utf-8")
        reader = Reader(**{"field" if "parse" in flags else "column": chosen})
        sketch = sketch_for_files(SketchSettings(tokenizer="none"), reader, flags)
        counts = tally_files(reader, [tmp_path / name], sketch).sketch
        tokens = counts.candidates()
        found = dict(zip(map(bytes.decode, tokens), counts.bounds(tokens)[1].tolist(), strict=True))
        return found | ({"refused": reader.refused} if reader.refused else {})

    return count


def test_a_log_is_counted_by_its_fields_and_a_bad_line_is_named(count, caplog):
    found = count("access.log", LOG, "user", parse="combined", where="status == 404")
    assert found == {"ada": 1, "refused": 1}
    assert "line 3 is left out: it stops fitting the combined format at character 6" in caplog.text
    shipped = '{"log": "a=x n=2"}\n{"log": "a=x", "n": 5}\n'
    assert count("s.log", shipped, "a", parse="logfmt", parse_field="log", count_field="n") == {
        "x": 7
    }


def test_send_gives_a_parsing_sketch_the_lines_that_fit(tmp_path):
    (tmp_path / "access.log").write_text(LOG)
    sketch, reader = SketchSettings(parse="combined", field="path", where="status > 300"), Reader()
    sent = list(Feed(sketch, reader, "time").records(tmp_path / "access.log"))
    assert sent == [(line.encode(), 1777966200000) for line in LOG.split("\n")[::3]]
    assert reader.refused == 1


def test_an_access_log_taken_for_a_table_is_pointed_to_parse(count):
    with pytest.raises(InputError, match="--parse combined"):
        count("access.log", LOG, "1")


@pytest.mark.parametrize(
    "text",
    [
        "#separator \\x09\n#fields\tts\thost\tport\n#types\ttime\taddr\tport\n"
        "1\ta\t53\n2\ta\t80\n3\tb\t80\n#close\t2026\n",
        "#Software: IIS\n#Fields: time host port\n1 a 53\n#Fields: host time\na 2\nb 3\n",
        "#Version: 1.0\n#Fields: time host\n1\ta\n2\ta\n#Version: 1.0\n#Fields: time host\n3\tb\n",
        "# host,port\na,53\na,80\nb,80\n",
    ],
)
def test_a_header_in_a_comment(count, text):
    assert count("conn.log", text, "host") == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k;n;price\na;24.000;1,25\nb;7;3\n", {"a": 24_000, "b": 7}),
        ("k;n\na;24.000\nb;1.200.300\n", {"a": 24_000, "b": 1_200_300}),
        ('k,n,price\na,24.000,0.5\nb,"1,500",2\n', {"a": 24, "b": 1500}),
        ("k;n\na;24.000\nb;7\n", {"b": 7, "refused": 1}),
        ("k,n\na,2\nb,5\nTotal,7\nSource: us,\n", {"a": 2, "b": 5}),
        (
            "k,n\na,2\nb,5\nSubtotal,7\nc,1\nd,1\nSubtotal,2\nTOTAL,9\n",
            {"a": 2, "b": 5, "c": 1, "d": 1},
        ),
        ("k,n\nShell,2\nBP,5\nTotal,4\n", {"Shell": 2, "BP": 5, "Total": 4}),
    ],
)
def test_a_tables_numbers_and_totals(count, text, expected):
    assert count("t.csv", text, "k", count_field="n") == expected


def test_a_long_table_loses_its_last_row_of_totals(count):
    assert count("t.csv", "k,n\n" + "a,1\n" * 30_000 + "Total,30000\n", "k") == {"a": 30_000}
