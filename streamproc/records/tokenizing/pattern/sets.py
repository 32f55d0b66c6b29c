"""The characters that one step of a pattern accepts, the same under every Python."""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.records.tokenizing import characters

POINTS = 0x110000

Flags = NDArray[np.bool_]
"""One for each code point."""

_JOINERS = [0x200C, 0x200D]  # inside words in Persian and in the scripts of India


def accepted(kind: str, value: Any, flags: int) -> Flags:
    """For a node of Python's parser that stands for one character."""
    found = np.zeros(POINTS, np.bool_)
    if kind == "ANY":
        found[ord("\n")] = not flags & re.DOTALL
        return ~found
    items = [(str(k), v) for k, v in value] if kind == "IN" else [("LITERAL", value)]
    for item, argument in items:
        if item == "LITERAL":
            found[argument] = True
        elif item == "RANGE":
            found[argument[0] : argument[1] + 1] = True
    if flags & re.IGNORECASE:
        points, cases = _cases(only_ascii=bool(flags & re.ASCII))
        found[points] = np.isin(cases, cases[found[points]])
    for item, argument in items:
        if item == "CATEGORY":
            members = category(str(argument).rpartition("_")[2], flags)
            found |= ~members if "_NOT_" in str(argument) else members
    return ~found if kind == "NOT_LITERAL" or items[0][0] == "NEGATE" else found


def category(name: str, flags: int) -> Flags:
    """WORD, DIGIT or SPACE. Unlike Python's, a word holds marks, without which Hindi has none."""
    found = np.zeros(POINTS, np.bool_)
    found[_members(name)] = True
    if flags & re.ASCII:
        found[0x80:] = found[0x1C:0x20] = False
    return found


@functools.cache
def _members(name: str) -> NDArray[np.int32]:
    if name == "SPACE":
        return np.array([*map(ord, characters.WHITESPACE)], np.int32)
    letters, marks = characters.listed()
    if name == "DIGIT":
        return np.array([point for point in letters if chr(point).isdecimal()], np.int32)
    visible = set(marks) - set(characters.INVISIBLE)
    extra = [ord("_"), *_JOINERS, *characters.IDEOGRAPHIC_PLANES]
    return np.array([*letters, *visible, *extra], np.int32)


@functools.cache
def _cases(*, only_ascii: bool) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The characters that have cases, and for each the one that stands for all its cases."""
    cases = {}
    for character in map(chr, range(128) if only_ascii else characters.listed()[0]):
        folded = next((c for c in (character.casefold(), character.lower()) if len(c) == 1), "")
        if folded not in ("", character):
            cases[ord(character)] = cases[ord(folded)] = ord(folded)
    return np.array([*cases], np.int32), np.array([*cases.values()], np.int32)
