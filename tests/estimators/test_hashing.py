import random

import numpy as np
import pytest
import xxhash
from scipy import stats

from estimators import Sketch
from estimators.sketch.tokens import Tokens

MASK = 2**64 - 1
# The first outputs of SplitMix64 from the seed 0, as published with it.
SPLITMIX = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F, 0xF88BB8A8724C81EC]


def buckets(tokens, width, depth=4, seed=0):
    """Read from a sketch in which each counter holds its own index."""
    sketch = Sketch(width, depth, seed)
    sketch.counters[:] = np.arange(width)
    return sketch.lookup(tokens)


@pytest.mark.parametrize("seed", [0, 1, 2**63, MASK])
def test_the_hash_is_xxh64_at_every_length(seed):
    draw = random.Random(seed)
    tokens = [draw.randbytes(n) for n in [*range(200), 70_000, *draw.choices(range(20), k=1500)]]
    expected = [xxhash.xxh64_intdigest(token, seed) for token in tokens]
    assert Tokens.of(tokens).hashes(seed).tolist() == expected


@pytest.mark.parametrize("width", [1, 160, 65536, 1_000_003])
def test_a_token_is_counted_in_the_documented_buckets(width):
    tokens = [f"wörd{i}" for i in range(301)]
    hashes = [xxhash.xxh64_intdigest(token.encode(), 7) for token in tokens]
    expected = np.array([[(h * (m | 1) & MASK) * width >> 64 for m in SPLITMIX] for h in hashes])
    sketch = Sketch(width, 4, 7)
    sketch.update(tokens)
    assert (buckets(tokens, width, seed=7) == expected).all()
    assert (sketch.counters == [np.bincount(row, minlength=width) for row in expected.T]).all()


@pytest.mark.parametrize("sampled", [False, True], ids=["all tokens", "the smallest hashes"])
def test_rows_are_uniform_and_independent(sampled):
    tokens = [str(i) for i in range(200_000)]
    if sampled:
        tokens = sorted(tokens, key=lambda token: xxhash.xxh64_intdigest(token.encode()))[:5000]
    rows = buckets(tokens, width=4, depth=8).T
    for chosen in (rows[:4], rows[4:], rows[::2], rows[1::2]):
        cells = np.bincount(np.ravel_multi_index(chosen, (4,) * 4), minlength=4**4)
        assert stats.chisquare(cells).pvalue > 0.001


def test_str_and_bytes_mix_and_any_iterable_serves():
    expected = [b"a", "é😀".encode(), b"", b"x" * 500]
    for tokens in (
        ["a", "é😀", "", "x" * 500],
        [b"a", "é😀", bytearray(), "x" * 500],
        np.array(["a", "é😀", "", "x" * 500]),
        iter(expected),
    ):
        assert Tokens.of(tokens).tolist() == expected
