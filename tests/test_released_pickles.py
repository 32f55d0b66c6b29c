"""Pickles that version 0.1.0 made, beside what it answered from them."""

import base64
import json
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import msgspec
import pytest

from estimators import ESTIMATORS
from streamproc import Settings
from streamproc.records import Tokenizer

STORED = json.loads(Path(__file__).with_name("pickles-0.1.0.json").read_text())


def data(name):
    return zlib.decompress(base64.b64decode(STORED["pickles"][name]))


def load(name):
    return pickle.loads(data(name))


@pytest.mark.slow
def test_a_pickle_is_all_that_a_new_process_needs():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).estimator)"
    assert subprocess.check_output([sys.executable, "-c", script], input=data("nggp")) == b"nggp\n"


def test_a_sketch_goes_on_counting():
    sketch = load("sketch")
    assert sketch.lookup(["w1", "w7"]).tolist() == STORED["rows"]
    sketch.update(["w1"])
    assert sketch.total == sum(120 // rank for rank in range(1, 41)) + 1
    assert sketch.candidates()[0] == b"w1"


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_model_answers_as_it_did(name):
    summary = load(name).summarize(STORED["rows"])
    found = [summary.estimate.tolist(), summary.lower.tolist(), summary.upper.tolist()]
    assert found == [pytest.approx(column) for column in STORED["answers"][name]]


def test_results_keep_their_fields():
    estimates, lower, upper = STORED["answers"]["nggp"]
    summary = load("summary")
    assert (summary.estimate.tolist(), summary.upper.tolist()) == (estimates, upper)
    assert "estimate" in repr(summary)
    assert load("posterior").interval(0.95) == (lower[1], upper[1])
    assert load("audit").sample == 4
    assert "sample=4" in repr(load("audit"))
    assert load("query_error").code == "bad_request"
    assert isinstance(load("newer_format_error"), ValueError)


def test_a_size_keeps_its_fields():
    assert pickle.loads(b"cestimators.sizing\nSize\n(I8\nI2\ntR.").width == 8


def within(old, new):
    """Whether `new` has all that `old` has."""
    if isinstance(old, dict):
        return all(within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


@pytest.mark.parametrize("name", ["reply", "status"])
def test_messages_keep_their_fields(name):
    assert within(STORED["fields"][name], msgspec.to_builtins(load(name)))


def test_settings_get_the_defaults_of_later_ones():
    sketch = {"tokenizer": "words", "windows": ["5m"], "format": "json", "field": "q"}
    expected = Settings(app_id="shop", sketches={"words": sketch}, security={"protocol": "SSL"})
    assert load("settings") == expected
    assert load("settings").replace(partitions=3).sketches == expected.sketches


def test_a_tokenizer_cuts_as_a_new_one_does():
    assert load("tokenizer").tokens("To be, or") == Tokenizer("words", 2).tokens("To be, or") != []


def test_an_extractors_name_still_finds_its_function():
    named = pickle.loads(b"cstreamproc.settings.beside\nNamedFunction\n(Vmath:sqrt\nNtR.")
    assert named(9) == 3
