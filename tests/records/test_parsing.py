"""Fields from the lines of logs, and from Kafka's own parts of a record."""

import csv
import io
import json
import random
import re

import pytest

from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import RecordReader
from streamproc.records.columns import ConsumedRecord
from streamproc.records.formats import FORMATS
from streamproc.records.parsers import PARSERS, parser_of
from streamproc.settings import SketchSettings, parsing
from streamproc.settings.sketch import RecordFormat
from tests.records import documents, lines
from tests.records.lines import ACCESS
from tests.records.reading import NOW_MS, counted, read, refusal


def fields(parse, line, **options):
    (found,) = parser_of(SketchSettings(parse=parse, **options), []).documents(line)
    return {name: value for name, value in found.items() if value is not None}


def test_the_settings_list_what_the_registries_hold():
    assert set(RecordFormat.__args__) == set(FORMATS)
    assert set(parsing.PARSERS) == set(PARSERS)
    for parse in ("combined", "syslog"):
        (found,) = parser_of(SketchSettings(parse=parse), []).documents(lines.SAMPLES[parse][1])
        assert set(found) == set(parsing.fields(parse, None))


def test_every_setting_that_names_a_path_works_on_an_access_log():
    other = ACCESS.replace(b"404 153", b"200 9")
    batch = read(
        [ACCESS, other, ACCESS + b"\r\n" + ACCESS + b"\n", b"", b" \n"],
        parse="combined",
        field=["method", "path"],
        tokenizer="none",
        where="status >= 400 and client in subnet('192.0.2.0/28') and referrer == '-'",
        count_field="bytes",
        group_by="user",
        time_field="time",
    )
    assert (counted(batch), batch.filtered, batch.skipped) == ({"GET /shop?id=4": 459}, 1, 2)
    assert (batch.rows.groups.tolist(), set(batch.rows.times)) == ([b"ada"] * 3, {1777966200000})


def test_without_a_field_the_line_itself_is_counted():
    assert counted(read([ACCESS + b"\n"], parse="combined", tokenizer="none")) == {
        ACCESS.decode(): 1
    }


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b'h id bo [t] "GET /a b HTTP/1.0" 200 -', {"user": "bo", "path": "/a b", "bytes": None}),
        (b'h - a [b [t] "GET /" 200 1 "-" "x \\"y\\""', {"user": "a [b", "agent": 'x "y"'}),
        (b'h - - [t] "" 400 0 "-" "-" "10.0.0.1"', {"status": "400", "method": None}),
        (b'h - - [t] "\\x05\\x01" 400 0 0.003', {"request": "\x05\x01", "path": None}),
    ],
)
def test_unusual_access_lines(line, expected):
    assert {name: fields("combined", line).get(name) for name in expected} == expected


def test_syslog_in_both_standards_and_in_files():
    assert fields("syslog", lines.SAMPLES["syslog"][1]) == {
        **{"priority": "38", "facility": "4", "severity": "6", "level": "info"},
        **{"time": "May  5 09:30:00", "host": "gate", "app": "sshd", "pid": "811"},
        "message": "Failed password",
    }
    newer = fields("syslog", lines.SAMPLES["syslog"][2])
    assert (newer["data"], newer["message"]) == ({"m@1": {"k": "a]b"}, "n": {}}, "paid")
    assert (newer["level"], newer["msgid"], "pid" in newer) == ("notice", "ID7", False)
    assert fields("syslog", lines.SAMPLES["syslog"][3])["message"] == "up\n  more"
    assert fields("syslog", b"<13>May 15 09:30:00 cron[5]: ran")["app"] == "cron"
    assert fields("syslog", b"May 15 09:30:00 ::1 last one repeated")["host"] == "::1"


def test_logfmt():
    found = fields("logfmt", rb'a=1 b="x \"y\"\n\u00e9" c= on url=/p?q=1 a=2')
    assert found == {"a": "2", "b": 'x "y"\né', "c": "", "on": True, "url": "/p?q=1"}


def test_csv_reads_what_pythons_module_writes():
    rng, names = random.Random(0), ["a", "b c", "d.e"]
    for _ in range(200):
        row = ["".join(rng.choices('xé,"\n ', k=rng.randrange(5))).strip() for _ in names]
        csv.writer(text := io.StringIO()).writerow(row)
        assert list(fields("csv", text.getvalue().encode(), columns=names).values()) == row
    batch = read([b"A,b c,d.e", b"1,2,3"], parse="csv", columns=names, field="d.e")
    assert (counted(batch), batch.skipped) == ({"3": 1}, 1)


def test_a_pattern_finds_the_groups_that_pythons_does():
    rng, pattern = random.Random(0), lines.REGEX.replace("?<job.id>", "?P<job>")
    parser, matched = parser_of(SketchSettings(parse=pattern), []), 0
    for _ in range(500):
        line = lines.damaged(rng, rng.choice(lines.SAMPLES[lines.REGEX][1:]))
        text = line.decode(errors="replace")
        if not re.search("[\n\r\ufffd]", text) and (found := re.search(pattern, text)):
            assert parser.documents(line) == [found.groupdict()]
            matched += 1
    assert matched > 200


