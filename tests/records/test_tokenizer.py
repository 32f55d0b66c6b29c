import hashlib
import json
import pickle
import random
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.sketch.tokens import Tokens
from streamproc.errors import InputError, SettingsError
from streamproc.records import Tokenizer
from streamproc.records.limits import MAX_TOKEN_BYTES
from tests.records import reference

NAMES = list(reference.TOKENIZERS)
STORED = json.loads(Path(__file__).with_name("tokenizers.json").read_text("utf-8"))
EVERY_CHARACTER = [chr(p) for p in range(0x110000) if not 0xD800 <= p < 0xE000]
# Characters that fold, reorder, compose or vanish. All are older than Unicode 14.
AWKWARD = (
    "aAeEiIsSzZ09 \t\r\n\x00\x1f_-'’.ßẞİıſﬁǅŉΐΣςΑαᾳᾼéÅÅ\xa0\xad\u200d\u2028\ufe0f\ufeff"
    "\u0301\u0307\u0308\u0323\u0327\u0338\u0344\u0345\u093c\u094dकक़ि\u09c7\u09be\u0f71\u0f72\u0f73"
    "\u0dd9\u0dcf\u0dca\u1100\u1161\u11a8가각か\u3099漢\uf900\U0002f800😀𐐀="
    "北京ーカกรุ่ง"
)
texts = st.text(AWKWARD, max_size=40) | st.text("aZ7  ,\né", max_size=150)
quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
with_unicode_14 = pytest.mark.skipif(
    unicodedata.unidata_version != "14.0.0", reason="the reference needs Unicode 14 (Python 3.11)"
)


def words(text):
    return [token.decode() for token in Tokenizer("words").tokens(text.encode())]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("caf\xe9 cafe\u0301 CAFE\u0301", ["café"] * 3),
        ("Straße STRASSE", ["strasse"] * 2),
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
        ("l'eau l’eau", ["l", "eau"] * 2),
        ("New\xa0York", ["new", "york"]),
        ("ΟΔΟΣ οδος", ["οδοσ"] * 2),
        ("hy\xadphen می\u200cخواهم", ["hyphen", "میخواهم"]),
        ("\u1112\u1161\u11ab 한", ["한"] * 2),
        ("我爱北京。你好", ["我爱北京", "你好"]),
        ("null NaN 007 snake_case 3.14", ["null", "nan", "007", "snake", "case", "3", "14"]),
        ("\ufeff❤\ufe0f \u0301", []),
    ],
)
def test_words_is_right_for_real_languages(text, expected):
    assert words(text) == expected


@pytest.mark.parametrize(
    ("name", "ngrams"),
    [*((name, 1) for name in NAMES), ("words", 2), ("multilingual", 2), ("whitespace", 3)],
)
@quick
@given(batch=st.lists(texts, max_size=5))
def test_a_batch_equals_the_reference_text_by_text(name, ngrams, batch):
    cut = Tokenizer(name, ngrams).cut(Tokens.of(batch))
    expected = [reference.tokens(text, name, ngrams) for text in batch]
    assert cut.tokens.tolist() == [token for own in expected for token in own]
    assert cut.found.tolist() == [len(own) for own in expected]


@pytest.mark.parametrize("name", NAMES)
def test_ascii_equals_the_reference_at_every_alignment(name):
    draw = random.Random(1)
    for alphabet in ("".join(map(chr, range(128))), "a ", "Z" * 40 + "\n", " " * 40 + "a"):
        text = "".join(draw.choices(alphabet, k=20_000))
        assert Tokenizer(name).tokens(text.encode()) == reference.tokens(text, name)


@with_unicode_14
def test_every_character_equals_the_reference():
    assigned = [c for c in EVERY_CHARACTER if unicodedata.category(c) not in ("Cn", "Co")]
    text = "".join(f"{c}a{c} " for c in assigned)
    assert words(text) == reference.words(text)


@with_unicode_14
def test_every_decomposed_character_and_random_marks_equal_the_reference():
    draw = random.Random(2)
    composed = [c for c in EVERY_CHARACTER[:0x20000] if not unicodedata.is_normalized("NFD", c)]
    parts = [unicodedata.normalize("NFD", c) for c in composed]
    pool = sorted({*"".join(parts), *(c for c in composed if not "가" <= c <= "힣")})
    marks = [c for c in pool if reference.kind(c) == "M"]
    mixed = [draw.choice(pool) + "".join(draw.choices(marks, k=2)) for _ in range(20_000)]
    text = " ".join(parts + mixed)
    assert words(text) == reference.words(text)


def test_a_long_run_of_marks_is_ordered_as_the_reference_orders_it():
    text = "a" + "".join(random.Random(3).choices("\u0301\u0323\u0327\u0344\u0345\u0f73", k=1500))
    assert words(text) == reference.words(text)


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_tokens_never_change(name):
    """Under any Python: a character that is newer than Unicode 14 stays what it was."""
    tokenizer = Tokenizer(name)
    assert [t.decode() for t in tokenizer.tokens(STORED["text"].encode())] == STORED["tokens"][name]
    blocks = ["a".join(EVERY_CHARACTER[at : at + 256]) for at in range(0, 0x110000, 256)]
    every = b"\xff".join(tokenizer.cut(Tokens.of(blocks)).tokens.tolist())
    assert hashlib.sha256(every).hexdigest() == STORED["sha256 of every character"][name]


