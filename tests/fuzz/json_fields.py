"""Fuzzes the compiled JSON loops: `python -m tests.fuzz.json_fields -max_total_time=60`.

Each input is read both by them and by the plain Python rules, which must agree.
"""

import functools
import random

from estimators.sketch.tokens import Tokens
from streamproc.records import times
from streamproc.records.documents import parsing, paths, values
from tests.fuzz.driving import edited, fuzz
from tests.records import documents

TIMES = [b"2026-01-02T03:04:05.678+01:00", b"[02/Jan/2026:03:04:05 -0700]", b"1.767323045e9"]


@functools.cache
def sketch(seed):
    return documents.settings(random.Random(seed))


def check(data):
    rng, edits = random.Random(data[:3]), data[3:]
    records = [
        edited(documents.valid_record(rng), edits[:n], documents.PIECES) for n in (3, 6, 12, None)
    ]
    # The last record is followed only by the padding, so an overrun shows there.
    records = rng.sample([*records, edits, records[0][: len(edits)]], 6)
    documents.check_both_ways(sketch(rng.randrange(500)), Tokens.of(records))
    times.from_texts(Tokens.of([edits, edited(rng.choice(TIMES), edits[:9], TIMES)[: len(edits)]]))


if __name__ == "__main__":
    fuzz(check, parsing._documents, parsing._mended, paths._follow, values.weight)
