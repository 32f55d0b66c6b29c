"""What each tokenizer does with each character, as tables for the compiled scanner.

Stored counters must mean the same under every Python, whose Unicode tables differ. So the word
characters are a fixed list, that of Unicode 14.0. Python only normalises and folds those, and
Unicode's stability policy fixes both results once a character is assigned.

Characters of the two ideographic planes are letters too, and any other that was added later
separates. Soft hyphens, joiners and variation selectors are dropped, and a mark cannot start a
word. Accents stay, and so do compatibility forms such as full-width letters.
"""

import functools
import itertools
import unicodedata
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.records.tokenizing.ascii import ranges

LETTER, MARK, SEPARATOR, IGNORED = range(4)
"""The kinds of character. A mark continues a word and cannot start one."""

# What str.split() splits at.
WHITESPACE = "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000"
WHITESPACE += "".join(map(chr, range(0x2000, 0x200B)))
_SEPARATORS = {"whitespace": WHITESPACE, "lines": "\n\r", "none": ""}

# Invisible inside a word: soft hyphen, joiners, and the variation selectors.
INVISIBLE = [0xAD, 0x200C, 0x200D, 0x2060, 0x180B, 0x180C, 0x180D, 0x180F]
INVISIBLE += [*range(0xFE00, 0xFE10), *range(0xE0100, 0xE01F0)]
IDEOGRAPHIC_PLANES = range(0x20000, 0x40000)  # letters, whether assigned yet or not
_COMPATIBILITY_IDEOGRAPHS = range(0x2F800, 0x2FA1E)
_SYLLABLES = range(0xAC00, 0xD7A4)  # Hangul composes by arithmetic, and not by the tables
_JAMO_FIRSTS = [*range(0x1100, 0x1113), *_SYLLABLES[::28]]
_JAMO_SECONDS = [*range(0x1161, 0x1176), *range(0x11A8, 0x11C3)]
_IOTA_SUBSCRIPT = "\u0345"
_ALWAYS, _NEVER = -1, 255
_PIECE = 64


class Rule(NamedTuple):
    """How one character is written out.

    That gives the word's normal form unless a character may reorder or compose with the one
    before it, which is so when its `lead` is below that one's `trail`.
    """

    kind: int
    lead: int = _NEVER
    trail: int = 0
    start: int = 0
    stop: int = 0
    """The replacement is `pool[start:stop]`; if that is empty, the character stays as it is."""


class Tables(NamedTuple):
    ascii: NDArray[np.uint8]
    """The rules for ASCII in the form that `ascii.classify` reads."""
    rule_of: NDArray[np.uint16]
    """For each code point, its row of `rules`."""
    rules: NDArray[np.int32]
    pool: NDArray[np.uint8]


def fold(word: str) -> str:
    """The form that canonical caseless matching compares (Unicode, section 3.13), composed."""
    return unicodedata.normalize("NFC", _decomposed(word).casefold())


def _decomposed(word: str) -> str:
    """NFD. Python orders marks in quadratic time, so a long word is done in pieces and sorted."""
    if len(word) <= _PIECE:
        return unicodedata.normalize("NFD", word)
    text = "".join(_decomposed(word[at : at + _PIECE]) for at in range(0, len(word), _PIECE))
    runs = itertools.groupby(text, lambda character: unicodedata.combining(character) > 0)
    return "".join("".join(sorted(run, key=unicodedata.combining)) for _, run in runs)


@functools.cache
def tables(name: str) -> Tables:
    """For a tokenizer, or for "folded": each text whole, and folded as words are."""
    if folds := name in ("words", "folded"):
        default, (rules, pool) = Rule(SEPARATOR if name == "words" else LETTER), _word_rules()
    else:
        default, pool = Rule(LETTER), bytearray()
        rules = {Rule(SEPARATOR): [ord(c) for c in _SEPARATORS[name]]}
    rule_of = np.zeros(0x110000, np.uint16)
    for row, points in enumerate(rules.values(), start=1):
        rule_of[points] = row
    rows = np.array([default, *rules], np.int32)
    ascii_ = ranges(rows[rule_of[:128], 0] == LETTER, lower=folds)
    return Tables(ascii_, rule_of, rows, np.array(pool, np.uint8))


def code_points(paragraph: str) -> list[int]:
    points: list[int] = []
    for span in " ".join(line for line in paragraph.splitlines() if line[0] != "#").split():
        first, _, last = span.partition("-")
        points += range(int(first, 16), int(last or first, 16) + 1)
    return points


def listed() -> tuple[list[int], list[int]]:
    """The letters and numbers of planes 0 and 1, and their marks."""
    text = resources.files(__package__).joinpath("word_characters.txt").read_text("ascii")
    letters, marks = map(code_points, text.split("\n\n"))
    return letters, marks


def _word_rules() -> tuple[dict[Rule, list[int]], bytearray]:
    """Code points by rule; where one is listed twice, the later rule holds."""
    letters, mark_points = listed()
    points, marks = letters + mark_points, set(map(chr, mark_points))
    characters = [chr(p) for p in [*points, *_COMPATIBILITY_IDEOGRAPHS] if p not in _SYLLABLES]
    decomposing = set(filter(unicodedata.decomposition, characters))
    firsts, seconds = _composing(decomposing)
    cased = {c for c in characters if c.casefold() != c}
    rules = {Rule(LETTER): [*points, *IDEOGRAPHIC_PLANES]}
    pool = bytearray()
    for character in sorted(decomposing | marks | cased | firsts | seconds):
        written, lead, trail = _written(character, firsts, seconds)
        rule = Rule(MARK if character in marks else LETTER, lead, trail)
        if written != character:
            rule = rule._replace(start=len(pool), stop=len(pool) + len(written.encode()))
            pool += written.encode()
        rules.setdefault(rule, []).append(ord(character))
    return rules | {Rule(IGNORED): INVISIBLE}, pool


def _composing(characters: set[str]) -> tuple[set[str], set[str]]:
    """The characters that NFC joins to a following starter, and all that it joins backwards."""
    firsts, seconds = set(map(chr, _JAMO_FIRSTS)), set(map(chr, _JAMO_SECONDS))
    for character in characters:
        parts = unicodedata.decomposition(character).split()
        canonical_pair = len(parts) == 2 and not parts[0].startswith("<")
        if canonical_pair and unicodedata.is_normalized("NFC", character):
            first, second = (chr(int(part, 16)) for part in parts)
            seconds.add(second)
            if not unicodedata.combining(second):
                firsts.add(first)
    return firsts, seconds


def _written(character: str, firsts: set[str], seconds: set[str]) -> tuple[str, int, int]:
    """What stands for the character, and its rule's lead and trail."""
    if _IOTA_SUBSCRIPT in unicodedata.normalize("NFD", character):
        return character, _ALWAYS, 0  # a mark that folds to a letter, so must be ordered first
    written = fold(character)
    parts = unicodedata.normalize("NFD", written)
    order = unicodedata.combining(parts[0])
    lead = (_ALWAYS if order else 0) if parts[0] in seconds else order or _NEVER
    return written, lead, unicodedata.combining(parts[-1]) or int(written[-1] in firsts)