@quick
@given(
    st.lists(
        st.sampled_from(b"a \x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xe0\xed\xef\xf0\xf4\xf5"), max_size=5
    )
)
def test_utf8_is_judged_as_python_judges_it(values):
    data = bytes(values)
    cut = Tokenizer("none").cut(Tokens.of([b"before", data, b"\xbf", b"after"]))
    valid = data.decode(errors="ignore").encode() == data
    assert set(cut.problems) == ({2} if valid else {1, 2})
    assert cut.tokens.tolist() == [b"before", *([data] if valid and data else []), b"after"]


@pytest.mark.parametrize(
    "data",
    [b"\xc0\x80", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80"],
)
def test_overlong_forms_and_surrogates_are_not_utf8(data):
    with pytest.raises(InputError, match="not UTF-8 at byte 3"):
        Tokenizer("words").tokens(b"ok " + data)


@pytest.mark.parametrize("name", NAMES)
def test_the_longest_token_passes_and_one_byte_more_does_not(name):
    longest = b"a" * MAX_TOKEN_BYTES
    assert Tokenizer(name).tokens(longest) == [longest]
    assert Tokenizer(name).normalise(longest.decode()) == longest
    with pytest.raises(InputError, match="65,537 bytes is over the limit of 65,536"):
        Tokenizer(name).tokens(longest + b"a")
    with pytest.raises(InputError, match="65,537 bytes is over the limit of 65,536"):
        Tokenizer(name).normalise(longest.decode() + "a")


@pytest.mark.parametrize(
    ("name", "ngrams"),
    [("words", 1), ("words", 2), ("multilingual", 1), ("multilingual", 2), ("lines", 1)],
)
@quick
@given(text=texts)
def test_a_query_is_normalised_as_the_stream_was(name, ngrams, text):
    tokenizer, expected = Tokenizer(name, ngrams), reference.tokens(text, name, ngrams)
    if len(expected) == 1:
        assert tokenizer.normalise(text) == expected[0]
    else:
        with pytest.raises(InputError):
            tokenizer.normalise(text)
    for token in expected:  # a token that `top` lists can be asked for
        assert tokenizer.normalise(token.decode()) == token


@pytest.mark.parametrize(
    ("ngrams", "query", "message"),
    [
        (1, "New York", r"reads 'New York' as \['new', 'york'\].*each by itself"),
        (2, "York", "runs of 2; ask for 2 together"),
        (1, "?!", "holds no token"),
        (1, "\ud800", "lone surrogate"),
    ],
)
def test_a_query_that_no_record_could_give_is_refused(ngrams, query, message):
    with pytest.raises(InputError, match=message):
        Tokenizer("words", ngrams).normalise(query)


@pytest.mark.parametrize(("name", "ngrams"), [("word", 1), ("words", 0), ("lines", 2)])
def test_bad_settings_are_named(name, ngrams):
    with pytest.raises(SettingsError, match=repr(name)):
        Tokenizer(name, ngrams)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("我爱北京。你好", "我爱 爱北 北京 你好"),
        ("iPhone手机2024年", "iphone 手机 2024 年"),
        ("東京タワーへ", "東京 京タ タワ ワー ーへ"),
        ("กรุงเทพ ๒๕๖๗", "กรุ รุง งเ เท ทพ ๒๕๖๗"),
        ("か\u3099っこう", "がっ っこ こう"),
        ("서울특별시 Straße हिन्दी", "서울특별시 strasse हिन्दी"),
    ],
)
def test_multilingual_pairs_only_the_scripts_without_spaces(text, expected):
    assert Tokenizer("multilingual").tokens(text.encode()) == expected.encode().split()


def test_a_long_text_without_punctuation_is_no_long_token():
    assert len(Tokenizer("multilingual").tokens("北京".encode() * 50_000)) == 99_999


@pytest.mark.parametrize(
    ("name", "query", "warning"),
    [
        ("words", "北京", "tokenizer = 'multilingual'"),
        ("words", "กรุงเทพ", "without spaces"),
        ("words", "서울", None),
        ("words", "café", None),
        ("multilingual", "北京", None),
        ("multilingual", "北", "ask for a pair"),
        ("none", "北京", None),
    ],
)
def test_a_count_that_would_mislead_comes_with_a_warning(name, query, warning):
    given = Tokenizer(name).warning(query)
    assert warning in given if warning else given is None


@pytest.mark.parametrize(("name", "ngrams"), [("words", 1), ("multilingual", 2), ("whitespace", 2)])
@quick
@given(batch=st.lists(st.text("aAb 北京'", max_size=20), max_size=4))
def test_stop_words_are_left_out_before_ngrams_are_made(name, ngrams, batch):
    stop_words = ["A", "b'ab", "北京", "", "'"]
    cut = Tokenizer(name, ngrams, stop_words=stop_words).cut(Tokens.of([b"a \xff", *batch]))
    expected = [reference.tokens(text, name, ngrams, stop_words) for text in batch]
    assert cut.tokens.tolist() == [token for own in expected for token in own]
    assert (cut.found.tolist(), set(cut.problems)) == ([0, *map(len, expected)], {0})


def test_a_query_loses_its_stop_words_as_the_stream_did():
    single, double = (Tokenizer("words", n, stop_words=["The", "OF"]) for n in (1, 2))
    assert single.stop_words == pickle.loads(pickle.dumps(single)).stop_words == ("of", "the")
    assert double.normalise("Statue of Liberty") == b"statue liberty"
    with pytest.raises(InputError, match="'THE' is among this sketch's stop_words"):
        single.normalise("THE")
    with pytest.raises(InputError, match="each by itself"):
        single.normalise("the whale")
