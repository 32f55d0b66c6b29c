"""The service's answers beside the exact counts. No token is chosen by how well it is answered."""

import math
import random
from collections import Counter
from statistics import fmean
from typing import Any

from msgspec import Struct

from streamproc.client import Client
from streamproc.messages import Estimator, Population, Result
from streamproc.status import Accuracy

BY_MEMORY, BY_WIDTH = "tokens", "count-min"
"""The demo's two sketches, which take the same bytes."""

COMPARED: dict[str, tuple[str, Estimator]] = {
    "cms": (BY_WIDTH, "cms"),
    "dp": (BY_WIDTH, "dp"),
    "nigp": (BY_WIDTH, "nigp"),
    "nggp": (BY_WIDTH, "nggp"),
    "memory": (BY_MEMORY, "nggp"),
}
GROUPS = ("rare", "middling", "frequent")
SAMPLE = 1000

_EXAMPLES = 9
_REQUEST_BYTES = 200_000
_TIMEOUT = 120


class Example(Struct, frozen=True):
    group: str
    token: str
    exact: int
    count_min: int
    nigp: float
    estimate: int
    lower: int
    upper: int
    memory_estimate: int
    memory_lower: int
    memory_upper: int


class Scores(Struct, frozen=True):
    tokens: int
    estimators: dict[str, Accuracy]


def examples(client: Client, counts: Counter[bytes]) -> list[Example]:
    chosen = _spread_over_counts(counts)
    answers = [_ask(client, chosen, name, "stream") for name in ("nigp", "nggp", "memory")]
    return [
        Example(
            GROUPS[index * len(GROUPS) // len(chosen)],
            ours.token,
            counts[token],
            *(ours.count_min, theirs.estimate, ours.estimate, ours.lower, ours.upper),
            *(sized.estimate, sized.lower, sized.upper),
        )
        for index, (token, theirs, ours, sized) in enumerate(zip(chosen, *answers, strict=True))
    ]


def score(client: Client, counts: Counter[bytes], population: Population) -> Scores:
    """On tokens drawn from the text, and so by their frequency, or from its vocabulary."""
    draw, vocabulary = random.Random(0), sorted(counts)
    if population == "stream":
        tokens = draw.choices(vocabulary, [counts[token] for token in vocabulary], k=SAMPLE)
    else:
        tokens = draw.sample(vocabulary, min(SAMPLE, len(vocabulary)))
    exact = [counts[token] for token in tokens]
    scores = {name: _score(_ask(client, tokens, name, population), exact) for name in COMPARED}
    return Scores(len(tokens), scores)


def _score(results: list[Any], exact: list[int]) -> Accuracy:
    pairs = list(zip(results, exact, strict=True))
    return Accuracy(
        error=fmean(abs(result.estimate - count) for result, count in pairs),
        coverage=fmean(result.lower <= count <= result.upper for result, count in pairs),
        width=fmean(result.upper - result.lower for result in results),
    )


def _ask(client: Client, tokens: list[bytes], method: str, population: Population) -> list[Any]:
    sketch, estimator = COMPARED[method]
    distinct = [token.decode() for token in dict.fromkeys(tokens)]
    step = _REQUEST_BYTES // max(map(len, tokens))
    results: dict[bytes, Result] = {}
    for start in range(0, len(distinct), step):
        asked = distinct[start : start + step]
        reply = client.query(
            asked, sketch=sketch, estimator=estimator, population=population, timeout=_TIMEOUT
        )
        results |= {result.token.encode(): result for result in reply.results}
    return [results[token] for token in tokens]


def _spread_over_counts(counts: Counter[bytes]) -> list[bytes]:
    """Tokens whose counts go from the least to the greatest in even ratios."""
    tokens = sorted(counts)
    random.Random(0).shuffle(tokens)
    low, high = math.log(min(counts.values())), math.log(max(counts.values()))
    chosen: list[bytes] = []
    for step in range(min(_EXAMPLES, len(tokens))):
        target = low + (high - low) * step / (_EXAMPLES - 1)
        token = min(tokens, key=lambda t: abs(math.log(counts[t]) - target) + _oddness(t))
        tokens.remove(token)
        chosen.append(token)
    return sorted(chosen, key=counts.__getitem__)


def _oddness(token: bytes) -> float:
    """A word of a handy length makes a better example than "0x1f"."""
    return 0.2 * (not token.isalpha()) + 0.2 * (not 3 <= len(token) <= 10)
