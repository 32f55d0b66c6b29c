"""Fuzzes the tokenizers and patterns: `python -m tests.fuzz.tokenizers -max_total_time=60`.

Each result is held against the tokenizers in plain Python. Bounds checks are on, with a cache of
their own; they do not reach the loads and stores of whole vectors.
"""

import contextlib
import os
import sys
import tempfile
import warnings

import atheris

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": tempfile.mkdtemp()}

with atheris.instrument_imports(include=["tests.records.reference", "re._parser"]):
    from tests.records import reference
from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import Tokenizer
from tests.records.test_tokenizer import AWKWARD

STOP_WORDS = ["a", "北京"]
TOKENIZERS = [
    (Tokenizer(name, n, stop_words=stop_words), stop_words)
    for name in reference.TOKENIZERS
    for n in ((1,) if name in ("lines", "none") else (1, 2))
    for stop_words in ([], STOP_WORDS)
]
SYNTAX = [*"()|*+?.^$aé", r"\w", r"\b", r"\1", "[^a]", "{2}", "{0,3}", "(?:", "(?=", "(?<!", "(?i:"]


def text_of(data):
    """Mostly characters that are hard to fold, and now and then a byte that is not UTF-8."""
    return b"".join(bytes([b]) if b > 250 else AWKWARD[b % len(AWKWARD)].encode() for b in data)


def check(data):
    choice, *parts = data.split(b"\0")
    texts = [*map(text_of, parts)]
    if len(choice) > 4:
        pattern = "".join(SYNTAX[byte % len(SYNTAX)] for byte in choice)
        with contextlib.suppress(SettingsError):
            cut = Tokenizer("none", pattern=pattern).cut(Tokens.of(texts))
            assert cut.found.sum() == len(cut.tokens)
            assert all(any(token in text for text in texts) for token in cut.tokens.tolist())
        return
    tokenizer, stop_words = TOKENIZERS[sum(choice) % len(TOKENIZERS)]
    cut, expected = tokenizer.cut(Tokens.of(texts)), []
    for index, text in enumerate(texts):
        try:
            own = reference.tokens(text.decode(), tokenizer.name, tokenizer.ngrams, stop_words)
        except UnicodeDecodeError:
            own = []
            assert index in cut.problems
        assert cut.found[index] == len(own)
        expected += own
    assert cut.tokens.tolist() == expected


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # of `re`, about odd sets
    atheris.Setup([sys.argv[0], "-max_len=300", *sys.argv[1:]], check)
    atheris.Fuzz()
