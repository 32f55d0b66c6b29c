import json

import pytest

from streamproc.errors import InputError
from streamproc.files.counting import count_files
from streamproc.files.feeding import records_for
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings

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
        "[\n" + ",\n".join(map(json.dumps, DOCUMENTS)) + "\n]",
        "\n".join(json.dumps(document, indent=2) for document in DOCUMENTS),
    ],
)
def test_json_as_tools_write_it_gives_the_same_texts(saved, caplog, text):
    assert texts(saved(text)) == ["null", "7", "x ]", '"}', "é"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("line", "why"),
    [('{"a": ', "it is not JSON"), ('{"c": 1}', "it has no field 'a.b'"), ("[" * 9999, "nests")],
    ids=["cut", "field", "deep"],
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
        ('[{"a": 1},\n{"a": 2}]', "a", "jq -c"),
    ],
)
def test_a_file_that_gives_nothing_is_an_error(saved, text, field, message):
    with pytest.raises(InputError, match=message):
        texts(saved(text), field)


def test_an_empty_file_gets_a_warning(saved, caplog):
    assert texts(saved("\n")) == []
    assert "holds no text in 'a.b'" in caplog.text


def test_a_json_sketch_gets_lines_as_they_are_and_cells_wrapped(saved):
    line = '{"a": {"b": "x"}, "n": 3, "other": 1}'
    assert list(records_for(WEIGHTED, Reader(), saved(line, "events.log"))) == [line.encode()]
    sketch = count_files(Reader(column="w"), [saved('id,w\n1,"x ""y"""\n2,x\n', "t.csv")], WEIGHTED)
    assert (sketch.total, sketch.lookup(["x", '"y"']).min(axis=1).tolist()) == (3, [2, 1])


def test_a_document_too_large_for_kafka_goes_in_pieces_with_its_weight(saved):
    path = saved(json.dumps({"a": {"b": "ab c " * 400_000}, "n": 3}))
    assert max(map(len, records_for(WEIGHTED, Reader(), path))) < 1_000_000
    sketch = count_files(Reader(), [path], WEIGHTED)
    assert sketch.lookup(["ab", "c"]).min(axis=1).tolist() == [1_200_000] * 2
