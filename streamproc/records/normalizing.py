"""The setting `normalize`: what happens to a text before the tokenizer, and when it is wanted."""

import re
from collections.abc import Callable, Iterable

from estimators.sketch.tokens import Tokens
from streamproc.records.notes import Note
from streamproc.settings import SketchSettings

# ECMA-48: a control sequence, an operating system command such as a link, or a short escape.
_ANSI = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\][^\x07\x1b]*+(?:\x07|\x1b\\)|[ -/]*+[0-~])")
_SAMPLE, _SAMPLE_BYTES = 16, 2**16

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
    signs: dict[Note, Callable[[bytes], bool]] = {}
    if "ansi" not in settings.normalize:
        signs[Note.COLOUR_CODES] = lambda text: b"\x1b[" in text
    if "strip" not in settings.normalize and settings.tokenizer == "none":
        signs[Note.LINE_END] = lambda text: text.endswith((b"\n", b"\r"))
    if "turkish" not in settings.normalize and settings.tokenizer in ("words", "multilingual"):
        signs[Note.TURKISH_I] = lambda text: b"\xc4\xb0" in text
    if settings.pattern:
        return {}
    every, data = len(texts) // _SAMPLE + 1, texts.data.data
    spans = zip(texts.starts[::every].tolist(), texts.stops[::every].tolist(), strict=True)
    sample = [data[max(start, stop - _SAMPLE_BYTES) : stop - 1].tobytes() for start, stop in spans]
    return {
        note: len(texts) * found // len(sample)
        for note, shows in signs.items()
        if (found := sum(map(shows, sample)))
    }
