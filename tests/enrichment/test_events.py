"""What an enriched event looks like, and the settings that make one."""

import itertools
import json
from datetime import UTC, datetime

import pytest

from estimators import Sketch
from streamproc.errors import SettingsError
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.settings import Settings, load_settings
from streamproc.status import Tally
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View
from tests.enrichment.partition import CARDS, NOW, OnePartition, settings_for
from tests.enrichment.reference import exact

ONE = {"n": {"sketch": "cards"}}
ZERO = b'"n":{"estimate":0,"lower":0,"upper":0}'


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (b'{"card":"c","x":1.10}', b'{"card":"c","x":1.10,"counts":{%s}}'),
        (b' { "card": "\\u00e9" }\n', b' { "card": "\\u00e9" ,"counts":{%s}}\n'),
        (b'{"card":"c","x":NaN}', b'{"card":"c","x":NaN,"counts":{%s}}'),
        (b'{"counts": {"m":1,"n":2}, "card":"c"}', b'{"counts": {"m":1,%s}, "card":"c"}'),
        (b'{"card":"c",}', b'{"card":"c","counts":{%s}}'),
        (b'{"counts":null,"card":"c"}', b'{"counts":{%s},"card":"c"}'),
    ],
)
def test_an_object_keeps_its_own_bytes(value, expected):
    assert OnePartition(settings_for({"cards": CARDS}, ONE)).write([value]).values == [
        expected % ZERO
    ]


@pytest.mark.parametrize(
    "value", [None, b"", b"}", b"\xff\0", b"[1]", b'{"a":1}{"a":2}', b'{"a":', b'{"counts":5}']
)
def test_any_other_value_is_unchanged_and_its_counts_are_in_a_header(value):
    theirs = [("trace", b"1"), ("trace", None)]
    ours = [("streamproc.source", b"old:0:0"), ("streamproc.counts", b'{"earlier":1}')]
    record = ConsumedRecord(0, 1234, 0, b"", value, ours + theirs)
    found = OnePartition(settings_for({"cards": CARDS}, ONE)).write([record])
    *kept, (name, counts), source = next(found.sourced("in", 0))
    assert (found.keys, found.values, found.timestamps) == ([b""], [value], [1234])
    assert (kept, name, source) == (theirs, "streamproc.counts", ("streamproc.source", b"in:0:0"))
    counts = json.loads(counts)
    assert (counts["earlier"], counts["n"]["estimate"]) == (1, None)
    assert "'cards'" in counts["n"]["error"]


def test_a_count_says_why_it_is_missing():
    sketch = CARDS | {"tokenizer": "words", "where": "ok"}
    events = [{"card": "a", "ok": 1}, {"card": "a", "ok": 0}, {"card": None, "ok": 1}]
    events += [{"ok": 1}, {"card": "a b", "ok": 1}, {}, {"card": "a", "ok": 1}]
    found = [c["n"] for c in OnePartition(settings_for({"cards": sketch}, ONE)).counts_of(events)]
    assert [count["estimate"] for count in found] == [0, None, None, None, None, None, 2]
    causes = ["leaves the record out", "no token", "no field 'card'", "each = true", "leaves"]
    for count, cause in zip(found[1:6], causes, strict=True):
        assert cause in count["error"]


def test_each_lists_the_tokens_as_of_before_the_record():
    sketch, add = CARDS | {"tokenizer": "words"}, {"n": {"sketch": "cards", "each": True}}
    found = OnePartition(settings_for({"cards": sketch}, add)).counts_of(
        [{"card": "to be to"}, {"card": "..."}, {"card": "To É"}]
    )
    assert [[(c["token"], c["upper"]) for c in counts["n"]] for counts in found] == [
        [("to", 0), ("be", 0), ("to", 0)],
        [],
        [("to", 2), ("é", 0)],
    ]


def test_where_and_key():
    settings = settings_for(
        {"cards": CARDS}, ONE, key="shop", where="counts.n.lower >= 1 and sum > 5"
    )
    events = [{"card": "a", "sum": 9, "shop": 7}] * 2 + [
        {"card": "a", "sum": 1},
        {"card": "a", "sum": 6},
    ]
    found = OnePartition(settings).write(events)
    assert (found.offsets, found.keys) == ([1, 3], [b"7", None])


