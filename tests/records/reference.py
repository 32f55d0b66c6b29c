"""The tokenizers of docs/records.md in plain Python, sharing nothing with the compiled ones."""

import itertools
import re
import unicodedata

INVISIBLE = re.compile(
    "[\xad\u200c\u200d\u2060\u180b-\u180d\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)


def kind(character):
    """L, M or N for a letter, mark or number."""
    return "L" if 0x20000 <= ord(character) < 0x40000 else unicodedata.category(character)[0]


def words(text):
    found, word = [], ""
    for character in INVISIBLE.sub("", text) + " ":
        if kind(character) in ("LMN" if word else "LN"):
            word += character
        elif word:
            found.append(
                unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).casefold())
            )
            word = ""
    return found


UNSPACED = ("CJK", "HIRAGANA", "KATAKANA", "THAI CHARACTER", "LAO", "KHMER", "MYANMAR")


def multilingual(text):
    """For the scripts whose names are in UNSPACED."""
    found = []
    for word in words(text):
        characters = []
        for point in word:
            if characters and kind(point) == "M":
                characters[-1] += point
            else:
                characters.append(point)
        for unspaced, run in itertools.groupby(
            characters, lambda c: unicodedata.name(c[0], "").startswith(UNSPACED)
        ):
            run = list(run)
            pairs = [a + b for a, b in itertools.pairwise(run)] if unspaced else []
            found += pairs or ["".join(run)]
    return found


TOKENIZERS = {
    "words": words,
    "multilingual": multilingual,
    "whitespace": str.split,
    "lines": lambda text: re.findall("[^\r\n]+", text),
    "none": lambda text: [text] if text else [],
}


def tokens(text, name, ngrams=1, stop_words=()):
    listed = {token for word in stop_words for token in TOKENIZERS[name](word)}
    single = [token for token in TOKENIZERS[name](text) if token not in listed]
    return [" ".join(single[i : i + ngrams]).encode() for i in range(len(single) - ngrams + 1)]
