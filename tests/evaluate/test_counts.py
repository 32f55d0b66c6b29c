"""Files of counts, in the forms that tools and people write."""

import pytest

from streamproc.errors import InputError
from streamproc.evaluate.counts import read_counts
from streamproc.files.reader import Reader


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        reader = Reader(**options)
        stream = read_counts(reader, [tmp_path / name], name)
        return sorted(stream.counts.tolist()), reader.refused

    return read


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("bare.txt", "1200\n3\n\n3\n0\n", {}),
        ("uniq.txt", "   1200 the\n      3 white whale\n      3 count\n", {}),
        ("last.txt", "the 1200\nwhale\t3\n1851 3\n", {}),
        ("ids.txt", "   1200 404\n   3 500\n   3 200\n", {"column": "1"}),
        ("named.csv", 'id,Count,share\n1,"1,200",0.9\n2,3.0,0\n3,3,0\n', {}),
        ("numpy.txt", "1.200000000000000000e+03\n3E+00\n3.0e0\n", {}),
        ("summed.csv", "word,count\ntotal,3\nof,3\nthe,1200\nTotal,1206\n", {}),
        ("other.csv", "word,hits\nthe,1200\nof,3\nto,3\n", {}),
        ("chosen.csv", "a,b,c\n1,1200,5\n2,3,5\n3,3,5\n", {"column": "B"}),
        ("twice.csv", "word,count\nthe,1000\nof,3\nword,count\nthe,200\nto,3\n", {}),
        (
            "excel.csv",
            "Words\r\n\r\nword;count\r\né;1 200\r\nof;3\r\nto;3\r\n".encode("utf-16"),
            {},
        ),
        ("words.tsv", "tokens\tfrequency\nthe\t1200\nof\t3\nto\t3\n", {}),
        ("spectrum.tsv", "frequency\ttokens\n3\t2\n7\t0\n1200\t1\n", {}),
        ("turned.txt", "Tokens Frequency\n2 3\n1 1200\n", {}),
    ],
)
def test_every_form_gives_the_same_counts(read, name, content, options):
    assert read(name, content, **options) == ([3, 3, 1200], 0)


@pytest.mark.parametrize("row", ["x,-1", "x,1.5", "x,1.200", "x,1.25e1", "x,nan", "x,", "x"])
def test_a_bad_row_is_left_out_and_named(read, row, caplog):
    assert read("a.csv", f"word,count\na,1\n{row}\nb,2\n") == ([1, 2], 1)
    assert "line 3 is left out" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.txt", "call me Ishmael\n", {}, "no column of counts; line 1 holds 'call'"),
        ("a.tsv", "1\t50\n2\t20\n", {}, "two columns of numbers"),
        ("a.csv", "word,n\na,1\n", {"column": "hits"}, "no column of counts called 'hits'"),
        ("a.jsonl", '{"count": 1}\n', {}, "is JSON Lines"),
        ("a.txt", f"{2**62}\n{2**62}\n", {}, r"a sketch holds 2\*\*63 - 1"),
        ("a.tsv", f"frequency\ttokens\n1\t{10**12}\n", {}, "1,000,000,000,000 distinct tokens"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, name, content, options, message):
    with pytest.raises(InputError, match=message):
        read(name, content, **options)
