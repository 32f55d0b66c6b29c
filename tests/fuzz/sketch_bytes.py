"""Fuzzes a sketch's bytes: `python -m tests.fuzz.sketch_bytes -max_total_time=60`.

Each input edits the header or the expanded body of a stored sample, whose checksum is then put
right. It must be refused with a ValueError, or else be a sketch that counts on, merges, answers
and is stored again. Bounds checks are on, with a cache of their own.
"""

import os
import sys
import tempfile

import atheris

CACHE = os.environ.get("FUZZ_CACHE") or tempfile.mkdtemp()  # name one to compile only once
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": CACHE}

from estimators import Sketch  # noqa: E402
from estimators.sketch import checks  # noqa: E402
from estimators.sketch.serial import body, layout  # noqa: E402
from tests.estimators.forging import SAMPLES, opened, sealed  # noqa: E402

OPENED = [opened(data) for data in SAMPLES.values()]
MORE = [str(n * n % 701) for n in range(900)]
SIZES = [1 + (n % 3 == 0) * n**3 for n in range(900)]


def edited(source):
    header, expanded = map(bytearray, OPENED[source.ConsumeUInt(1) % len(OPENED)])
    while source.remaining_bytes() > 3:
        how, at = source.ConsumeUInt(1), source.ConsumeUInt(2)
        data = expanded if how % 4 else header
        at %= len(data) or 1
        if how < 224 and data:
            data[at] = source.ConsumeUInt(1)
        else:
            data[at : at + how % 3] = source.ConsumeBytes(how // 4 % 3)
    return sealed(header, expanded)


def check(edits):
    try:
        sketch = Sketch.from_bytes(edited(atheris.FuzzedDataProvider(edits)), max_bytes=2**24)
    except ValueError:
        return
    summary = sketch.estimate(MORE[:20], "nggp" if sum(edits) % 16 == 0 else "cms")
    assert ((summary.lower >= 0) & (summary.lower <= summary.upper)).all()
    if sketch.total < 2**61:
        sketch.merge(sketch)
        sketch.update(MORE, SIZES)
    assert Sketch.from_bytes(sketch.to_bytes()).total == sketch.total


if __name__ == "__main__":
    for sample in range(len(OPENED)):  # compile before libFuzzer's clock starts
        check(bytes([sample, -sample % 16]))
    for module, names in [
        (layout, "_parse _check_counts"), (body, "expand fill"), (checks, "total_of"),
    ]:  # fmt: skip
        for name in names.split():
            atheris.instrument_func(getattr(module, name))
    atheris.Setup([sys.argv[0], "-max_len=25", "-len_control=0", *sys.argv[1:]], check)
    atheris.Fuzz()