@pytest.mark.parametrize(
    ("options", "line", "place"),
    [
        ({"parse": "combined"}, ACCESS.replace(b" 404 ", b" lost "), "at character 72, 'lost 153"),
        ({"parse": "combined"}, ACCESS[:-3], "at character 87, where it ends"),
        ({"parse": "combined"}, b"shop:80 " + ACCESS, "at character 21, 'ada"),
        ({"parse": "combined"}, b'{"log":"x"}', "name that field as parse_field"),
        ({"parse": "syslog"}, b"<999>1 - - - - - -", "at character 4, '9>"),
        ({"parse": "logfmt"}, b'a=1 b="open', "at character 5, 'b=\"open'"),
        ({"parse": "csv", "columns": "a,b"}, b"1,2,3", "at character 4, ',3'"),
        ({"parse": r"^id=(?P<id>\d+);"}, b"id=12x", "at character 6, 'x'"),
    ],
)
def test_a_line_that_does_not_fit_says_where(options, line, place):
    problem = refusal(read([line], **options))
    assert problem.startswith("InvalidLine: ")
    assert place in problem


def test_a_wrong_byte_matters_only_in_a_field_that_is_read():
    line = ACCESS.replace(b"Lynx", b"\\xFF\xfe")
    assert counted(read([line], parse="combined", field="status")) == {"404": 1}
    assert refusal(read([line], parse="combined", field="agent")).startswith("InvalidUtf8")


def test_the_line_in_a_shippers_record_adds_its_fields_and_wins():
    shipped = {"log": ACCESS.decode() + "\n", "status": "running", "pod": {"name": "web-1"}}
    options = {"parse": "combined", "parse_field": "log", "field": ["pod.name", "status"]}
    assert counted(read([shipped], **options, tokenizer="none")) == {"web-1 404": 1}
    assert refusal(read([{"message": "x"}], **options)).startswith("MissingField")
    assert read([{"log": None}], **options).skipped == 1


@pytest.mark.parametrize(
    ("options", "value", "expected"),
    [
        ({"field": "$key"}, b"any text", "k1"),
        ({"where": "$headers['x-kind'] == 'b' and $topic == 'orders'"}, b"text", "text"),
        ({"format": "int32", "where": "$key.startswith('k')"}, b"\0\0\0\7", "7"),
        ({"format": "json", "field": ["$topic", "$headers.x-kind"]}, b"{}", "orders b"),
        ({"format": "json", "field": "$key"}, b'{"$key": "own"}', "own"),
        ({"parse": "logfmt", "field": ["a", "$headers.doc.id"]}, b"a=1", "1 5"),
    ],
)
def test_kafkas_key_topic_and_headers_are_fields(options, value, expected):
    headers = [("x-kind", b"a"), ("x-kind", b"b"), ("doc", json.dumps({"id": 5}).encode())]
    reader = RecordReader(SketchSettings(**options, tokenizer="none"))
    batch = reader.read([ConsumedRecord(0, NOW_MS, 0, b"k1", value, headers)], topic="orders")
    assert counted(batch) == {expected: 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parse": "nginx"}, "one of 'combined'"),
        ({"parse": "(?P<a>"}, "no regular expression"),
        ({"parse": "csv"}, "go together"),
        ({"parse": "csv", "columns": ["a", "a"]}, "all differ"),
        ({"parse": "combined", "field": "referer"}, "did you mean 'referrer'"),
        ({"parse": "combined", "format": "json"}, "add parse_field"),
        ({"parse_field": "log"}, "needs parse"),
        ({"where": "status > 1"}, "add parse"),
        ({"time_zone": "europe/berlin"}, "Europe/Berlin"),
    ],
)
def test_wrong_settings_name_the_remedy(options, message):
    with pytest.raises(SettingsError, match=message):
        SketchSettings(**options)


@pytest.mark.parametrize("embedded", [False, True])
@pytest.mark.parametrize("parse", lines.SAMPLES, ids=lambda parse: parse[:8])
def test_columns_and_python_agree_on_whole_and_damaged_lines(parse, embedded):
    rng = random.Random(0)
    records = [lines.damaged(rng, rng.choice(lines.SAMPLES[parse][1:])) for _ in range(80)]
    records = [lines.shipped(rng, line) for line in records] if embedded else records
    for _ in range(6):
        documents.check_both_ways(lines.settings(rng, parse, embedded), Tokens.of(records))


@pytest.mark.parametrize("parse", lines.SAMPLES, ids=lambda parse: parse[:8])
def test_an_ordinary_line_needs_no_python(parse):
    paths, line, *_ = lines.SAMPLES[parse]
    line = {"csv": b"7,Oslo,3", "logfmt": b'level=warn msg="a b"'}.get(parse, line)
    sketch = SketchSettings(parse=parse, columns=paths if parse == "csv" else None)
    assert not parser_of(sketch, paths[:4]).columns(Tokens.of([line + b"\n"]))[1].any()
