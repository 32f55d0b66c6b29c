"""The formats in which a record is one text: text in any encoding, and binary numbers."""

import codecs

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import jit, step
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens
from streamproc.records.notes import Note
from streamproc.records.problems import UnreadableError, binary
from streamproc.records.selection import Selection

_ORDINARY, _EMPTY, _BINARY, _MARKED, _QUOTED, _JSON = range(6)
LONGEST_NUMBER = 21  # with its sign and the byte after it

codecs.register_error("streamproc.blemish", lambda error: ("\udcff", error.end))


def select_text(records: Tokens) -> Selection:
    """Python's own loops are kept to the records that are refused."""
    signs = np.empty(len(records), np.uint8)
    if not _classify(records.data, records.starts, records.stops, signs):
        return Selection(np.arange(len(records)), records)
    refused = np.flatnonzero(signs == _BINARY)
    problems = dict(zip(refused.tolist(), map(binary, records.take(refused).tolist()), strict=True))
    texts = Tokens(records.data, records.starts + 3 * (signs == _MARKED), records.stops)
    owners = np.flatnonzero((texts.stops - texts.starts > 1) & (signs != _BINARY))
    notes = {
        Note.QUOTED_TEXT: int(np.count_nonzero(signs == _QUOTED)),
        Note.JSON_AS_TEXT: int(np.count_nonzero(signs == _JSON)),
    }
    return Selection(owners, texts.take(owners), problems=problems, notes=notes)


def select_numbers(records: Tokens, size: int) -> Selection:
    """Signed big-endian numbers of `size` bytes."""
    lengths = records.stops - records.starts - 1
    owners = np.flatnonzero(lengths == size)
    numbers = records.data[records.starts[owners, None] + np.arange(size)].view(f">i{size}")
    wrong = np.flatnonzero((lengths != size) & (lengths > 0)).tolist()
    problems = {i: _wrong_size(int(lengths[i]), size) for i in wrong}
    return Selection(owners, digits(numbers.ravel().astype(np.int64)), problems=problems)


def digits(numbers: Integers) -> Tokens:
    """Each number as its decimal text."""
    out = np.empty(LONGEST_NUMBER * len(numbers) + PADDING, np.uint8)
    edges = np.empty(len(numbers) + 1, np.int64)
    _spell(numbers, out, edges)
    return Tokens(out[: edges[-1] + PADDING], edges[:-1], edges[1:])


def as_utf8(
    records: Tokens, encoding: str, lenient: bool
) -> tuple[Tokens, dict[int, UnreadableError]]:
    """The records in UTF-8, and those that are not in `encoding`.

    These become empty or, if `lenient`, have invalid UTF-8 in place of what cannot be decoded.
    """
    if encoding == "utf-8":
        return records, {}
    texts, problems = [], {}
    for index, record in enumerate(records.tolist()):
        text = ""
        try:
            text = record.decode(encoding)
        except UnicodeError as error:
            place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
            message = f"the text is not {encoding}{place}; set encoding to the producer's"
            problems[index] = UnreadableError("InvalidEncoding", message)
            if lenient:
                text = record.decode(encoding, "streamproc.blemish")
        texts.append(text.encode(errors="surrogatepass"))
    return Tokens.of(texts), problems


def _wrong_size(length: int, size: int) -> UnreadableError:
    other = f"int{8 * length}" if length in (4, 8) else "text"
    return UnreadableError(
        "InvalidNumber",
        f'the record has {length:,} bytes, and an int{8 * size} has {size}; try format = "{other}"',
    )


@jit
def _classify(data: Bytes, starts: Integers, stops: Integers, signs: Bytes) -> bool:
    """Tells each record's kind from its ends. Returns whether any is not ordinary."""
    seen = _ORDINARY
    for i in range(len(starts)):
        at, length = starts[i], stops[i] - 1 - starts[i]
        first, sign = data[u64(at)], _ORDINARY
        if length == 0:
            sign = _EMPTY
        elif first == 0 and length >= 4:
            sign = _BINARY
        elif first == 0xEF and length >= 3 and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            sign = _MARKED
        elif first == 0x22 and length >= 2 and data[at + length - 1] == 0x22:
            sign = _QUOTED
        elif (
            first == 0x7B and length > 2 and data[at + 1] == 0x22 and data[at + length - 1] == 0x7D
        ):
            sign = _JSON
        signs[i] = sign
        seen |= sign
    return seen != _ORDINARY


@step
def put_number(number: int, out: Bytes, to: int) -> int:
    """Writes its decimal text at `to`, and returns the place after that."""
    out[to] = 0x2D
    to += number < 0
    size = rest = u64(-number) if number < 0 else u64(number)
    length = 1
    while rest >= u64(10):
        rest, length = rest // u64(10), length + 1
    for place in range(to + length - 1, to - 1, -1):
        out[place], size = u64(0x30) + size % u64(10), size // u64(10)
    return to + length


@jit
def _spell(numbers: Integers, out: Bytes, edges: Integers) -> None:
    edges[0] = 0
    for i in range(len(numbers)):
        edges[i + 1] = put_number(numbers[i], out, edges[i]) + 1
