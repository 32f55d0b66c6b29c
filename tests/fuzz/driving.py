"""What the fuzzers share. Each has a function `check`, which takes any bytes and must not raise.

atheris sees no coverage inside compiled loops, so an input is mostly edits to a valid record.
"""

import sys


def edited(valid, edits, pieces):
    """Each three bytes of `edits` put a piece or a byte into `valid`, or in place of a byte."""
    data = bytearray(valid)
    for at, kind, byte in zip(edits[::3], edits[1::3], edits[2::3], strict=False):
        at = at * (len(data) + 1) // 256
        new = pieces[byte % len(pieces)] if kind & 2 else bytes([byte]) * bool(kind & 12)
        data[at : at + kind % 2] = new
    return bytes(data)


def fuzz(check, *functions):
    """Runs until libFuzzer's flags say to stop. The coverage of `functions` guides it."""
    import atheris

    for function in functions:
        atheris.instrument_func(function)
    check(b"")  # so that the time limit is spent on inputs, and not on compiling
    atheris.Setup([sys.argv[0], "-max_len=60", "-len_control=0", *sys.argv[1:]], check)
    atheris.Fuzz()
