"""where, several fields, groups and once_per_record."""

import random
from collections import Counter

import numpy as np
import pytest

from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import RecordReader
from streamproc.records.notes import Note, advice
from streamproc.settings import SketchSettings
from tests.records import documents
from tests.records.reading import counted, counts, read, read_json, record, refusal

VISIT = {
    "q": "x",
    "http": {"status": "503", "method": "GET"},
    "path": "/Api/é",
    "ms": 0.1,
    "id": 2**63 + 1,
    "version": "1.10",
    "cached": False,
    "user": None,
    "tags": ["a", "bc"],
    "items": [{"n": 1}, {"n": 5}],
    "user-agent": " Bot ",
    "µs": 3,
}


@pytest.mark.parametrize(
    "where",
    [
        *("http.status >= 500", "500 <= http.status < 600", "http.status == 503.0", "ms == 0.1"),
        *("http.status < '1000'", "ms == '0.10'", "version != '1.1'", "version == 1.1", "ms > -1"),
        *(f"id == {2**63 + 1}", f"id != {2**63}", "http.method in ['GET', 'PUT']", "path > '/A'"),
        *("user is None", "user.name == null", "absent == None", "absent not in ('a', 1)"),
        *("not absent > 1", "not absent <= 1", "cached == false", "cached != 0", "not cached"),
        *("'Api' in path", "contains(path, 'é')", "path.startswith(('/x', '/A'))", "tags"),
        *("endswith(path, 'é')", "path.upper() == '/API/É'", "lower(path).startswith('/api')"),
        *(
            "len(path) == 6",
            "len(tags) == 2",
            "'bc' in tags",
            "'b' not in tags",
            "'method' in http",
        ),
        *("items.n > 4", "items[0].n == 1", "http['method'] == 'GET'", "µs < items[1].n"),
        *("field('user-agent').strip() == 'Bot'", "cached or\n(ms and q)", "q == q", "q in q"),
    ],
)
def test_a_condition_and_its_opposite(where):
    assert counted(read_json([VISIT], where=where)) == {"x": 1}
    batch = read_json([VISIT], where=f"not ({where})")
    assert (batch.total, batch.filtered, batch.skipped, batch.rejected) == (0, 1, 0, [])


def random_condition(rng, depth=0):
    if depth < 3 and rng.random() < 0.6:
        a, b = random_condition(rng, depth + 1), random_condition(rng, depth + 1)
        return rng.choice([f"({a} and {b})", f"{a} or {b}", f"not {a}"])
    sign, n = rng.choice(["<", "<=", "==", "!=", ">", ">="]), rng.choice([-1, 0, 2, 2.5])
    s = repr(rng.choice(["", "a", "ab", "é"]))
    return rng.choice(
        [
            *(f"n {sign} {n}", f"{n} {sign} n", f"n {sign} m", f"0 <= n {sign} {n}", "n", "s"),
            *(f"s {sign} {s}", f"{s} {sign} s", f"{s} in s", f"s not in ({s}, 'b')"),
            *(f"s.lower().endswith({s})", f"s.startswith({s})", f"len(s) {sign} {n}"),
        ]
    )


def test_conditions_on_values_of_one_type_mean_what_they_do_in_python():
    rng = random.Random(0)
    rows = [
        {"n": n, "m": 2, "s": s} for n in (-1, 0, 2, 2.5, 3) for s in ("", "a", "aB", "b", "Éé")
    ]
    for _ in range(150):
        where = random_condition(rng)
        batch = read_json([row | {"q": "x"} for row in rows], where=where)
        expected = [i for i, row in enumerate(rows) if eval(where, {}, row)]
        assert batch.rows.owners.tolist() == expected, where


def test_a_record_that_fails_the_condition_is_no_dead_letter_whatever_it_lacks():
    batch = read_json([{"kind": "ping"}, {"kind": "ping", "q": {}}, 7], where="kind == 'view'")
    assert (batch.filtered, batch.rejected, batch.notes) == (3, [], {Note.NO_WHERE_FIELD: 1})


def test_a_misspelt_path_in_the_condition_gets_advice():
    batch = read_json([VISIT] * 3, where="status >= 500")
    assert "check its paths" in advice(batch.notes, 3, SketchSettings())[0]


def test_a_condition_picks_among_items_but_sees_a_plain_list_whole():
    order = {"r": [{"q": "tea", "n": 1}, {"q": "pot", "n": 5}], "tags": ["tea", "teapot", "x"]}
    batch = read_json([order], field="r.q", where="r.n > 1")
    assert (counted(batch), batch.filtered) == ({"pot": 1}, 0)
    assert len(counted(read_json([order], field="tags", where="'tea' in tags"))) == 3


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"a": "GET", "b": "/x"}, {"GET /x": 1}),
        ({"a": 404, "b": True}, {"404 true": 1}),
        ({"a": None, "b": "/x"}, {"/x": 1}),
        ({"a": "", "b": None}, {}),
        ({"a": "u", "b": ["x", "y"]}, {"u x": 1, "u y": 1}),
        ({"a": [1, 2], "b": ["x", "y"]}, {"1 x": 1, "1 y": 1, "2 x": 1, "2 y": 1}),
        ([{"a": 1, "b": "x"}, {"a": 2, "b": "y"}], {"1 x": 1, "2 y": 1}),
    ],
)
def test_several_fields_are_joined_by_a_space(document, expected):
    assert counted(read_json([document], field=["a", "b"])) == expected


