"""Values whose meaning differs from their text: truths, times, numbers and stray codes."""

import base64
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from streamproc.errors import SettingsError
from streamproc.records import RecordReader
from streamproc.records.notes import NO_TIME, advice
from streamproc.settings import SketchSettings
from streamproc.settings.condition_parser import canonical
from tests.records.reading import counted, read, read_json, record, refusal


def ms(*parts, zone=UTC, fold=0):
    return round(datetime(*parts, tzinfo=zone, fold=fold).timestamp() * 1000)


@pytest.mark.parametrize(
    ("where", "kept", "left"),
    [
        ("v", ["true", "yes", "1", "0.5", "norway"], ["false", "FALSE", "No", "0", "0.00", "f"]),
        ("v == True", [True, "true", "Y"], ["false", "maybe", None]),
        ("v == 'false'", [False, "false"], [True, "no"]),
        ("v >= '2015-06-01'", ["2015/06/01 00:10", "Jul 4 2015", 1433116800], ["2015/01/09", "-"]),
        ("v >= '2015-06-01'", ["25/12/2015", "2015-07", [2015, 6, 2]], ["01.02.2015", "n/a"]),
        ("v < '1960-01-01'", ["1959/12/31", "Mar 3 1901"], ["1960/01/02"]),
        ("v > '2026-05-05T10:00Z'", ["2026-05-05T06:01-04:00"], ["2026-05-05T11:59+02:00"]),
        ("v > '2026-05-05T10:00:00Z'", ["2026-05-05T10:00:00.0004Z"], ["2026-05-05T10:00:00.000Z"]),
        ("v == '2026-05-05'", ["2026/05/05", "2026-05-05T02:00+02:00"], ["2026-05-06"]),
        ("v >= '2026'", ["2026-01-01"], ["2025-12-31"]),
        (
            "v > 500",
            ["2,310", "1.204.000", "9 000", "1'200.5", "1,00,000"],
            ["499", "0,75", "1.040"],
        ),
        ("v >= '09:30'", ["10:00:00", "9:30", "1:15 PM"], ["9:05", "12:40 am", "09:29:59.9"]),
        ("v == 502", ["502, 200", "- : 502"], ["200, 200"]),
        ("400 <= v < 500", [[200, 404], 451], [[200, 503], []]),
        (
            "any(a.k == 'x' and a.n > 5 for a in v)",
            [[{"k": "x", "n": 6}]],
            [[{"k": "x"}, {"n": 9}]],
        ),
        ("all(n > 1 for n in v if n != 0)", [[2, 0], []], [[2, 1]]),
        ("any(t == q for a in v for t in a.tags)", [[{"tags": ["kept"]}]], [[{"tags": ["y"]}], 5]),
        (
            "v in subnet('10.8.0.0/14')",
            ["10.11.255.1", "::ffff:10.8.0.1"],
            ["10.12.0.0", "10.8", 7],
        ),
        ("v not in (subnet('::1'), subnet('fc00::/7'))", ["::2", "x"], ["FD00::5", "0::1"]),
    ],
)
def test_where_keeps_the_records_that_were_meant(where, kept, left):
    records = [{"q": "kept", "v": v} for v in kept] + [{"q": "left", "v": v} for v in left]
    for few in (False, True):
        reader = RecordReader(SketchSettings(format="json", field="q", where=where), few=few)
        assert counted(reader.read(map(record, records))) == {"kept": len(kept)}


def test_a_date_whose_day_and_month_could_be_swapped_is_refused_only_where_that_matters():
    dated = [{"q": "x", "v": "02/11/2015"}]
    assert counted(read_json(dated, where="v >= '2015-01-01'")) == {"x": 1}
    assert "'02/11/2015'" in refusal(read_json(dated, where="v >= '2015-06-01'"))


def test_where_reads_local_times_in_the_sketchs_zone():
    records = [{"q": q, "v": v} for q, v in (("a", "2026-05-05 09:10"), ("b", "2026-05-04T23:50Z"))]
    batch = read_json(records, where="v > '2026-05-05 09:00'", time_zone="Asia/Tokyo")
    assert counted(batch) == {"a": 1}


def test_any_cannot_multiply_two_long_lists():
    long = {"q": "x", "a": list(range(20_000)), "b": list(range(-20_000, 0))}
    assert refusal(read_json([long], where="any(x in b for x in a)")).startswith("TooManyItems")


