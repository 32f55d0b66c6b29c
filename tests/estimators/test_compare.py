import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from estimators import Sketch
from estimators.compare import Comparison, posterior_of_sum
from estimators.groups import Groups
from estimators.sketch.tokens import Tokens

KINDS = [{"width": 1024}, {"width": 1024, "top": 256}, {"memory": "32KiB"}]
SHARES = 1 / np.arange(1, 20_001) ** 1.05
SHARES /= SHARES.sum()
NAMES = Tokens.of(np.arange(len(SHARES)))


def draw(size, seed, shares=SHARES):
    return np.random.default_rng(seed).choice(len(shares), size, p=shares / shares.sum())


def sketch_of(ids, **shape):
    sketch = Sketch(audit=0, **shape)
    sketch.update(NAMES.take(ids))
    return sketch


def exactly(**counts):
    sketch = Sketch(top=100)
    sketch.update(list(counts), list(counts.values()))
    return sketch


def cosine(a, b):
    return a @ b / math.sqrt((a @ a) * (b @ b))


def counts_of(ids):
    return np.bincount(ids, minlength=len(SHARES)).astype(float)


class TestSums:
    @pytest.mark.parametrize("kind", KINDS, ids=str)
    @pytest.mark.slow
    def test_intervals_cover_and_beat_the_sum_of_the_bounds(self, kind):
        ids = draw(200_000, 1)
        fitted, exact, covered, widths = sketch_of(ids, **kind).fit(), Counter(ids.tolist()), [], []
        for seed, size in enumerate([3] * 15 + [20] * 10 + [300] * 2):
            asked = list(set(draw(size, seed + 10).tolist()))
            lower, upper = posterior_of_sum(fitted, asked).interval()
            covered.append(lower <= sum(exact[token] for token in asked) <= upper)
            each = fitted.summarize(asked)
            widths.append((upper - lower, (each.upper - each.lower).sum()))
        assert np.mean(covered) >= 0.9
        assert np.divide(*np.sum(widths, axis=0)) < 0.9

    @pytest.mark.parametrize("shape", [{"width": 1024}, {"memory": "8KiB"}], ids=str)
    def test_a_sum_of_rare_tokens_is_covered_under_the_default_population(self, shape):
        ids, rng = draw(200_000, 1), np.random.default_rng(0)
        fitted, exact = sketch_of(ids, **shape).fit(), counts_of(ids)
        rare = np.flatnonzero((exact > 0) & (exact <= 3))
        for asked in (rng.choice(rare, size, replace=False) for size in [10, 60] * 4):
            lower, upper = posterior_of_sum(fitted, asked).interval()
            assert lower <= exact[asked].sum() <= upper

    def test_the_median_is_near_the_sum_of_the_means_and_the_answer_is_repeatable(self):
        fitted, asked = sketch_of(draw(50_000, 2), width=256).fit(), list(range(0, 900, 9))
        posterior, each = posterior_of_sum(fitted, asked), fitted.summarize(asked)
        assert abs(posterior.median - each.mean.sum()) < posterior.sd / 10
        assert posterior.count_min == each.count_min.sum()
        assert posterior.interval() == posterior_of_sum(fitted, asked[::-1] * 2).interval()

    def test_exact_counts_keep_every_digit(self):
        fitted = exactly(a=2**60 + 1, b=2).fit()
        assert posterior_of_sum(fitted, ["a", "b"]).interval() == (2**60 + 3, 2**60 + 3)
        assert posterior_of_sum(fitted, []).interval() == (0, 0)

    def test_an_estimator_without_a_posterior_is_refused(self):
        with pytest.raises(ValueError, match="cms has no posterior"):
            posterior_of_sum(exactly(a=1).fit("cms"), ["a"])


class TestProducts:
    @pytest.mark.parametrize("kind", KINDS, ids=str)
    @pytest.mark.slow
    def test_they_cover_with_a_tenth_of_count_mins_error(self, kind):
        changed = SHARES * np.random.default_rng(0).lognormal(0, 0.7, len(SHARES))
        x, y = draw(100_000, 3), draw(60_000, 4, changed)
        true = counts_of(x) @ counts_of(y), cosine(counts_of(x), counts_of(y))
        errors, covered = [], []
        for seed in range(15):
            a, b = (sketch_of(ids, seed=seed, **kind) for ids in (x, y))
            rows = [sketch_of(ids, width=1024, seed=seed).counters for ids in (x, y)]
            found = a.inner(b), a.similarity(b)
            errors.append([found[0].estimate, (rows[0] * rows[1]).sum(axis=1).min()] - true[0])
            covered.append([f.lower <= t <= f.upper for f, t in zip(found, true, strict=True)])
        assert np.divide(*np.abs(errors).sum(axis=0)) < 0.1
        assert (np.mean(covered, axis=0) >= 0.8).all()

    @pytest.mark.parametrize("kind", KINDS, ids=str)
    def test_like_unlike_and_empty_streams(self, kind):
        ids = draw(30_000, 5)
        a, b = sketch_of(ids[ids % 2 == 0], **kind), sketch_of(ids[ids % 2 == 1], **kind)
        assert a.similarity(a) == pytest.approx((1, 1, 1))
        assert a.similarity(b).lower == 0 <= a.similarity(b).estimate < 0.02
        assert a.inner(Sketch(**kind)) == (0, 0, 0)
        with pytest.raises(ValueError, match="empty sketch"):
            a.similarity(Sketch(**kind))
        with pytest.raises(ValueError, match="seed"):
            a.inner(Sketch(seed=1, **kind))

    def test_one_counter_tells_only_the_bounds(self):
        a = sketch_of([1, 2, 2], width=1, depth=1)
        assert a.inner(a)[1:] == (0, 9)
        assert a.similarity(a)[1:] == (0, 1)

    @pytest.mark.parametrize("within", [False, True])
    def test_the_cosine_of_unlike_sketches_covers(self, within):
        x, y = draw(20_000, 6, SHARES**0.8), draw(100_000, 7)
        now = sketch_of(x, width=512, top=1024)
        base = sketch_of(np.append(x, y) if within else y, memory="16KiB", top=1024)
        found = Comparison(now, base, within).similarity()
        assert found.lower <= cosine(counts_of(x), counts_of(y)) <= found.upper < found.lower + 0.15


