import json
import random
import tracemalloc

import pytest

from streamproc.errors import InputError
from streamproc.files import layouts
from streamproc.files.counting import tally_files
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from tests.files.feeding import records_for

DOCUMENTS = [{"a": {"b": b}} for b in ("null", 7, ["x ]", None, '"}'], None, "é")]
LINES = "".join(json.dumps(document) + "\n" for document in DOCUMENTS)
WEIGHTED = SketchSettings(format="json", field="a.b", count_field="n", width=1024)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.jsonl"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def texts(path, field="a.b"):
    return [record.decode() for record in Reader(field=field).records(path, "none")]


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        f"\n```json\n{LINES}\n```",
        json.dumps(DOCUMENTS),
        json.dumps(DOCUMENTS, indent=2),
        json.dumps(DOCUMENTS, indent=0),
        "[" + ",\n".join(map(json.dumps, DOCUMENTS)) + "]",
        "[ " + "\n, ".join(json.dumps(document, indent=2) for document in DOCUMENTS) + " ]",
        "".join(map(json.dumps, DOCUMENTS)),
        LINES.replace("\n", ",\n"),
        "".join(f"\x1e{line}\n" for line in LINES.splitlines()),
        LINES.replace('{"a"', '{"score": NaN, "agent": "\\x22", "a"'),
        "[\n" + ",\n".join(map(json.dumps, DOCUMENTS)) + "\n]",
        "\n".join(json.dumps(document, indent=2) for document in DOCUMENTS),
    ],
)
def test_json_as_tools_write_it_gives_the_same_texts(saved, caplog, text):
    assert texts(saved(text)) == ["null", "7", "x ]", '"}', "é"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ('{"a": ', "it is not JSON"),
        ('{"c": 1}', "it has no field 'a.b'"),
        ("[" * 9999 + "]" * 9999, "nests"),
        ('{"a": "b', "string is not closed"),
    ],
    ids=["cut", "field", "deep", "string"],
)
def test_a_bad_line_is_named_and_costs_no_other(saved, caplog, line, why):
    assert texts(saved(f'{{"a": {{"b": "x"}}}}\n{line}\n{{"a.b": "y"}}')) == ["x", "y"]
    assert "line 2 is left out" in caplog.text
    assert why in caplog.text


def test_an_array_that_is_cut_short_says_so(saved, caplog):
    assert texts(saved(json.dumps(DOCUMENTS[:2], indent=1)[:-6])) == ["null"]
    assert "line 7 is left out: it is not JSON" in caplog.text


@pytest.mark.parametrize(
    ("text", "field", "message"),
    [
        (LINES, None, "with the fields a.b. Choose a field with --field"),
        (LINES, "c", "no line of .* can be read"),
    ],
)
def test_a_file_that_gives_nothing_is_an_error(saved, text, field, message):
    with pytest.raises(InputError, match=message):
        texts(saved(text), field)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ('[\n {"q": "tea"},\n {"q": "pot"},\n', "cut off inside the array of line 1"),
        ('[{"q": "tea"}, {"r": "cup"}, {"q": "pot"}]', "line 1 is left out: it has no field 'q'"),
        ('[ {\n "q": "tea"\n}, {\n "q": "cup\n}, {\n "q": "pot"\n} ]', "it runs to line 5"),
    ],
)
def test_what_an_array_lacks_gets_a_warning(saved, caplog, text, why):
    assert texts(saved(text), "q") == ["tea", "pot"]
    [warning] = caplog.messages
    assert why in warning


def test_a_wrapped_array_that_is_cut_off_keeps_its_whole_items(saved, caplog):
    assert texts(saved('{"r": [\n {"q": "tea"},\n {"q": "pot"},\n {"q'), "r.q") == ["tea", "pot"]
    assert "line 4 is left out: it is not JSON (it is cut off)" in caplog.text


def test_an_array_on_a_line_may_be_one_record(saved):
    assert texts(saved('["GET", "/a"]\n["PUT", "/b"]\n'), "1") == ["/a", "/b"]
    assert texts(saved('[\n["GET", "/a"],\n["PUT", "/b"]\n]'), "1") == ["/a", "/b"]


def test_a_large_document_is_split_in_any_layout_and_any_chunks(monkeypatch):
    monkeypatch.setattr(layouts, "_WHOLE", 60)
    draw = random.Random(3)
    for _ in range(100):
        items = [{"q": "".join(draw.choices('a"\\]}{,é', k=5)), "n": 10**n} for n in range(8)]
        whole = {"junk": [items, "x" * 99], "page": {"data": items}, "day": draw.random()}
        text = json.dumps(whole, indent=draw.choice([None, 0, 1]), ensure_ascii=False)
        size = draw.randint(1, 40)
        chunks = (text[at : at + size] for at in range(0, len(text), size))
        parts = layouts.Documents(
            chunks, ["page.data.q"], ["day"], lambda *why: pytest.fail(why[1])
        )
        expected = [{"day": whole["day"], "page": {"data": [item]}} for item in items]
        assert [json.loads(part) for _, part in parts] == expected


@pytest.mark.parametrize(
    ("start", "piece", "end", "documents"),
    [
        ("[", '{"q": "%s"},' % ("x" * 5000), "{}]", 4001),
        ('{"r": [', '{"q": "%s"},' % ("x" * 5000), "{}]}", 4001),
        ('{"unread": "', "x" * 5000, '", "r": 1}', 1),
        ('{"r": "', "x" * 5000, '"}', 0),
    ],
    ids=["array", "wrapped", "unread", "refused"],
)
@pytest.mark.slow
def test_20_mb_on_one_line_take_flat_memory(monkeypatch, start, piece, end, documents):
    monkeypatch.setattr(layouts, "MAX_LINE", 10**6)
    chunks, refused = [start, *[piece * 50] * 80, end], []
    tracemalloc.start()
    try:
        parts = layouts.Documents(chunks, ["r.q"], [], lambda _, why: refused.append(why))
        assert sum(1 for _ in parts) == documents
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()
    assert len(refused) == (start == '{"r": "')


def test_an_empty_file_gets_a_warning(saved, caplog):
    assert texts(saved("\n")) == []
    assert "holds no text in 'a.b'" in caplog.text


def test_a_json_sketch_gets_lines_as_they_are_and_cells_wrapped(saved):
    line = '{"a": {"b": "x"}, "n": 3, "other": 1}'
    assert list(records_for(WEIGHTED, Reader(), saved(line, "events.log"))) == [line.encode()]
    sketch = tally_files(
        Reader(column="w"), [saved('id,w\n1,"x ""y"""\n2,x\n', "t.csv")], WEIGHTED
    ).sketch
    assert (sketch.total, sketch.lookup(["x", '"y"']).min(axis=1).tolist()) == (3, [2, 1])


def test_a_document_too_large_for_kafka_goes_in_pieces_with_its_weight(saved):
    path = saved(json.dumps({"a": {"b": "ab c " * 400_000}, "n": 3}))
    assert max(map(len, records_for(WEIGHTED, Reader(), path))) < 1_000_000
    sketch = tally_files(Reader(), [path], WEIGHTED).sketch
    assert sketch.lookup(["ab", "c"]).min(axis=1).tolist() == [1_200_000] * 2
