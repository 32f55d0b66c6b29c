import json
import pickle
import re
import sys

import pytest

from streamproc import SettingsError, SketchSettings, load_settings
from streamproc.records import RecordReader
from tests.records.reading import counted, record


def json_sketch(**fields):
    return SketchSettings(**{"format": "json", "count_field": "n"} | fields)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        *(("memory", "2MiB", 2**21), ("memory", "32768", 32768), ("memory", "1.5 kB", 1500)),
        *(("field", ["a"], "a"), ("field", '["a", "b"]', ["a", "b"]), ("field", "a,b", "a,b")),
        *(("encoding", "Latin1", "iso8859-1"), ("count_scale", "1e3", 1000)),
        *(("stop_words", "the, a", ["the", "a"]), ("stop_words", {"b", "a"}, ["a", "b"])),
    ],
)
def test_values_as_people_write_them(name, given, meant):
    sketch = json_sketch(**{name: given})
    assert getattr(sketch, name) == meant
    assert sketch.replace() == pickle.loads(pickle.dumps(sketch)) == sketch


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"memory": "2MiB", "depth": 2}, "memory takes the place of depth"),
        ({"memory": "2MiB", "window_width": 8}, "size the panes with window_memory"),
        ({"memory": "lots"}, "a size such as 32768 or '2MiB'"),
        ({"encoding": "hex"}, "a text encoding"),
        ({"format": "text", "count_field": None, "where": "a"}, "add format = 'json'"),
        ({"format": "registry", "encoding": "cp1252"}, "encoding applies to text and JSON"),
        ({"count_field": None, "count_scale": 10}, "add count_field"),
        ({"count_scale": 0}, "count_scale must be a number"),
        ({"field": ["a", 1]}, "a list of paths"),
        ({"stop_words": "nowhere.txt"}, "there is none at"),
        ({"pattern": "ab(c"}, "pattern 'ab(c' is wrong at column 3"),
        ({"topic_pattern": "*"}, "topic_pattern '*' is wrong at column 1"),
        ({"where": "status = 500"}, "column 8 ('= 500')"),
        ({"where": "a > 1 && b"}, "column 8"),
        ({"where": "a >"}, "the end of 'a >'"),
        ({"where": "é == 1 and user-agent == 'x'"}, "column 12"),
        ({"where": "a and __import__('os').system('x')"}, "column 7"),
        ({"where": "a.title() == 'X'"}, "the functions are startswith"),
        ({"where": "a == 9**9**9"}, "column 6"),
        ({"where": "[x for x in a]"}, "column 1"),
        ({"where": "not " * 40 + "a"}, "nests more than 32 deep"),
        ({"where": "not " * 9000 + "a"}, "nests too deeply"),
        ({"where": "a == '\\ud800'"}, "lone surrogate"),
        ({"where": "a == '\0'"}, "where is wrong"),
    ],
)
def test_an_error_names_the_cause_and_the_place(fields, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        json_sketch(**fields)


def test_the_definition_of_older_settings_is_the_one_that_was_stored():
    assert SketchSettings(format="json", field="a", history="2d", topic_pattern="a").definition == {
        **{"width": 65536, "depth": 4, "seed": 0, "tokenizer": "whitespace", "ngrams": 1},
        **{"format": "json", "source": "value", "field": "a", "count_field": None},
        "extractor": None,
    }


def test_each_setting_that_changes_the_counts_changes_the_definition():
    changes = {
        "memory": [2**15, 2**16],
        "encoding": ["cp1252", "utf-16"],
        "field": ["a", ["a", "b"], ["b", "a"]],
        "count_scale": [1, 1000],
        "time_field": ["t", "u"],
        "where": [
            "a > 1",
            "a >= 1",
            "a > '1'",
            "a > b",
            "a > 'b'",
            "a and b or c",
            "a and (b or c)",
        ],
        "group_by": ["g", "h"],
        "pattern": ["a", "b"],
        "stop_words": [["a"], ["b"]],
        "once_per_record": [True],
    }
    sketches = [json_sketch(**{name: v}) for name, values in changes.items() for v in values]
    definitions = {json.dumps(sketch.definition) for sketch in [json_sketch(), *sketches]}
    assert len(definitions) == len(sketches) + 1


def test_spelling_does_not_change_the_definition():
    one = json_sketch(where='(a>1) and b=="x"', stop_words=["a", "b"], encoding="UTF8")
    assert one.definition == json_sketch(where="a > 1 and b == 'x'", stop_words="b,a").definition


def test_a_pattern_stands_beside_or_in_place_of_topics():
    alone, beside = (
        SketchSettings(topic_pattern="logs-.*", **more) for more in ({}, {"topics": "a"})
    )
    topics = ["tokens", "a", "logs-1", "old-logs-1"]
    assert [*filter(alone.reads, topics)] == ["logs-1"]
    assert [*filter(beside.reads, topics)] == ["a", "logs-1"]


@pytest.fixture
def sketch_in_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def load(text):
        (tmp_path / "s.toml").write_text(f"[sketches.s]\n{text}")
        return load_settings(tmp_path / "s.toml").sketches["s"]

    return load


def test_stop_words_are_found_beside_the_settings_file(tmp_path, sketch_in_file):
    (tmp_path / "stop.txt").write_bytes("\ufeffthe\r\n# a comment\r\n\r\n #tag \r\n".encode())
    assert sketch_in_file("stop_words = 'stop.txt'").stop_words == ["the", "#tag"]
    (tmp_path / "stop.txt").write_text("\n")
    with pytest.raises(SettingsError, match="has no words"):
        sketch_in_file("stop_words = 'stop.txt'")


def test_an_extractor_beside_the_file_is_imported_only_to_read(tmp_path, sketch_in_file):
    (tmp_path / "beside_me.py").write_text("def shout(record): return record.value.upper()")
    sketch = sketch_in_file("extractor = 'beside_me:shout'")
    reader = RecordReader(pickle.loads(pickle.dumps(sketch)))
    assert (reader.normalise("A B"), sketch.replace() == sketch) == (b"A B", True)
    assert "beside_me" not in sys.modules
    assert counted(reader.read([record(b"a b")])) == {"A B": 1}
    assert sketch.extractor(record(b"c")) == b"C"


@pytest.mark.parametrize("name", ["json:nothing", "no_such_module:f", "json:__name__"])
def test_a_bad_extractor_is_refused_before_reading(name):
    reader = RecordReader(SketchSettings(extractor=name))
    with pytest.raises(SettingsError, match="'module:function'"):
        reader.prepare()
