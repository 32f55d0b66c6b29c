import csv
import io

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from streamproc.errors import InputError
from streamproc.files.delimited import DelimitedText
from streamproc.files.lines import MAX_LINE, whole_lines
from streamproc.files.reader import Reader
from streamproc.files.tables import Table

CELLS = ["null", "007", "word", "a, b"]


@pytest.fixture
def read(tmp_path):
    def cells(text, name="t.csv", **options):
        (tmp_path / name).write_text(text)
        reader = Reader(**{"column": "word"} | options)
        return [record.decode() for record in reader.records(tmp_path / name, "none")]

    return cells


@pytest.mark.parametrize(
    "text",
    [
        'id,word\n1,null\n2,007\n3,word\n4,"a, b"\n',
        "id;word\n1,5;null\n2,5;007\n3,5;word\n4,5;a, b",
        "id\tword\n1\tnull\n2\t007\n3\tword\n4\ta, b\n",
        "sep=|\nid|word\n1|null\n2|007\n3|word\n4|a, b\n",
        '\n,\nID, WORD \n\n1, null \n,\n2,007\n3,word\n5,\n4, "a, b"\n\n',
        'Word\n\nid,word\n1,null\n2,007\n3,word\n4,"a, b"\n',
        'word,,\nExported,today,\nn,id,word\n1,1,null\n1,2,007\n1,3,word\n1,4,"a, b"\n',
        "Counts, by word, in 2024\nid;word\n1;null\n2;007\n3;word\n4;a, b\n",
        ',word\n0,null\n1,007\n2,word\n3,"a, b"\n',
        'id,word\n1,null,\n2,007,\n3,word,\n4,"a, b",\n',
        'id,word\n1,null\n2,007\nid,word\n3,word\n4,"a, b"\n',
        '```csv\nid,word\n1,null\n2,007\n3,word\n4,"a, b"\n```\n',
        "word\nnull\n007\nword\na, b\n",
        'A title\nWord\nnull\n007\nword\n"a, b"\n',
        'word,\nnull,\n007,\nword,\n"a, b",\n',
    ],
)
def test_a_table_as_people_save_it_gives_the_same_cells(read, caplog, text):
    assert read(text) == CELLS
    assert not caplog.text


def test_a_column_can_be_chosen_by_number(read):
    assert read("Title\nid,word\n1,a\n2,b\n", column="2") == ["a", "b"]
    assert read("1,a\n2,b\n", column="2", header=False) == ["a", "b"]
    assert read("a\nb\n", column=None, header=False) == ["a", "b"]


def test_the_exact_name_wins_over_another_case(read):
    assert read("Word,word\na,b\n") == ["b"]


def test_quotes_in_tsv_may_be_plain_text(read):
    text = 'id\tword\n1\t"open\n2\tplain\n3\t"a" and "b"\n4\t"two\nlines"\n'
    assert read(text, "t.tsv") == ['"open', "plain", '"a" and "b"', "two\nlines"]


@pytest.mark.parametrize(
    ("rows", "cells"),
    [
        (['1\t"Loud', "2\tfine", "", '3\ta 12"'], ['"Loud', "fine", 'a 12"']),
        (['1\t"', '2\t"', '"3\tx', '4"\ty'], ['"', '"', "x", "y"]),
        (['"1\tone"', "2\ttwo"], ['one"', "two"]),
    ],
)
def test_two_stray_quotes_in_tsv_swallow_nothing(read, caplog, rows, cells):
    assert read("\n".join(["id\tword", *rows]), "t.tsv") == cells
    assert not caplog.text


def test_a_stray_quote_in_a_single_column(read):
    assert read('word\n"Loud\nfine\na 12"\n', "t.tsv") == ['"Loud', "fine", 'a 12"']


@pytest.mark.parametrize("column", ["word", "1"])
@pytest.mark.parametrize(
    "text", ["word\tn\nr1\ttea\t5\nr2\tpot\t3\n", '"word","n"\n"1","tea",5\n"2","pot",3\n']
)
def test_rows_may_have_names_as_r_writes_them(read, text, column):
    assert read(text, column=column) == ["tea", "pot"]


def test_an_endless_row_is_refused_at_the_limit():
    chunks = iter(["id,word\n", *["tea," * 250_000] * 200])
    with pytest.raises(InputError, match="line 2 is longer than 10,000,000 characters"):
        list(whole_lines(chunks, "t"))
    assert len(list(chunks)) == 200 - MAX_LINE // 10**6 - 1


@pytest.mark.parametrize(
    ("row", "why"),
    [("2", "it has 1 cell"), ("2,b,c", "it has 3 cell"), ('2,"b', "a quoted cell is never closed")],
)
def test_a_broken_row_is_named_and_costs_no_other(read, caplog, row, why):
    assert read(f"id,word\n1,a\n{row}\n3,c\n4,d\n") == ["a", "c", "d"]
    assert f"line 3 is left out: {why}" in caplog.text


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("id;text\n1;a\n", "word", "has no column 'word'; line 1 holds 'id', 'text'"),
        ("id,text\n1,a\n", "3", "has no column '3'"),
        ("id,text\n1,a\n", None, "Choose one with --column"),
        ("word,word\n1,a\n", "word", "columns 1 and 2 are both called 'word'"),
    ],
)
def test_an_unclear_column_is_an_error(read, text, column, message):
    with pytest.raises(InputError, match=message):
        read(text, column=column)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.text('ab ,;\t|"\n', max_size=6)] * 2), max_size=8),
    st.sampled_from(",;\t"),
)
def test_whatever_the_csv_module_writes_is_read_back(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([("id", "word"), *rows])
    # In TSV, a quoted line end beside a tab cannot be told from two stray quotes.
    assume(delimiter != "\t" or not any("\n" in a or {"\n", "\t"} <= set(b) for a, b in rows))

    def refuse(*why):
        pytest.fail(str(why))

    table = Table("t", DelimitedText(whole_lines([text.getvalue()], "t"), ",", refuse), refuse)
    expected = [cell.strip() for _, cell in rows if cell.strip()]
    assert [cell for _, cell in table.column("word", header=True)] == expected


def test_a_header_below_rows_that_look_like_data_is_taken_with_a_warning(read, caplog):
    assert read("Exported,today\nid,word\n1,a\n") == ["a"]
    assert "lines above 2 are taken for a title" in caplog.text
