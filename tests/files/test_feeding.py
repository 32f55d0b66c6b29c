"""Files as the records of sketches that select, weigh, group and date them."""

import json

import pytest

from streamproc.errors import SettingsError
from streamproc.files.counting import sketch_for_files, tally_files
from streamproc.files.feeding import Feed
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from tests.files.feeding import records_for

NOON = 1772625600_000
TABLE = "Time;Path;Status;Bytes;Tenant\n2026-03-04T12:00:00Z;/a;500;10;x\n"
TABLE += "1772625601;/b;200;20;x\nsoon;/a;503;5;y\n"
NAMES = TABLE.lower().split()[0].split(";")
LINES = "".join(
    json.dumps(dict(zip(NAMES, row.split(";"), strict=True))) + "\n" for row in TABLE.split()[1:]
)


@pytest.fixture(params=["csv", "jsonl"])
def visits(request, tmp_path):
    path = tmp_path / f"visits.{request.param}"
    path.write_text(TABLE if request.param == "csv" else LINES)
    return path


def test_rows_go_whole_to_a_sketch_that_reads_fields(visits):
    sketch = SketchSettings(format="json", field="path", where="status >= 500", time_field="time")
    records = [json.loads(record) for record in records_for(sketch, Reader(), visits)]
    assert [(r["path"], r["status"], r["time"][:4], len(r)) for r in records] == [
        ("/a", "500", "2026", 5),
        ("/b", "200", "1772", 5),
        ("/a", "503", "soon", 5),
    ]
    with pytest.raises(SettingsError, match="leave out --column"):
        list(records_for(sketch, Reader(column="tenant"), visits))


def test_flags_select_weigh_and_group(visits):
    reader = Reader(column="path", more=("status",))
    flags = {"where": "status >= 500", "count_field": "bytes", "group_by": "tenant"}
    tally = tally_files(
        reader, [visits], sketch_for_files(SketchSettings(tokenizer="none"), reader, flags)
    )
    assert tally.sketch.lookup(["/a 500", "/a 503", "/b 200"]).min(axis=1).tolist() == [10, 5, 0]
    assert [(group.name, group.total) for group in tally.groups.listing()] == [
        (b"x", 10),
        (b"y", 5),
    ]
    assert (tally.records, tally.filtered) == (2, 1)


@pytest.mark.parametrize("sketch", [{}, {"format": "json", "field": "path"}])
def test_times_come_from_a_field_and_a_bad_one_is_named(visits, sketch, caplog):
    feed = Feed(SketchSettings(**sketch), Reader(field="path"), "time")
    records = list(feed.records(visits))
    assert [time for _, time in records] == [NOON, NOON + 1000]
    assert b"/b" in records[1][0]
    assert "is left out: 'soon' in 'time' is no time" in caplog.text


@pytest.mark.parametrize(
    ("sketch", "expected"),
    [
        ({"format": "int32"}, [b"\xff\xff\xff\xff"]),
        ({"format": "int64"}, [b"\xff" * 8, b"\0\0\0\1\0\0\0\0"]),
        ({"encoding": "latin-1"}, [b"-1", b"4294967296", b"th\xe9"]),
    ],
)
def test_records_are_written_as_the_sketch_reads_them(tmp_path, sketch, expected):
    (tmp_path / "t").write_text("-1\n4294967296\nthé\nчай\n", encoding="utf-8")
    reader = Reader()
    assert list(records_for(SketchSettings(**sketch), reader, tmp_path / "t")) == expected
    assert reader.refused == 4 - len(expected)


def test_a_long_line_stays_one_document(tmp_path):
    (tmp_path / "t").write_text("tea pot " * 20_000 + "\ntea\n")
    tally = tally_files(Reader(), [tmp_path / "t"], SketchSettings(once_per_record=True))
    assert (tally.records, tally.sketch.total) == (2, 3)
