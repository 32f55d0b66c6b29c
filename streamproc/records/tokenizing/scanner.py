"""The compiled pass that checks UTF-8, finds tokens and folds them, for every tokenizer."""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import code_point, inline, jit
from estimators.compiled.jit import inline as unchecked_inline
from estimators.compiled.machine import bit_count, lowest_bit
from streamproc.records.tokenizing.ascii import STRIDE, classify
from streamproc.records.tokenizing.characters import IGNORED, MARK, SEPARATOR

GROWTH = 3
"""Folding makes no character more than this many times as long."""

NOT_UTF8 = -1

_SPACE = 32


@inline
def _copy(source: Bytes, start: int, stop: int, out: Bytes, at: int) -> int:
    while start < stop:
        out[u64(at)] = source[u64(start)]
        start += 1
        at += 1
    return at


@unchecked_inline
def _ascii_run(
    data: Bytes, at: int, end: int, ascii_: Any,
    out: Bytes, written: int, edges: Integers, tokens: int, inside: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Take up to STRIDE bytes of ASCII, as far as the end of the first run of spare separators.

    It checks its bounds itself: a check of each load and store here would be slower.
    """
    if u64(at) + u64(STRIDE) > u64(len(data)) or u64(written) + u64(STRIDE) > u64(len(out)):
        raise IndexError("index is out of bounds")
    letters, foreign = classify(data, at, ascii_, out, written)
    limit = min(lowest_bit(foreign), min(end - at, STRIDE))
    follows_letter = letters << 1 | inside
    taken = min(lowest_bit(~letters & ~follows_letter), limit)
    ends = ~letters & ((1 << taken) - 1)
    count = bit_count(ends)
    if u64(tokens + (count + 7 & -8)) >= u64(len(edges)):
        raise IndexError("index is out of bounds")
    for first in range(0, count, 8):  # eight edges at a time, so that this seldom repeats
        for i in range(8):
            edges[u64(tokens + first + i + 1)] = written + lowest_bit(ends) + 1
            ends &= ends - 1
    resume = min(taken + lowest_bit(letters >> taken), limit)
    return at + resume, written + taken, tokens + count, follows_letter >> taken & 1


@jit
def scan(
    data: Bytes, starts: Integers, stops: Integers,
    ascii_: Any, rule_of: Any, rules: Any, pool: Any,
    out: Bytes, edges: Integers, found: Integers, hard: Integers,
) -> tuple[int, int]:  # fmt: skip
    """Write the tokens of each text `data[start : stop - 1]` to `out`, with a space after each.

    Token i is `out[edges[i] : edges[i + 1] - 1]`. `found` gets each text's number of tokens, or
    NOT_UTF8. `hard` gets the tokens that need a full normalisation. Returns the
    number of all tokens, and of those.
    """
    written = tokens = flagged = 0
    edges[0] = 0
    for text in range(len(starts)):
        at, end = starts[text], stops[text] - 1
        tokens_before, flagged_before = tokens, flagged
        inside = trail = 0
        while at < end:
            if data[u64(at)] < 0x80:
                at, written, tokens, inside = _ascii_run(
                    data, at, end, ascii_, out, written, edges, tokens, inside
                )
                trail = 0
                continue
            point, length = code_point(data, at, end)
            if length == 0:
                break
            rule = rule_of[u64(point)]
            kind = rules[rule, 0]
            if kind == SEPARATOR:
                out[written] = _SPACE
                written += inside
                edges[tokens + 1] = written
                tokens += inside
                inside = trail = 0
            elif kind != IGNORED and (inside or kind != MARK):
                if rules[rule, 1] < trail and (flagged == 0 or hard[flagged - 1] != tokens):
                    hard[flagged] = tokens
                    flagged += 1
                inside, trail = 1, rules[rule, 2]
                if rules[rule, 4]:
                    written = _copy(pool, rules[rule, 3], rules[rule, 4], out, written)
                else:
                    written = _copy(data, at, at + length, out, written)
            at += length
        if at < end:
            tokens, flagged, found[text] = tokens_before, flagged_before, NOT_UTF8
            written = edges[tokens]
            continue
        out[written] = _SPACE
        written += inside
        edges[tokens + 1] = written
        tokens += inside
        found[text] = tokens - tokens_before
    return tokens, flagged


@jit
def are_tokens(
    data: Bytes, starts: Integers, stops: Integers, ascii_: Any, rule_of: Any, longest: int
) -> bool:
    """Whether each text is one token as it stands, for a tokenizer that folds nothing."""
    unused = np.empty(STRIDE, np.uint8)
    for text in range(len(starts)):
        at, end = starts[text], stops[text] - 1
        if not 0 < end - at <= longest:
            return False
        while at < end:
            run = lowest_bit(~classify(data, at, ascii_, unused, 0)[0])
            at += run
            if at < end and run < STRIDE:
                point, length = code_point(data, at, end)
                if length == 0 or rule_of[u64(point)]:
                    return False
                at += length
    return True
