"""Fuzzes the compiled JSON loops: `python -m tests.fuzz.json_fields -max_total_time=60`.

Each input is read both by them and by the plain Python rules, which must agree. atheris sees no
coverage inside compiled loops, so an input is a list of edits to a valid record. Bounds checks are
on, with a cache of their own.
"""

import functools
import os
import random
import sys
import tempfile

import atheris

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": tempfile.mkdtemp()}

from estimators.sketch.tokens import Tokens
from streamproc.records import times, warm_up
from streamproc.records.documents import parsing, paths, values
from tests.records import documents

TIMES = [b"2026-01-02T03:04:05.678+01:00", b"[02/Jan/2026:03:04:05 -0700]", b"1.767323045e9"]


@functools.cache
def sketch(seed):
    return documents.settings(random.Random(seed))


def edited(valid, edits):
    source, data = atheris.FuzzedDataProvider(edits), bytearray(valid)
    while source.remaining_bytes():
        at, kind = source.ConsumeUInt(2) % (len(data) + 1), source.ConsumeUInt(1)
        is_piece = kind < 2 * len(documents.PIECES)
        new = documents.PIECES[kind // 2] if is_piece else source.ConsumeBytes(kind % 4)
        data[at : at + kind % 2] = new
    return bytes(data)


def check(data):
    rng, edits = random.Random(data[:3]), data[3:]
    records = [edited(documents.valid_record(rng), edits[:n]) for n in (3, 6, 12, None)]
    # The last record is followed only by the padding, so an overrun shows there.
    records = rng.sample([*records, edits, records[0][: len(edits)]], 6)
    documents.check_both_ways(sketch(rng.randrange(500)), Tokens.of(records))
    times.from_texts(Tokens.of([edits, edited(rng.choice(TIMES), edits[:9])[: len(edits)]]))


if __name__ == "__main__":
    for function in parsing._documents, parsing._mended, paths._follow, values.weight:
        atheris.instrument_func(function)
    warm_up()  # so that the time limit is spent on inputs
    atheris.Setup([*sys.argv, "-max_len=200", "-len_control=0"], check)
    atheris.Fuzz()