@pytest.mark.parametrize(
    ("document", "options"),
    [
        ({"a": [1] * 5000, "b": [2] * 5000}, {"field": ["a", "b"]}),
        ({"a": [1] * 5000, "b": "x" * 50_000}, {"field": ["a", "b"]}),
        ({"r": [{"q": 1}] * 5000, "b": [0] * 5000}, {"field": "r.q", "where": "r.q in b"}),
    ],
)
def test_lists_that_multiply_are_refused(document, options):
    assert refusal(read_json([document], **options)).startswith("TooManyItems")


def by_group(batch):
    tokens, names, sizes = batch.rows.grouped()
    owners = np.repeat(names.tolist(), sizes)
    return {name.decode(): counts(tokens.take(owners == name)) for name in names.tolist()}


def test_each_record_counts_in_its_groups_and_once_in_the_whole():
    groups = ["a", 7, True, ["a", "b", "a"], None, "", []]
    batch = read_json([*({"q": "x", "g": g} for g in groups), {"q": "x"}], group_by="g")
    assert by_group(batch) == {"a": {"x": 2}, "7": {"x": 1}, "true": {"x": 1}, "b": {"x": 1}}
    assert (counted(batch), batch.notes) == ({"x": 8}, {Note.NO_GROUP: 4})


def test_items_have_groups_of_their_own():
    items = [{"q": "x", "g": "a"}, {"q": "y", "g": "b"}, {"q": "z", "g": "a"}]
    batch = read_json([{"r": items}], field="r.q", group_by="r.g")
    assert (by_group(batch), batch.skipped) == ({"a": {"x": 1, "z": 1}, "b": {"y": 1}}, 0)


@pytest.mark.parametrize("group", ["g" * 1025, [*range(65)], {"id": 1}])
def test_an_impossible_group_is_refused(group):
    assert "set group_by" in refusal(read_json([{"q": "x", "g": group}], group_by="g"))


def test_once_per_record_gives_document_frequency():
    rng = random.Random(0)
    texts = [[f"w{rng.randrange(60)}" for _ in range(rng.randrange(1, 90))] for _ in range(200)]
    expected = Counter(word for text in texts for word in set(text))
    plain = read([" ".join(text).encode() for text in texts] + [None], once_per_record=True)
    listed = read_json([{"q": text} for text in texts], once_per_record=True)
    assert (
        (counted(plain), len(plain.rows)) == (counted(listed), len(listed.rows)) == (expected, 200)
    )


def test_only_distinct_tokens_take_room():
    assert counted(read([b"a a a b"], room=2, once_per_record=True)) == {"a": 1, "b": 1}


def test_a_record_of_stop_words_alone_is_still_a_record():
    batch = read([b"The whale", b"the"], tokenizer="words", stop_words=["THE"])
    assert (counted(batch), len(batch.rows)) == ({"whale": 1}, 2)


def test_a_pattern_applies_to_the_selected_field():
    assert counted(read_json([{"q": "a #b #c"}], pattern=r"#(\w+)")) == {"b": 1, "c": 1}


def test_a_query_in_a_script_without_spaces_gets_a_warning_under_words():
    reader = RecordReader(SketchSettings(tokenizer="words"))
    assert "multilingual" in reader.warning("北京")
    assert reader.warning("Paris") is None


def test_an_extractor_keeps_the_condition_the_group_and_the_time():
    values = [{"g": "a", "t": 1767323045, "n": n} for n in (0, 1)]
    options = {"where": "n", "group_by": "g", "time_field": "t", "extractor": lambda _: "x"}
    batch = read([*values, b"{", None], format="json", **options)
    assert (by_group(batch), batch.rows.times.tolist()) == ({"a": {"x": 1}}, [1767323045000])
    assert (batch.filtered, batch.skipped, batch.rejected[0].kind) == (1, 1, "InvalidJson")


def test_the_registry_format_needs_a_registry_only_to_read():
    reader = RecordReader(SketchSettings(format="registry"))
    assert reader.normalise("a") == b"a"
    with pytest.raises(SettingsError, match="set schema_registry"):
        reader.prepare()


def test_rows_split_by_key_in_their_order():
    rows = read([b"a b", b"c", b" ", b"d e", b"f"]).rows
    parts = {key: part.tokens.tolist() for key, part in rows.split(np.array([5, 2, 9, 5, 2]))}
    assert parts == {2: [b"c", b"f"], 5: [b"a", b"b", b"d", b"e"], 9: []}
    assert [*read([]).rows.split(np.array([], np.int64))] == []


def outcome(reader, fetches, room):
    found, first = {"rows": [], "tokens": [], "rejected": [], "tally": Counter()}, 0
    for fetch in fetches:
        batch = reader.read(fetch, room)
        rows = batch.rows
        groups = (rows.groups or Tokens.of([b""] * len(rows))).tolist()
        weights = np.broadcast_to(rows.tokens.weights, len(rows.tokens))
        found["rows"] += zip(rows.owners + first, rows.sizes, rows.times, groups, strict=True)
        found["tokens"] += zip(rows.tokens.tolist(), weights, strict=True)
        found["rejected"] += [r._replace(index=r.index + first) for r in batch.rejected]
        found["tally"] += {"skipped": batch.skipped, "filtered": batch.filtered, **batch.notes}
        room, first = room - batch.total, first + len(fetch)
    return found


@pytest.mark.slow
def test_nothing_depends_on_how_records_are_cut_into_fetches():
    rng = random.Random(1)
    for _ in range(25):
        extras = {"once_per_record": rng.random() < 0.5, "ngrams": rng.choice([1, 1, 2])}
        reader = RecordReader(documents.settings(rng).replace(**extras))
        values = [documents.valid_record(rng) for _ in range(30)]
        values += [None, *(documents.damaged(rng, value) for value in values[:9])]
        records, room = [*map(record, rng.sample(values, 40))], rng.choice([9, 2**50])
        assert outcome(reader, [records], room) == outcome(reader, [[r] for r in records], room)
