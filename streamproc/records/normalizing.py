"""The setting `normalize`: what happens to a text before the tokenizer, and when it is wanted."""

import re
from collections.abc import Callable, Iterable

from estimators.sketch.tokens import Tokens
from streamproc.records.notes import Note
from streamproc.settings import SketchSettings

# ECMA-48: a control sequence, an operating system command such as a link, or a short escape.
_ANSI = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\][^\x07\x1b]*+(?:\x07|\x1b\\)|[ -/]*+[0-~])")
_SAMPLE, _SAMPLE_BYTES = 16, 2**16
_END = b"\xff"
"""Marks the end of a sampled text. UTF-8 never has this byte."""

_STEPS: dict[str, Callable[[str], str]] = {
    "ansi": lambda text: _ANSI.sub("", text) if "\x1b" in text else text,
    "strip": str.strip,
    "turkish": lambda text: text.replace("İ", "i").replace("I\u0307", "i").replace("I", "ı"),
}


def normalized(text: str, steps: Iterable[str]) -> str:
    r"""The steps run in one order, however they are listed.

    >>> normalized("\x1b[31m İZMİR\x1b[0m\n", ["turkish", "strip", "ansi"])
    'iZMiR'
    """
    for name, step in _STEPS.items():
        if name in steps:
            text = step(text)
    return text


def all_normalized(texts: Tokens, steps: list[str]) -> Tokens:
    """Bytes that are not UTF-8 stay, for the tokenizer to refuse."""
    column = [text.decode(errors="surrogateescape") for text in texts.tolist()]
    for name, step in _STEPS.items():
        if name in steps:
            column = list(map(step, column))
    return Tokens.of([text.encode(errors="surrogateescape") for text in column])


def wanted(texts: Tokens, settings: SketchSettings) -> dict[Note, int]:
    """About how many texts need a step that is not set, from a sample."""
    signs: dict[Note, tuple[bytes, ...]] = {}
    if "ansi" not in settings.normalize:
        signs[Note.COLOUR_CODES] = (b"\x1b[",)
    if "strip" not in settings.normalize and settings.tokenizer == "none":
        signs[Note.LINE_END] = b"\n" + _END, b"\r" + _END
    if "turkish" not in settings.normalize and settings.tokenizer in ("words", "multilingual"):
        signs[Note.TURKISH_I] = ("İ".encode(),)
    if settings.pattern:
        return {}
    every, data = len(texts) // _SAMPLE + 1, texts.data.data
    spans = zip(texts.starts[::every].tolist(), texts.stops[::every].tolist(), strict=True)
    sample = [data[max(start, stop - _SAMPLE_BYTES) : stop - 1] for start, stop in spans]
    # This runs for every fetch, and a search for one byte rules out nearly all of them.
    whole, notes = b"".join(sample), {}
    for note, parts in signs.items():
        if any(part[0] in whole for part in parts):
            found = sum(any(part in bytes(text) + _END for part in parts) for text in sample)
            notes[note] = len(texts) * found // len(sample)
    return {note: count for note, count in notes.items() if count}
