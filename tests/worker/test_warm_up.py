"""A worker compiles what its settings need before it starts, and nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import json, os, sys, tempfile, traceback
import gc; gc.disable()
from numba.core import dispatcher
from streamproc import Settings
from streamproc.worker.startup import warm_up
from tests.queries.service import Service

def run(sketch, lines, token):
    loaded, load = [], dispatcher.Dispatcher.compile
    def noted(self, signature):
        loaded.append(self.py_func.__name__)
        return load(self, signature)
    dispatcher.Dispatcher.compile = noted
    warm_up(Settings(sketches={"tokens": sketch}))
    ready = len(loaded)
    with tempfile.TemporaryDirectory() as folder:
        shape = dict.fromkeys(["width", "window_width"]) if "memory" in sketch else {}
        service = Service(folder, **shape, **sketch)
        for ago in (0, 600):
            service.send(*lines * 3, "{", "", "Gro\u0308ße 東京", ago=ago)
            service.show()
        service.refit()
        timed = {"window": "5m", "against": "1h", "step": "1m"} if "history" in sketch else {}
        service.ask(tokens=[token], distribution=True, distinct=True, sum=True, **timed)
        service.ask(top=3, estimator="dp", group="g" if "group_by" in sketch else None)
    print(json.dumps([loaded[:ready], loaded[ready:]]), flush=True)

for case in json.loads(sys.argv[1]):
    if not os.fork():
        try:
            run(*case)
        except BaseException:
            traceback.print_exc()
        os._exit(0)
    os.wait()
"""
EVENTS = [
    {"v": "10.0.0.1", "g": "g", "n": 2.5, "t": "2026-01-02T03:04:05Z"},
    {"v": ["10.0.0.2", 7], "g": 5, "n": "3", "t": 1767323045},
    {"v": 1e3, "g": ["g"]},
]
LINE = '10.0.0.1 - - [02/Jan/2026:03:04:05 +0000] "GET /a HTTP/1.1" 200 5 "-" "b"'
JSON, TIMED = {"format": "json", "field": "v"}, {"windows": ["5m"], "history": "1d"}
CASES = [
    (JSON | {"memory": "2KiB"}, EVENTS, "a"),
    (JSON | TIMED | {"tokenizer": "address", "group_by": "g"}, EVENTS, "10.0.0.0/8"),
    (JSON | {"count_field": "n", "count_scale": 10, "time_field": "t"}, EVENTS, "a"),
    (JSON | {"field": ["v", "g"], "where": "n > 1 or t > '2026-01-01' or g == 'g'"}, EVENTS, "a"),
    ({"parse": "combined", "field": "path", "tokenizer": "path"}, [LINE], "/*"),
    (TIMED | {"tokenizer": "multilingual", "stop_words": ["b"], "ngrams": 2}, ["a a b c"], "a c"),
    ({"pattern": "a+", "once_per_record": True}, ["aa a a"], "a"),
]


@pytest.mark.slow
def test_the_warm_up_has_what_the_settings_need_and_leaves_out_the_rest():
    command, root = [sys.executable, "-c", PROGRAM, json.dumps(CASES)], Path(__file__).parents[2]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, check=True)
    warmed, late = zip(*map(json.loads, done.stdout.splitlines()), strict=True)
    assert list(late) == [[]] * len(CASES), done.stderr
    assert {"_scan", "add_tokens"} <= set(warmed[0])
    assert not {"_pair", "_weights", "_read", "_choose", "pair_entries"} & set(warmed[0])
    assert not {"_scan", "add_tokens"} & set(warmed[-1])
