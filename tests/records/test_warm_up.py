import subprocess
import sys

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
    batch.add_to(sketch, np.arange(len(values)) < 4)
    sketch.update(["a", b"b"], counts=[2, 0])
    sketch.merge(Sketch.from_bytes(sketch.to_bytes()))
    sketch.lookup(sketch.candidates())
print("ready")
"""


def test_nothing_compiles_after_the_warm_up():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("ready\n", "")
