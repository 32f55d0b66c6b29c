"""The tokenizers of docs/records.md in plain Python, sharing nothing with the compiled ones."""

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


TOKENIZERS = {
    "words": words,
    "whitespace": str.split,
    "lines": lambda text: re.findall("[^\r\n]+", text),
    "none": lambda text: [text] if text else [],
}


def tokens(text, name, ngrams=1):
    single = TOKENIZERS[name](text)
    return [" ".join(single[i : i + ngrams]).encode() for i in range(len(single) - ngrams + 1)]
