"""What `fit` and a model refuse, and the two estimators that have no posterior."""

import numpy as np
import pytest

from estimators import fit
from estimators.simulate import hash_counts, zipf
from tests.support.strict import no_warnings

COUNTERS = [[10, 2, 0, 0], [3, 3, 3, 3], [9, 1, 1, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": "ngpp"}, "one of nggp, nigp, dp, cms, cmm, not 'ngpp'"),
        ({"population": "words"}, "stream or vocabulary, not 'words'"),
        ({"counters": [1, 2]}, r"shape \(depth, width\).*not \(2,\)"),
        ({"counters": [[]]}, "both at least 1"),
        ({"counters": [[1, -2]]}, "counters must hold whole numbers .* not -2"),
        ({"counters": [[1.5]]}, "not 1.5"),
        ({"counters": [[np.nan]]}, "not nan"),
        ({"counters": [[2**63]]}, "not 9223372036854775808"),
        ({"counters": "text"}, "counters must hold whole numbers"),
        ({"counters": [[1], [1, 2]]}, "counters must be an array, with rows of one length"),
        ({"alpha": 0}, "alpha must be a number above"),
        ({"alpha": np.nan}, "alpha .* not nan"),
        ({"alpha": "1"}, "alpha .* not '1'"),
        ({"sigma": 1}, "sigma must be a number above 0 and below 1, not 1"),
        ({"estimator": "dp", "sigma": 0.5}, "dp has no parameter 'sigma'; it has alpha"),
        ({"estimator": "cms", "alpha": 1}, "it has none"),
    ],
)
def test_fit_names_a_bad_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"counters": COUNTERS} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": [1, 2, 3]}, r"shape \(tokens, 3\).*not \(3,\)"),
        ({"rows": [[1, 2]]}, r"not \(1, 2\)"),
        ({"rows": [[1, 2, -3]]}, "rows .* not -3"),
        ({"rows": ["whale"]}, "rows must hold whole numbers"),
        ({"level": 1}, "level .* not 1"),
        ({"threshold": "5"}, "threshold .* not '5'"),
    ],
)
def test_summarize_names_a_bad_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(COUNTERS).summarize(**{"rows": [[1, 2, 3]]} | arguments)


@no_warnings
@pytest.mark.parametrize(
    ("name", "given"),
    [(name, {"alpha": alpha}) for name in ("nggp", "nigp", "dp") for alpha in (1e-12, 12.0, 1e15)]
    + [("nggp", {"sigma": sigma}) for sigma in (1e-9, 0.5, 1 - 1e-9)]
    + [("nggp", {"tau": tau}) for tau in (1e-30, 1e30)],
    ids=str,
)
def test_a_given_parameter_is_kept(name, given):
    model = fit(COUNTERS, name, **given)
    assert given.items() <= model.params.items()
    rows = np.array([[10, 3, 9], [10**12, 10**12, 10**12 + 5]])
    summary = model.summarize(rows)
    assert ((summary.mean >= 0) & (summary.mean <= rows.min(axis=1))).all()


def test_none_for_a_parameter_fits_it():
    assert fit(COUNTERS, "nigp", alpha=None).params == fit(COUNTERS, "nigp").params


def test_count_min_and_count_mean_min_by_hand():
    rows = [[10, 3, 9], [2, 3, 1], [5, 6, 9]]
    assert fit(COUNTERS, "cms").summarize(rows).estimate.tolist() == [3, 1, 5]
    # c − (12 − c)/3 has the medians 8, −4/3 and 4, which are clipped to [0, count-min].
    assert fit(COUNTERS, "cmm").summarize(rows).estimate.tolist() == [3, 0, 4]


@pytest.mark.parametrize("name", ["cms", "cmm"])
def test_the_classical_bounds_hold_and_there_is_no_posterior(name):
    truth = zipf(1.3, 100_000, seed=0)
    counters, rows = hash_counts(truth, 256, 4, seed=0)
    model = fit(counters, name)
    summary = model.summarize(rows, level=0.9, threshold=3)
    assert ((summary.lower <= truth) & (truth <= summary.upper)).mean() >= 0.9
    assert summary.upper[0] - summary.lower[0] == int(100_000 / 256 * 10**0.25)
    assert summary.mean is summary.median is summary.mode is summary.sd is summary.p_above is None
    with pytest.raises(ValueError, match=f"{name} has no posterior"):
        model.posterior(rows[0])
