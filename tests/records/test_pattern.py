"""Tokens by `pattern`, against Python's own `re`."""

import random
import re

import pytest

from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import Tokenizer
from streamproc.records.tokenizing.pattern import matching

SINGLES = [*"ab.é É#", r"\w", r"\W", r"\d", r"\s", r"\S", r"\n", "[a-é]", r"[^a\d]", "[^b]", "北"]
CHECKS = [*"^$", r"\b", r"\B", r"\A", r"\Z", "(?=a)", r"(?!\w)", "(?<=ab)", r"(?<!a\s)"]


def found(pattern, text, name="whitespace", ngrams=1):
    tokens = Tokenizer(name, ngrams, pattern=pattern).tokens(text.encode())
    return [token.decode() for token in tokens]


def random_pattern(rng, depth):
    """It takes a character or more: engines differ on repeats of what may be empty."""
    if not depth:
        return rng.choice(SINGLES)
    a, b = random_pattern(rng, depth - 1), random_pattern(rng, rng.randrange(depth))
    lazy, check = rng.choice(["", "", "?"]), rng.choice(CHECKS)
    optional, repeat = rng.choice(["*", "?", "{0,2}"]), rng.choice(["+", "{2}", "{1,3}", "{2,}"])
    return rng.choice(
        [
            f"{a}{b}",
            f"(?:{a}|{b})",
            f"({a}){b}",
            f"(?:{a}){repeat}{lazy}",
            f"(?:{a}){optional}{lazy}{b}",
            f"{b}(?:{a}){optional}{lazy}",
            f"{check}{a}",
            f"{a}{check}",
            f"(?i:{a})",
        ]
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_matches_are_pythons(seed):
    rng, compared = random.Random(seed), 0
    for _ in range(60):
        pattern = rng.choice(["", "", "(?i)", "(?ms)", "(?a)"]) + random_pattern(rng, 3)
        pattern += rng.choice(["", "", "|", "|b*?"])
        texts = ["".join(rng.choices("aaabbAéÉ 7٣\n#北", k=rng.randrange(25))) for _ in range(30)]
        group = min(re.compile(pattern).groups, 1)
        expected = [[m[group] for m in re.finditer(pattern, t) if m[group]] for t in texts]
        cut = Tokenizer("none", pattern=pattern).cut(Tokens.of(texts))
        assert cut.found.tolist() == [len(own) for own in expected], pattern
        assert cut.tokens.tolist() == [t.encode() for own in expected for t in own], pattern
        compared += len(cut.tokens)
    assert compared > 500


def test_a_word_is_whole_in_every_script():
    tags = ["#café", "#cafe\u0301", "#हिन्दी", "#北京", "#می\u200cخواهم", "#snake_case2"]
    assert found(r"#\w+", "❤\ufe0f, ".join(tags)) == tags
    assert found(r"\b\w+\b", "élan naïve") == ["élan", "naïve"]


def test_matches_stay_whole_and_are_folded_only_by_a_tokenizer_that_folds():
    text, pattern = "city='New York' city='Cafe\u0301-Straße' city=''", "city='(.*?)'"
    assert found(pattern, text) == ["New York", "Cafe\u0301-Straße"]
    assert found(pattern, text, "words") == ["new york", "café-strasse"]
    assert found(r"#\w+", "#北京市 x #B #c", "multilingual", 2) == ["#北京市 #b", "#b #c"]
    assert Tokenizer("words", pattern=pattern).normalise("NEW York") == b"new york"


@pytest.mark.parametrize(
    ("name", "pattern", "query", "warns"),
    [
        ("whitespace", r"#\w+", "kafka", True),
        ("whitespace", r"#\w+", "#kafka", False),
        ("words", "[A-Z]+", "nasa", False),
        ("words", "[A-Z]+", "007", True),
        ("whitespace", r"user=(\w+)", "ada", False),
        ("whitespace", r"(?<=@)\w+", "ada", False),
    ],
)
def test_a_query_that_the_pattern_cannot_give_gets_a_warning(name, pattern, query, warns):
    assert bool(Tokenizer(name, pattern=pattern).warning(query)) == warns


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("ab(c", r"at character 3: missing \)"),
        (r"a\p{Han}", "at character 2: bad escape"),
        (r"\\1(a)\1", "back-reference at character 7"),
        ("[+]+a++", "possessive repeat at character 7"),
        ("a(?>b)", "atomic group at character 2"),
        ("(?=a)a(?!b+)", "look-around .* at character 7"),
        ("(?:a{999}){999}", "too large"),
        ("(?:a|bc){300}", "too large"),
        ("a{99999999999}", "too large"),
        pytest.param("(" * 2000 + ")" * 2000, "too large", id="deep"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_place(pattern, message):
    with pytest.raises(SettingsError, match=message):
        Tokenizer("words", pattern=pattern)


@pytest.mark.parametrize(
    ("pattern", "count"), [("(a+)+b", 0), ("(?:a|aa)*b", 0), ("(?:a*)*b", 0), ("a*b|a", 300_000)]
)
def test_what_makes_other_engines_slow_stays_within_the_steps_allowed(pattern, count):
    assert len(found(pattern, "a" * 300_000)) == count


def test_a_text_that_needs_too_many_steps_or_is_not_utf8_is_refused_alone():
    texts = ["ab", "ab" + "a" * 20_000, b"ab\xff", "x" * (matching._MOST_BYTES + 1), "aab"]
    cut = Tokenizer("none", pattern="a{1,5000}b").cut(Tokens.of(texts))
    kinds = {index: problem.kind for index, problem in cut.problems.items()}
    assert kinds == {1: "PatternTooSlow", 2: "InvalidUtf8", 3: "PatternTooSlow"}
    assert (cut.tokens.tolist(), cut.found.tolist()) == ([b"ab", b"aab"], [1, 0, 0, 0, 1])
