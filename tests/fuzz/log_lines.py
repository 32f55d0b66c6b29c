"""Fuzzes each kind of `parse`: `python -m tests.fuzz.log_lines -max_total_time=60`.

A line is read both in columns and by the plain Python rules, which must agree.
"""

import functools
import random

from estimators.sketch.tokens import Tokens
from streamproc.records import parsers
from tests.fuzz.driving import edited, fuzz
from tests.records import documents, lines


@functools.cache
def sketch(parse, embedded, seed):
    return lines.settings(random.Random(seed), parse, embedded)


def check(data):
    rng, edits = random.Random(data[:3]), data[3:]
    parse, embedded = rng.choice([*lines.SAMPLES]), rng.random() < 0.3
    samples = rng.choices(lines.SAMPLES[parse][1:], k=5)
    records = [edited(line, edits[3 * n : 6 * n], lines.PIECES) for n, line in enumerate(samples)]
    records = rng.sample([*records, edits], 6)
    if embedded:
        records = [lines.shipped(rng, line) for line in records]
    documents.check_both_ways(sketch(parse, embedded, rng.randrange(50)), Tokens.of(records))


if __name__ == "__main__":
    fuzz(check, parsers.LineParser._fields, parsers.Syslog._fields, parsers.Logfmt._fields)
