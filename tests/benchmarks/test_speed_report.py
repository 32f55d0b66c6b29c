"""The parts of the benchmarks that need neither peers nor a broker. No figure is judged here."""

import gzip
import json
from pathlib import Path

import pytest
from aiokafka.record.memory_records import MemoryRecords

from benchmarks import logs
from benchmarks.__main__ import SECTIONS
from benchmarks.producing import ready_batches
from benchmarks.report import BenchmarkError, figure, replace_section
from benchmarks.text import Text

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0.01234, "0.0123"), (99.96, "100"), (123_456, "123,000"), (25.44e6, "25.4 M")],
)
def test_a_figure_has_three_digits(value, shown):
    assert figure(value) == shown


@pytest.mark.parametrize("codec", ["none", "lz4", "zstd"])
def test_the_batches_hold_the_logs_at_the_time_that_they_are_sent(codec):
    events = logs.events(["to", "be"] * 500)
    batches = list(ready_batches([*map(logs.as_json, events)]))
    read = [r for b in batches for r in MemoryRecords(b.dated(86_520, codec)).next_batch()]
    for event in events:
        event["time"] = "1970-01-02T00:01" + event["time"][16:]
    assert [json.loads(record.value) for record in read] == events
    assert (len(batches), {record.timestamp for record in read}) == (4, {86_520_000})


def test_the_page_has_a_place_for_every_section(tmp_path):
    page = tmp_path / "page.md"
    page.write_bytes(PAGE.read_bytes())
    for name in ("machine", *SECTIONS):
        replace_section(page, name, "older")
        replace_section(page, name, f"new {name}")
    written = page.read_text("utf-8")
    assert all(f"\nnew {name}\n" in written for name in ("machine", *SECTIONS))
    assert "older\n" not in written
    with pytest.raises(BenchmarkError, match="no place"):
        replace_section(page, "other", "")


def test_a_folder_of_plain_and_gzipped_text_is_read(tmp_path):
    (tmp_path / "a.txt").write_text("One two " * 3000)
    with pytest.raises(BenchmarkError, match="6,000 words"):
        Text.read(tmp_path)
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"three " * 5000))
    text = Text.read(tmp_path)
    assert (len(text.words), len(text.documents())) == (11_000, 55)
    assert len(set(b" ".join(text.documents(vocabularies=10)).split())) == 30
