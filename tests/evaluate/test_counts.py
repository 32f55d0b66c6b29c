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
        ("indexed.csv", ",word,count\n0,a,1000\n1,b,3\n2,a,200\n3,c,3\n", {}),
        ("ranked.csv", "Rank,word,hits,share\n1,a,1200,0.9\n2,b,3,0.05\n3,c,3,0.05\n", {}),
        ("ranked.txt", "rank word count\n1 a 1200\n2 white whale 3\n3 c 3\n", {}),
        ("r.tsv", "word\tn\n1\ta\t1200\n2\tb\t3\n3\tc\t3\n", {}),
        ("pairs.csv", "verb,status,count\nGET,200,1200\nGET,404,3\nPUT,200,3\n", {}),
        ("quotes.tsv", 'token\tcount\n"\t1100\nof\t3\nto\t3\n"\t100\n', {}),
        ("tabs.txt", "a\t1 200\nb\t3\nc\t3\n", {}),
        ("spaced.txt", "a 1\xa0200\nb 3\nc 3\n", {}),
        ("codes.txt", "   1200 200\n      3 404\n      3 500\n", {}),
        ("bsd.txt", "1200 200\n   3 404\n   3 500\n", {}),
        ("piped", "a,1200\nb,3\nc,3\n", {}),
        ("piped", "word;count\nwhite whale;1200\nb;3\nc;3\n", {}),
        ("turned.txt", "Tokens Frequency\n2 3\n1 1200\n", {}),
    ],
)
def test_every_form_gives_the_same_counts(read, name, content, options):
    assert read(name, content, **options) == ([3, 3, 1200], 0)


@pytest.mark.parametrize(
    ("name", "content", "counts"),
    [
        ("a.txt", "      1 a\n      2 b\n      3 total\n", [1, 2, 3]),
        ("a.csv", "word,count\na,1\nsum,1\nb,5\n", [1, 1, 5]),
        ("a.txt", "a 12 100\nb 1 300\nc 900\n", [900, 1300, 12100]),
        ("a.txt", "12 100 a\n900 b\n80 c\n", [80, 900, 12100]),
        ("a.csv", "a,500\nb,700\nc,900\n", [500, 700, 900]),
        ("a.csv", "id,word,count\n1,7,5\n2,8,4\n3,7,1\n", [4, 6]),
        ("a.txt", "a 500\nchapter 1 120\nc 90\n", [90, 120, 500]),
    ],
)
def test_words_and_numbers_that_look_like_something_else(read, name, content, counts):
    assert read(name, content) == (counts, 0)


@pytest.mark.parametrize(
    "content",
    [
        "id,review\n1,Good\n2,Bad\n",
        "review,userId\nGood,77\nBad,5\n",
        "title,year\nEmma,1815\nUlysses,1922\n",
        "title,published\nEmma,1815\nUlysses,1922\n",
        "review,stars\nGood,5\nBad,1\nFine,5\n",
        "name,city,floor\nAnn,Rome,5\nBo,Oslo,1\n",
        "1,Good\n2,Bad\n",
        "Emma,1815\nUlysses,1922\nDracula,1897\n",
        "4711,Good\n1093,Bad\n8120,Fine\n",
        "sea,1978,340,90\nsea,1979,260,85\n",
        "1,sea,340,0.9\n2,ship,260,0.1\n",
    ],
)
def test_ids_ranks_and_years_are_never_taken_for_counts(read, content):
    with pytest.raises(InputError, match="--counts --column"):
        read("a.csv", content)


@pytest.mark.parametrize("row", ["x,-1", "x,1.5", "x,1.200", "x,1.25e1", "x,nan", "x,", "x"])
def test_a_bad_row_is_left_out_and_named(read, row, caplog):
    assert read("a.csv", f"word,count\na,1\n{row}\nb,2\n") == ([1, 2], 1)
    assert "line 3 is left out" in caplog.text
    assert read("a.csv", f"word,hits\n{row}\na,1\nb,2\n") == ([1, 2], 1)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.txt", "call me Ishmael\n", {}, "no column of counts; line 1 holds 'call'"),
        ("piped", "200,9126\n404,213\n", {}, "two columns of numbers"),
        ("a.tsv", "1\t50\n2\t20\n", {}, "two columns of numbers"),
        ("a.csv", "word,n\na,1\n", {"column": "hits"}, "no column of counts called 'hits'"),
        ("a.jsonl", '{"count": 1}\n', {}, "is JSON"),
        ("a.txt", f"{2**62}\n{2**62}\n", {}, r"a sketch holds 2\*\*63 - 1"),
        ("a.tsv", f"frequency\ttokens\n1\t{10**12}\n", {}, "1,000,000,000,000 distinct tokens"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, name, content, options, message):
    with pytest.raises(InputError, match=message):
        read(name, content, **options)
