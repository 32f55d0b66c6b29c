"""Parquet files and Excel workbooks."""

import gzip
import json
import sys
from datetime import datetime
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from streamproc.errors import InputError
from streamproc.evaluate.counts import read_counts
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from tests.files.feeding import records_for


@pytest.fixture
def parquet(tmp_path):
    columns = {
        "Word": ["tea", None, "pot"],
        "count": [5, 1, 3],
        "user": [{"tags": [b"a", b"b"]}, None, {"tags": []}],
        "at": pyarrow.array([1772625600_120_000_001] * 3, pyarrow.timestamp("ns", "Asia/Tokyo")),
        "share": pyarrow.array([0.1] * 3, pyarrow.float32()),
        "price": [Decimal("12.50")] * 3,
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "part-0", row_group_size=2)
    return tmp_path / "part-0"


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Words in May"], [], ["Word", "count", "day"], ["tea", 5.0, datetime(2026, 5, 1)]]
    for row in [*rows, [404, 3], ["a, b", 1]]:
        book.active.append(row)
    notes = book.create_sheet("Notes")
    notes["B2"], notes["B3"] = "word", "other"
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def read(path, **options):
    return [record.decode() for record in Reader(**options).records(path, "none")]


def test_parquet(parquet):
    assert read(parquet, column="word") == read(parquet, column="1") == ["tea", "pot"]
    assert read(parquet, field="user.tags") == ["a", "b"]
    assert read_counts(Reader(), [parquet], "p").counts.sum() == 9
    first = next(records_for(SketchSettings(format="json", field="Word"), Reader(), parquet))
    assert json.loads(first) == {
        "Word": "tea",
        "count": 5,
        "user": {"tags": ["a", "b"]},
        "at": "2026-03-04T12:00:00.120000Z",
        "share": 0.1,
        "price": "12.50",
    }
    for column in (None, "text"):
        with pytest.raises(InputError, match="'Word', 'count', 'user'"):
            read(parquet, column=column)


def test_xlsx(workbook, caplog):
    assert read(workbook, column="word") == ["tea", "404", "a, b"]
    assert "'Sheet', 'Notes'; the first is read" in caplog.text
    assert read(workbook, column="day") == ["2026-05-01"]
    assert read(workbook, column="word", sheet="notes") == ["other"]
    assert sorted(read_counts(Reader(), [workbook], "w").counts) == [1, 3, 5]
    with pytest.raises(InputError, match="no sheet 'June'"):
        read(workbook, column="word", sheet="June")


@pytest.mark.parametrize(
    ("kind", "extra", "module"),
    [("parquet",) * 2 + ("pyarrow.parquet",), ("workbook", "xlsx", "openpyxl")],
)
def test_packed_damaged_or_without_the_extra(request, monkeypatch, kind, extra, module):
    path = request.getfixturevalue(kind)
    data = path.read_bytes()
    path.write_bytes(data[:-30])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(path, column="word")
    path.write_bytes(gzip.compress(data))
    assert read(path, column="word")[0] == "tea"
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'streamproc\[{extra}\]'"):
        read(path, column="word")
