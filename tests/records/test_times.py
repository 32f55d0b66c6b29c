import random
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime

import pytest

from streamproc.records.notes import NO_TIME, Note, advice
from streamproc.records.times import to_ms
from streamproc.settings import SketchSettings
from tests.records.reading import NOW_MS, read, read_json, record

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MS = int(datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC).timestamp()) * 1000


def test_every_form_gives_the_time_that_datetime_wrote():
    rng = random.Random(0)
    for _ in range(400):
        micros = rng.randrange(10**14, 5 * 10**15)
        zone = timezone(timedelta(minutes=15 * rng.randint(-48, 56)))
        time = (EPOCH + timedelta(microseconds=micros)).astimezone(zone)
        naive = time.astimezone(UTC).replace(tzinfo=None)
        exact = [time.isoformat(), str(naive), f"{time:%Y%m%dT%H%M%S,%f%z}", micros // 1000]
        exact += [micros, micros * 1000 + 999, f"{micros // 10**6}.{micros % 10**6:06}"]
        assert {to_ms(form) for form in exact} == {micros // 1000}
        whole = [f"[{time:%d/%b/%Y:%H:%M:%S %z}]", format_datetime(time), micros // 10**6]
        whole += [f"{naive:%Y/%m/%d %H:%M:%S}", f"{naive:%Y-%m-%dT%H:%M:%SZ}"]
        assert {to_ms(form) for form in whole} == {micros // 10**6 * 1000}


@pytest.mark.parametrize(
    "text",
    [
        *("2026-01-02t03:04:05z", "2026-01-02T03:04:05.000000009Z", "2026-01-02T05:04:05+02"),
        *("2026-01-02 03:04:05 UTC", "2026-01-02 04:04:05 +0100 CET", " 2026-01-02T03:04:05Z "),
        *("2026-01-02T04:04:05+01:00[Europe/Paris]", "02/Jan/2026:03:04:05", "1.767323045E9"),
        *("Fri, 2 Jan 2026 03:04:05 GMT", "1.767323045e+18"),
    ],
)
def test_other_spellings_of_one_moment(text):
    assert to_ms(text) == MS


def test_a_time_may_stop_early():
    assert (to_ms("2026-01-02T03:04Z"), to_ms("2026-01-02")) == (MS - 5000, MS - 11_045_000)
    assert (to_ms("20260102"), to_ms("1970-01-01T00:00:00Z")) == (MS - 11_045_000, 0)


@pytest.mark.parametrize(
    "text",
    [
        *("", "-", "now", 0, 5, -1767323045, "1767323045s", "1e99", "9" * 400, "2026", "2026-01"),
        *("2026-02-29", "2100-02-29", "2026-13-01", "2026-01-02T25:00", "2026-01-02T03:60"),
        *("2026-01-02T24:30", "2026-01-02T03:04:05 IST", "2026-01-02 13:04:05 PM", "01/02/2026"),
        *(
            "1969-12-31T23:59:59Z",
            "2026-01-02T03:04:05+25:00",
            "02/Foo/2026:03:04:05",
            "2026-01-02T",
        ),
    ],
)
def test_what_is_no_time(text):
    assert to_ms(text) == NO_TIME


def test_a_record_without_a_readable_time_counts_and_is_reported():
    times = [MS, "2026-01-02T03:04:05Z", None, "", "soon", True, {}]
    batch = read_json([*({"q": "x", "t": t} for t in times), {"q": "x"}], time_field="t")
    assert (batch.total, batch.rows.times.tolist()) == (8, [MS, MS] + [NO_TIME] * 6)
    assert batch.notes == {Note.NO_TIME_FIELD: 3, Note.UNREADABLE_TIME: 3}


def test_items_and_lines_have_times_of_their_own():
    lines = b'{"q": "a", "t": %d}\n{"q": "b", "t": %d}' % (MS, MS + 1)
    items = [{"q": "c", "t": MS + 2}, {"q": "d", "t": MS + 3}]
    batch = read_json([lines, items], time_field="t")
    assert (batch.rows.times.tolist(), batch.skipped) == ([MS, MS + 1, MS + 2, MS + 3], 0)


@pytest.mark.parametrize(
    ("timestamp", "cause"),
    [(-1, "no Kafka timestamp"), (NOW_MS // 1000, "in seconds"), (NOW_MS * 1000, "microseconds")],
)
def test_a_useless_kafka_timestamp_is_reported_with_its_cause(timestamp, cause):
    records = [record(b"a", timestamp), record(b"b"), record(None, timestamp)]
    batch = read(records, windows=["5m"])
    assert (batch.total, batch.rows.times.tolist()) == (2, [NO_TIME, NOW_MS])
    (sentence,) = advice(batch.notes, 3, SketchSettings())
    assert sentence.startswith("1 record has")
    assert cause in sentence
    assert read(records).notes == {}