@pytest.mark.parametrize("shipped", [False, True])
def test_where_key_and_keyed_by_read_the_fields_of_a_line(shipped):
    sketch = {"topics": ["in"], "parse": "logfmt", "field": "card", "tokenizer": "none"}
    sketch["parse_field"] = "log" if shipped else None
    where = "counts.n.lower >= 1 and sum > 5"
    settings = settings_for({"cards": sketch}, ONE, key="shop", keyed_by="card", where=where)
    lines = ["card=a sum=9 shop=7", "card=a sum=9 shop=8", "card=a sum=1", "card=a sum=6"]
    partition = OnePartition(settings)
    found = partition.write([{"log": line} if shipped else line.encode() for line in lines])
    assert (found.offsets, found.keys) == ([1, 3], [b"8", None])
    assert partition.enricher.local_sketches(8) == ["cards"]


def test_kafkas_parts_serve_an_enrichment_whatever_the_value():
    sketch = {"topics": ["in"], "source": "key", "tokenizer": "none"}
    where = "counts.n.lower >= 1 and $headers.kind == 'pay' and $topic == 'in'"
    settings = settings_for({"cards": sketch}, ONE, key="$headers.to", keyed_by="$key", where=where)
    events = [
        (b"x", b"pay"),
        (None, b"pay"),
        (b"\0\xff\0\0", b"pay"),
        (b"{}", b"pay"),
        (b"x", b"no"),
    ]
    records = [
        ConsumedRecord(n, 1, 0, b"a", value, [("kind", kind), ("to", b"k%d" % n)])
        for n, (value, kind) in enumerate(events)
    ]
    partition = OnePartition(settings)
    assert partition.write(records).keys == [b"k1", b"k2", b"k3"]
    assert partition.enricher.local_sketches(8) == ["cards"]
    assert partition.enricher.partition_keys(Records.of(records)).tolist() == [b"a"] * 5


def test_a_count_from_a_view_says_when_it_is_from():
    sketch, newest = Sketch(), int(NOW * 1000) - 600_000
    sketch.update(["a"] * 3)
    as_of = datetime.fromtimestamp(NOW, UTC)
    views = {ViewKey("cards"): View(sketch, as_of=as_of, newest=newest, lag=9, tally=Tally(3))}
    partition = OnePartition(settings_for({"cards": CARDS | {"topics": ["all"]}}, ONE), views=views)
    for delay, flags in (-61_000, {"ahead": True}), (0, {}), (61_000, {"behind": True}):
        ((count,),) = (c.values() for c in partition.counts_of([{"card": "a"}], newest + delay))
        assert datetime.fromisoformat(count.pop("as_of")) == as_of
        assert count == exact(3) | flags


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"to": "in"}, "loop, in -> in"),
        ({"to": "streamproc.queries"}, "own topics"),
        ({"to": None}, "needs `to`"),
        ({"add": {}}, "1 to 64 counts"),
        ({"add": {"n": {"sketch": "card"}}}, "did you mean 'cards'"),
        ({"add": {"n": {"sketch": "cards", "window": "1h"}}}, "not among the sketch's windows"),
        ({"add": {'a"b': {"sketch": "cards"}}}, "a count's name"),
        ({"where": "counts.n >= 5"}, "counts.n.lower"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(SettingsError, match=words):
        settings_for({"cards": CARDS}, **{"add": ONE} | changes)


def test_a_longer_loop_is_refused_and_no_pattern_matches_an_output():
    def chain(*topics):
        steps = {a: {"topic": a, "to": b, "add": ONE} for a, b in itertools.pairwise(topics)}
        return Settings(sketches={"cards": {"topic_pattern": ".*"}}, enrichments=steps)

    assert [bool(chain("a", "b", "c").sketches_on(topic)) for topic in "abcd"] == [1, 0, 0, 1]
    with pytest.raises(SettingsError, match="make a loop"):
        chain("a", "b", "c", "a")


def test_variables_give_enrichments(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    table = {"Pay": {"topic": "in", "to": "out", "add": {"n": {"sketch": "tokens"}}}}
    monkeypatch.setenv("STREAMPROC_ENRICHMENTS", json.dumps(table))
    monkeypatch.setenv("STREAMPROC_ENRICHMENTS__PAY__TO", "other")
    monkeypatch.setenv("STREAMPROC_ENRICHMENTS__PAY__ADD", '{"m": {"sketch": "tokens"}}')
    found = load_settings().enrichments["Pay"]
    assert (found.to, list(found.add)) == ("other", ["n", "m"])
