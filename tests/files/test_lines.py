import random
import tracemalloc
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.files import lines
from streamproc.files.counting import count_exactly
from streamproc.files.lines import RECORD_BYTES, Cutter
from streamproc.files.reader import Reader
from streamproc.records import Tokenizer
from streamproc.records.limits import MAX_TOKEN_BYTES

WORDS = ["a", "it's", "Straße", "é", "हिन्दी", "x=1", "\0", "b_c", "上海"]
GAPS = [" ", "\t", "\xa0", "\u3000", ", ", "  ", "\n"]


@pytest.mark.parametrize("tokenizer", ["whitespace", "words"])
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from(WORDS), st.sampled_from(GAPS)), max_size=40),
    st.integers(1, 3),
    st.integers(1, 90),
)
def test_cutting_changes_no_token_and_no_ngram(tokenizer, pairs, ngrams, chunk):
    text = "".join(word + gap for word, gap in pairs)
    tokens = Tokenizer(tokenizer, ngrams).tokens
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "RECORD_BYTES", 24)
        cutter = Cutter(tokenizer, ngrams, lambda *why: pytest.fail(str(why)))
        records = list(cutter.lines(text[i : i + chunk] for i in range(0, len(text), chunk)))
    whole = [token for line in text.split("\n") for token in tokens(line.encode())]
    assert [token for record in records for token in tokens(record)] == whole
    assert not any(record.startswith(b"\0") for record in records)


@pytest.mark.slow
def test_a_50_mb_line_is_read_in_flat_memory(tmp_path):
    block = " ".join(random.Random(0).choices(["whale", "café", "sea"], k=10_000)) + " "
    repeats = 50_000_000 // len(block.encode()) + 1
    (tmp_path / "line.txt").write_text(block * repeats, encoding="utf-8")
    tracemalloc.start()
    try:
        whales = sum(r.count(b"whale") for r in Reader().records(tmp_path / "line.txt", "words"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert whales == block.count("whale") * repeats
    assert peak < 5_000_000


@pytest.mark.parametrize("extra", [1, 3 * RECORD_BYTES])
def test_a_token_over_the_limit_is_left_out_alone(tmp_path, caplog, extra):
    longest = "y" * MAX_TOKEN_BYTES
    (tmp_path / "t").write_text(f"a\nb {'x' * (MAX_TOKEN_BYTES + extra)} c {longest} d\ne")
    reader = Reader()
    counts = count_exactly(reader, [tmp_path / "t"], "whitespace")
    assert counts == Counter([b"a", b"b", b"c", longest.encode(), b"d", b"e"])
    assert reader.refused == 1
    assert "line 2 is left out: a token is longer than 65,536 bytes" in caplog.text


def test_a_line_that_a_worker_would_take_for_a_frame_is_named(tmp_path, caplog):
    (tmp_path / "t").write_text("a\nb\n\0\0\0\0\0c\nd\n")
    assert list(Reader().records(tmp_path / "t", "lines")) == [b"a", b"b", b"d"]
    assert "line 3 is left out: it starts with a NUL" in caplog.text