def test_released_conditions_keep_their_stored_form_and_a_false_subnet_gets_a_warning(caplog):
    assert canonical("200 <= s < 300") == "(200 <= s) and (s < 300)"
    sketch = SketchSettings(format="json", where="ip in '172.16.0.0/12'")
    assert sketch.definition["where"] == "ip in '172.16.0.0/12'"
    RecordReader(sketch).prepare()
    assert "subnet('172.16.0.0/12')" in caplog.text
    assert "tests no subnet" in advice({}, 0, sketch)[0]
    with pytest.raises(SettingsError, match="a subnet is text such as"):
        sketch.replace(where="ip in subnet('172.16/12')")


MAY = ms(2026, 5, 5, 9, 30, 7)
MAY_5 = {"year": 2026, "month": 5, "day": 5}
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    "time",
    [
        *("20260505093007", 20260505093007, "20260505093007000", "20260505113007+0200"),
        *("2026-05-05T11:30:07[Europe/Berlin]", "2026-05-05 05:30:07 America/New_York"),
        *("May  5 09:30:07", "Tue May  5 09:30:07 2026", "Tue May 05 11:30:07 CEST 2026"),
        *("[Tue May 05 09:30:07.000 2026]", "Tue May 05 11:30:07 +0200 2026", "5.5.2026 9:30:07"),
        *("Tue May 05 2026 11:30:07 GMT+0200 (Central European Summer Time)",),
        *("2026-05-05 02:30:07 PDT", "2026-05-05 11:30:07 (CEST)", "May 5, 2026, 9:30:07 AM"),
        *([2026, 5, 5, 9, 30, 7], {"epochSecond": MAY // 1000, "nano": 0}, {"$date": MAY}),
        *("2026-05-05 11:30:07 (UTC+02:00)", "2026-05-05T04:30:07[-05:00]", "5/5/2026 9:30:07 AM"),
        [2026, 5, 5, 11, 30, 7, "+02:00"],
        {
            "dateTime": {"date": MAY_5, "time": {"hour": 6, "second": 7}},
            "offset": {"totalSeconds": -12600},
        },
        MAY_5 | {"hour": 11, "minute": 30, "second": 7, "zone": {"id": "Europe/Berlin"}},
        {"year": 2026, "month": "MAY", "monthValue": 5, "dayOfMonth": 5, "hour": 9, "minute": 30}
        | {"second": 7},
        {
            "date": {"year": 2026, "month": 5, "day": 5},
            "time": {"hour": 9, "minute": 30, "second": 7},
        },
    ],
    ids=str,
)
def test_spellings_of_one_time(time):
    batch = read_json([record({"q": "x", "t": time}, MAY + 900)], time_field="t")
    assert batch.rows.times.tolist() == [MAY]


@pytest.mark.parametrize(
    ("time", "zone", "written", "expected"),
    [
        ("Dec 31 23:59:58", None, ms(2027, 1, 1), ms(2026, 12, 31, 23, 59, 58)),
        ("Jan  1 00:00:01", None, ms(2026, 12, 31, 23, 59), ms(2027, 1, 1, 0, 0, 1)),
        ("Feb 29 12:00:00", None, ms(2026, 6, 1), ms(2024, 2, 29, 12)),
        ("2026-05-05 15:00:07 IST", "Asia/Kolkata", MAY, MAY),
        ("2026-05-05 17:30:07 CST", "Asia/Shanghai", MAY, MAY),
        ("2026-05-05 15:00:07 IST", None, MAY, NO_TIME),
        ("2026-05-05T09:30:07[Mars/Olympus]", None, MAY, NO_TIME),
        ("2026-05-05T09:30:07Z", "Asia/Tokyo", MAY, MAY),
        ("9999-12-31 23:59:59", "UTC", MAY, ms(9999, 12, 31, 23, 59, 59)),
        *(
            (text, "Europe/Berlin", when + 50, when)
            for text in ("2026-10-25 02:40:00", "Oct 25 02:40:00")
            for when in (ms(2026, 10, 25, 2, 40, zone=BERLIN, fold=fold) for fold in (0, 1))
        ),
        ("2026-03-29 03:00:00", "Europe/Berlin", MAY, ms(2026, 3, 29, 1)),
        ("2026-03-29 01:59:00", "Europe/Berlin", MAY, ms(2026, 3, 29, 0, 59)),
    ],
)
def test_the_zone_and_kafkas_timestamp_settle_what_a_time_leaves_open(
    time, zone, written, expected
):
    batch = read_json([record({"q": "x", "t": time}, written)], time_field="t", time_zone=zone)
    assert batch.rows.times.tolist() == [expected]


@pytest.mark.parametrize(
    ("weight", "scale", "expected"),
    [
        ("0.120, 0.030 : 0.001", 1000, 151),
        ("-, 512", None, 512),
        ("-, -", None, 0),
        ("12,500", None, 12_500),
        ("1.250.000", None, 1_250_000),
        ("2,75", 100, 275),
        ("3.000", 1000, 3000),
        ({"scale": 1, "value": base64.b64encode(b"\x01\x2c").decode()}, None, 30),
    ],
)
def test_spellings_of_a_weight(weight, scale, expected):
    assert (
        read_json([{"q": "x", "n": weight}], count_field="n", count_scale=scale).total == expected
    )


@pytest.mark.parametrize(("weight", "scale"), [("42.000", None), ("1,250", 100), ("AZo=", None)])
def test_an_ambiguous_weight_is_refused_by_name(weight, scale):
    problem = refusal(read_json([{"q": "x", "n": weight}], count_field="n", count_scale=scale))
    assert repr(weight) in problem
    assert "thousand" in problem or "decimal.format" in problem


def test_connects_decimals_take_their_scale_from_the_schema():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    schema = {"fields": [{"field": "after", "fields": [{"field": "kg", **decimal}]}]}
    grams = [2500, 90, int.from_bytes(base64.b64decode("AB12"))]
    spelled = [base64.b64encode(n.to_bytes(3)).decode() for n in grams]
    records = [{"schema": schema, "payload": {"q": "x", "after": {"kg": kg}}} for kg in spelled]
    options = {"count_field": "payload.after.kg", "count_scale": 1000, "field": "payload.q"}
    assert read_json(records, **options).total == sum(grams)
    assert read_json(records, field="payload.q", where="payload.after.kg > 1").total == 2
    assert "0.09" in counted(read_json(records, field="payload.after.kg", tokenizer="number"))


def test_range_tokenizers_read_what_logs_and_tables_write():
    texts = ["7", "0.004, - : 0.012", "-", "1,234,567", "2,5", "1,040", "7, x", "8"]
    batch = read_json([{"q": text} for text in texts], tokenizer="number")
    assert batch.rows.tokens.tolist() == [b"7", b"0.004", b"0.012", b"1234567", b"2.5", b"8"]
    assert (batch.rows.sizes.tolist(), [r.index for r in batch.rejected]) == (
        [1, 2, 0, 1, 1, 1],
        [5, 6],
    )
    upstreams = read_json([{"q": "10.0.0.1:80, [::1]:80"}], tokenizer="address")
    assert counted(upstreams) == {"10.0.0.1": 1, "::1": 1}


def test_one_of_several_fields_may_be_left_out_and_a_misspelt_one_gets_advice():
    batch = read_json([{"a": "x", "b": "y"}, {"a": "x"}, {"b": "y"}], field=["a", "b"])
    assert counted(batch) == {"x y": 1, "x": 1, "y": 1}
    sketch = SketchSettings(format="json", field=["a", "b"])
    assert (advice(batch.notes, 3, sketch), len(advice(batch.notes, 2, sketch))) == ([], 1)
    assert refusal(read_json([{"c": 1}], field=["a", "b"])).startswith("MissingField")


@pytest.mark.parametrize(
    ("step", "tokenizer", "text", "expected"),
    [
        (
            "ansi",
            "words",
            "\x1b[1;33mWARN\x1b[m \x1b]8;;http://a\x07link\x1b(B",
            {"warn": 1, "link": 1},
        ),
        ("strip", "none", "\xa0New York\r\n", {"New York": 1}),
        ("turkish", "words", "İZMİR izmir ISPARTA", {"izmir": 2, "\u0131sparta": 1}),
    ],
)
def test_normalize_mends_records_and_queries_and_is_advised(step, tokenizer, text, expected):
    sketch = SketchSettings(tokenizer=tokenizer, normalize=[step])
    batch = RecordReader(sketch).read([record(text.encode())])
    assert (counted(batch), batch.notes) == (expected, {})
    query = text if step == "strip" else text.split()[0]
    assert RecordReader(sketch).normalise(query).decode() == next(iter(expected))
    (sentence,) = advice(read([text.encode()], tokenizer=tokenizer).notes, 1, SketchSettings())
    assert sentence.endswith(f'set normalize = ["{step}"].')
