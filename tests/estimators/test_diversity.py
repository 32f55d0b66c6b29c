"""Distinct tokens, novelty and entropy, against exact counts."""

import numpy as np
import pytest

from estimators import Groups, Sketch
from estimators.groups import PANE_ROOM, most_distinct
from estimators.sketch.tokens import Tokens

NAMES = Tokens.of(range(200_000))


def draw(seed, size=120_000):
    shares = np.arange(1.0, 100_001) ** -1
    return np.random.default_rng(seed).choice(len(shares), size, p=shares / shares.sum())


def counted(ids, **options):
    """From four panes."""
    total = Sketch(**options)
    for part in np.array_split(ids, 4):
        pane = Sketch(**options)
        pane.update(NAMES.take(part))
        total.merge(Sketch.from_bytes(pane.to_bytes()))
    return total


def exact(ids):
    counts = np.unique(ids, return_counts=True)[1]
    shares = counts / len(ids)
    return np.array([len(counts), shares[counts == 1].sum(), -shares @ np.log2(shares)])


@pytest.mark.parametrize(
    "options", [{"memory": "1KiB"}, {"width": 8}, {"width": 8, "audit": 0, "top": 500}]
)
def test_small_numbers_are_exact(options):
    ids = draw(0, 1500)
    found = np.array(counted(ids, **options).diversity())
    assert found == pytest.approx(np.repeat(exact(ids)[:, None], 3, axis=1))


@pytest.mark.parametrize(
    ("options", "most"),
    [({"memory": "32KiB"}, [0.03, 0.07, 0.01]), ({"width": 1024, "top": 100}, [0.04, 0.07, 0.03])],
)
def test_large_numbers_are_close_and_covered(options, most):
    true = exact(ids := draw(1))
    found = np.array([counted(ids, seed=seed, **options).diversity() for seed in range(20)])
    assert (np.sqrt(((found[:, :, 0] / true - 1) ** 2).mean(axis=0)) < most).all()
    assert ((found[:, :, 1] <= true) & (true <= found[:, :, 2])).mean() >= 0.9


def test_without_a_sample_the_table_answers_while_it_holds_every_token():
    ids = draw(2, 5000)
    _, lower, upper = counted(ids, memory="64KiB", audit=0).diversity().distinct
    assert upper - 5 <= lower <= exact(ids)[0] <= upper
    with pytest.raises(ValueError, match="audit=0"):
        counted(ids, memory="1KiB", audit=0).diversity()


def test_the_tokens_that_a_baseline_lacks():
    now, base, found = draw(3, 20_000), draw(4), []
    for seed in range(15):
        ours, theirs = (counted(ids, memory="32KiB", seed=seed) for ids in (now, base))
        found.append(ours.vocabulary.new(theirs.vocabulary))
        theirs.merge(ours)
        found.append(ours.vocabulary.new(theirs.vocabulary, within=True))
    (estimate, lower, upper), true = np.array(found).T, len(np.setdiff1d(now, base))
    assert np.abs(estimate / true - 1).mean() < 0.1
    assert ((lower <= true) & (true <= upper)).mean() >= 0.9


def test_groups_that_have_outgrown_their_table():
    groups, sizes = Groups(Sketch(memory="8KiB"), PANE_ROOM), {"a": 30_000, "b": 9000, "c": 20}
    for _ in range(2):
        pane = Groups(Sketch(memory="8KiB"), PANE_ROOM)
        for name, size in sizes.items():
            pane.update(NAMES.take(slice(size)), [name], [size])
        groups.merge(Groups.from_bytes(pane.to_bytes()))
    for listed, (name, size) in zip(most_distinct([groups.sampled]), sizes.items(), strict=True):
        _, lower, upper = groups.group(name).diversity(0.999).distinct
        assert listed.name == name.encode()
        assert abs(listed.estimate - size) <= 3 * listed.sd <= 0.15 * size * (size > 20)
        assert 0.75 * size <= lower <= size <= upper <= 1.25 * size