class TestRatios:
    def test_exact_counts_give_jeffreys_interval(self):
        found = Comparison(exactly(a=30, z=970), exactly(a=10, z=990)).ratios(["a"], 0.9, above=2)
        posterior = stats.betaprime(30.5, 10.5)
        assert [found.lower[0], found.upper[0]] == pytest.approx(posterior.interval(0.9))
        assert found.p_above[0] == pytest.approx(posterior.sf(2))

    def test_shares_are_compared_not_counts(self):
        comparison = Comparison(exactly(a=1000, b=9000), exactly(a=10_000, b=90_000))
        assert comparison.ratios(["a"]).ratio[0] == pytest.approx(1, abs=0.01)
        assert comparison.risers(5) == []

    @pytest.mark.parametrize("baseline", [10, 10**4, 10**10])
    def test_new_gone_and_unseen_tokens(self, baseline):
        comparison = Comparison(exactly(new=9000, z=1000), exactly(gone=baseline, z=baseline))
        found = comparison.ratios(["new", "gone", "never"])
        assert np.isfinite(found).all()
        assert ((found.lower <= found.ratio) & (found.ratio <= found.upper)).all()
        assert found.lower[0] > 1 > found.upper[1]
        assert found.lower[2] < 1 < found.upper[2]

    def test_a_span_is_taken_out_of_a_baseline_that_holds_it(self):
        now, before = exactly(a=50, z=950), exactly(a=20, z=1980)
        apart = Comparison(now, before).ratios(["a"])
        before.merge(now)
        assert np.allclose(Comparison(now, before, within=True).ratios(["a"]), apart)
        assert not Comparison(now, now, within=True).possible
        with pytest.raises(ValueError, match="baseline has no tokens"):
            Comparison(now, now, within=True).risers(3)

    def test_the_sketchs_error_widens_the_interval(self):
        x, y, widths = draw(50_000, 8), draw(50_000, 9), []
        for width in (64, 65536):
            found = Comparison(sketch_of(x, width=width), sketch_of(y, width=width)).ratios(
                range(40)
            )
            assert np.mean((found.lower < 1) & (found.upper > 1)) >= 0.9
            widths.append(np.median(np.log(found.upper / found.lower)))
        assert widths[0] > 2 * widths[1]


@pytest.mark.parametrize("kind", [{"width": 8192}, {"memory": "16KiB"}], ids=str)
class TestRisers:
    def test_planted_rises_are_found(self, kind):
        planted = np.argsort(abs(SHARES * 50_000 - 12))[:20]
        risen = SHARES.copy()
        risen[planted] *= 5
        now = sketch_of(draw(50_000, 10, risen), top=1024, **kind)
        comparison = Comparison(now, sketch_of(draw(150_000, 11), top=1024, **kind))
        listed = comparison.risers(20)
        assert len(set(map(int, listed)) & set(planted.tolist())) >= 18
        assert (np.diff(comparison.ratios(listed).lower) <= 0).all()
        assert comparison.risers(5) == listed[:5]
        assert comparison.risers(20, above=10) == []

    @pytest.mark.parametrize("weighted", [False, True])
    @pytest.mark.slow
    def test_steady_traffic_seldom_claims_a_rise(self, kind, weighted):
        def counted(size, seed):
            sketch = Sketch(audit=0, top=512, **kind)
            weights = np.random.default_rng(seed).integers(500, 1500, size) if weighted else None
            sketch.update(NAMES.take(draw(size, seed)), weights)
            return sketch

        base = counted(100_000, 12)
        fits = None, base.fit()
        spans = (counted(10_000, seed) for seed in range(20, 32))
        lists = [Comparison(now, base, weighted=weighted, fits=fits).risers(20) for now in spans]
        assert sum(map(bool, lists)) <= 1

    def test_a_rise_within_a_group(self, kind):
        before, after = Groups(Sketch(**kind)), Groups(Sketch(**kind))
        for seed, groups in enumerate([before, after]):
            groups.update(NAMES.take(draw(62_000, seed)), ["huge", "small"], [60_000, 2000])
        after.update(["spike"] * 50, ["small"], [50])
        assert Comparison(after.group("small"), before.group("small")).risers(5) == [b"spike"]
        assert Comparison(after.group("huge"), before.group("huge")).risers(5) == []
