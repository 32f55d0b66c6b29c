"""The posterior of the total count of several tokens."""

import math
from collections.abc import Iterable

import numpy as np

from estimators.groups import FittedGroup
from estimators.models.arguments import LARGEST, Floats
from estimators.models.posterior import Posterior
from estimators.sketch.fitted import Fitted
from estimators.sketch.tokens import Token, Tokens

# Tokens that are asked for together are alike, so where the prior misleads about one it misleads
# about all. Were their errors taken as independent, long lists would get far too narrow intervals.
CORRELATION = 0.2
_DRAWS = 4096
# So many of the most doubtful tokens are drawn one by one. The sum of the others is nearly normal.
_SINGLY = 64
_CELLS = 256
_TAILS = 0.9
"""Outside this central share of the draws, the further population's counts in full."""


def posterior_of_sum(fitted: Fitted | FittedGroup, tokens: Iterable[Token]) -> Posterior:
    """The distribution of the sum of the tokens' counts. A repeated token counts once.

    The tokens' posteriors are joined by a Gaussian copula with one factor, and summed over draws
    from a fixed seed, so the same question gets the same answer.

    A prior for the wrong population errs the same way on every token, and a sum piles that up. So
    the median is that of the fit, but the tails reach as far as either population's would.

    >>> from estimators import Sketch
    >>> sketch = Sketch()
    >>> sketch.update("to be or not to be".split())
    >>> posterior_of_sum(sketch.fit(), ["to", "be", "to", "whale"]).interval()
    (4, 4)
    """
    distinct = sorted(set(Tokens.of(tokens).tolist()))
    summary = fitted.summarize(distinct)
    if summary.sd is None:
        raise ValueError(f"{fitted.estimator} has no posterior; fit nggp, nigp or dp for a sum")
    if len(distinct) == 1:
        return fitted.posterior(distinct[0])

    (centre, draws), most = _drawn(fitted, distinct), min(sum(summary.count_min.tolist()), LARGEST)
    if fitted.estimator == "nggp" and summary.sd.any():
        their_centre, theirs = _drawn(fitted.for_other_population, distinct)
        gaps, side = theirs + (their_centre - centre) - draws, np.linspace(-1, 1, _DRAWS)
        draws = np.sort(draws + gaps * (gaps * side > 0) * np.minimum(abs(side) / _TAILS, 1) ** 2)
    return _from_draws(np.rint(draws), centre, most)


def _drawn(fitted: Fitted | FittedGroup, distinct: list[bytes]) -> tuple[int, Floats]:
    """The sum of the medians, and sorted draws of the sum's distance from it.

    Distances keep the last digits of large counts, which a float would lose.
    """
    from scipy.special import ndtr, ndtri  # here, since the import takes longer than a lookup

    summary = fitted.summarize(distinct)
    assert summary.mean is not None
    assert summary.median is not None
    assert summary.sd is not None
    rng, draws = np.random.default_rng(0), np.zeros(_DRAWS)
    common = math.sqrt(CORRELATION) * ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    own = math.sqrt(1 - CORRELATION)
    order = np.argsort(-summary.sd, kind="stable")[: np.count_nonzero(summary.sd)]
    for i in order[:_SINGLY].tolist():
        shares = ndtr(common + own * rng.standard_normal(_DRAWS))
        draws += _quantiles(fitted.posterior(distinct[i]), shares)
    rest = order[_SINGLY:]
    sd = summary.sd[rest]
    draws += (summary.mean[rest] - summary.median[rest]).sum() + common * sd.sum()
    draws += own * math.sqrt(sd @ sd) * rng.standard_normal(_DRAWS)
    return sum(summary.median.tolist()), np.sort(draws)


def _quantiles(posterior: Posterior, shares: Floats) -> Floats:
    """`ppf` less the median, for many shares at once."""
    edges = np.append(-1, posterior.ends) - posterior.median
    counts: Floats = np.ceil(np.interp(shares, np.append(0, np.cumsum(posterior.mass)), edges))
    return counts


def _from_draws(draws: Floats, centre: int, most: int) -> Posterior:
    """Cells of about equal mass, in which a value that was drawn often stands alone."""
    marks, repeats = np.unique(np.append(draws[:: _DRAWS // _CELLS], draws[-1]), return_counts=True)
    edges = np.unique(np.concatenate([[draws[0] - 1], marks[repeats > 1] - 1, marks]))
    ends = sorted({min(max(centre + int(edge), 0), most) for edge in edges.tolist()} | {most})
    below = np.searchsorted(draws, [float(end - centre) for end in ends[:-1]], side="right")
    weights = np.diff(below, prepend=0, append=_DRAWS).astype(np.float64)
    return Posterior(np.array(ends, np.int64), weights)
