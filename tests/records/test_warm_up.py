import subprocess
import sys

import pytest

PROGRAM = """
from types import SimpleNamespace
import numpy as np
from numba.core import dispatcher
from estimators import Sketch
from streamproc.records import RecordReader, warm_up
from streamproc.settings import SketchSettings

warm_up()
def refuse(self, signature):
    raise SystemExit(f"{self.py_func.__name__} was not ready for {signature}")
dispatcher.Dispatcher.compile = refuse

values = ['"Cafe\\u0301 au lait a b c"'.encode(), b"\\xff", None, b"x" * 70000, b'["a b", "c d"]']
for options in ({}, {"tokenizer": "words", "ngrams": 2}, {"format": "json"}):
    reader, sketch = RecordReader(SketchSettings(**options)), Sketch(64, audit=2, top=2)
    batch = reader.read([SimpleNamespace(value=value) for value in values], room=7)
    sketch.update(batch.rows.take(batch.rows.owners < 4).tokens)
    sketch.update(["a", b"b"], counts=[2, 0])
    sketch.merge(Sketch.from_bytes(sketch.to_bytes()))
    sketch.lookup(sketch.candidates())

document = b'{"a": ["x y", "x"], "b": "X", "n": "2", "t": 1767323045}'
values = [document, document + b"\\n" + document, b"{", None, b"1234", b'{"a":"x","b":1,"n":1}']
selecting = {"format": "json", "field": "a", "count_field": "n", "group_by": "b", "time_field": "t"}
for options in (
    {"format": "int32"},
    {"encoding": "cp1252", "once_per_record": True, "stop_words": ["x"], "pattern": "."},
    selecting | {"where": "b.upper() >= 'A' or n in (1, 2) or len(b) < n", "count_scale": 0.5},
    selecting | {"field": ["b", "n"], "once_per_record": True, "tokenizer": "multilingual"},
    selecting | {"extractor": lambda record: {"x": 2}},
):
    reader = RecordReader(SketchSettings(**options))
    for fetch in (values, values[:1], []):
        rows = reader.read([SimpleNamespace(value=value) for value in fetch]).rows
        for _, part in rows.split(rows.times):
            sketch.update(part.tokens if part.groups is None else part.grouped()[0])
print("ready")
"""


@pytest.mark.slow
def test_nothing_compiles_after_the_warm_up():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("ready\n", "")
