"""Results for tokens, for their sum and for groups."""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from estimators import Posterior
from estimators.compare import posterior_of_sum
from estimators.compare.combined import FittedSum, added
from streamproc.messages import Distribution, Request, Result
from streamproc.queries.scope import Scope
from streamproc.settings.times import to_rate
from streamproc.views.spelling import text_of
from streamproc.views.view import AnyFit, View

_NUMBERS = attrgetter(
    "estimate", "mean", "median", "mode", "sd", "lower", "upper", "count_min", "p_above"
)
_BINS = 120
_TAIL = 0.0005


def describe(scope: Scope, request: Request, stored: Sequence[bytes]) -> list[Result]:
    """A result for each token, which is given and named in its stored form."""
    fitted = scope.fitted(request.estimator, request.population)
    results = _summarized(fitted, stored, request.level, threshold_of(scope, request))
    if request.distribution:
        results = [
            result
            if result.mean is None
            else replace(result, distribution=_binned(fitted.posterior(token), request.level))
            for result, token in zip(results, stored, strict=True)
        ]
    if stored and (comparison := scope.comparison) and comparison.possible:
        ratios = comparison.ratios(stored, request.level)
        columns = ratios.ratio.tolist(), ratios.lower.tolist(), ratios.upper.tolist()
        results = [
            replace(result, ratio=ratio, ratio_lower=lower, ratio_upper=upper)
            for result, ratio, lower, upper in zip(results, *columns, strict=True)
        ]
    return _with_rates(results, scope.seconds)


def describe_sum(scope: Scope, request: Request, stored: Sequence[bytes]) -> Result:
    fitted = scope.fitted(request.estimator, request.population)
    result = total_of(fitted, stored, request, threshold_of(scope, request))
    return _with_rates([result], scope.seconds)[0]


def total_of(
    fitted: AnyFit,
    stored: Sequence[bytes],
    request: Request,
    threshold: float | None = None,
) -> Result:
    """The tokens' total, in which a repeated token counts once."""
    stored = list(dict.fromkeys(stored))
    summary = fitted.summarize(stored, request.level)
    if summary.mean is None:  # with no posterior, the bounds add up
        columns = summary.estimate, summary.lower, summary.upper, summary.count_min
        estimate, lower, upper, count_min = (sum(column.tolist()) for column in columns)
        return Result("", estimate, None, None, None, None, lower, upper, count_min, None)
    total = _posterior_of_sum(fitted, stored)
    return Result(
        "",
        total.median if summary.estimate.dtype.kind == "i" else total.mean,
        total.mean,
        total.median,
        total.mode,
        total.sd,
        *total.interval(request.level),
        total.count_min,
        None if threshold is None else total.p_above(threshold),
        _binned(total, request.level) if request.distribution else None,
    )


def describe_groups(scope: Scope, k: int) -> tuple[list[Result], bool]:
    """The largest groups with their totals, and whether no other can be larger."""
    listing, results = scope.view.listing(), []
    for group in listing[:k]:
        most = group.total + group.missed
        name = group.name.decode(errors="replace")
        least = group.total
        results.append(Result(name, least, None, None, None, None, least, most, most, None))
    rival = max([scope.view.group_floor, *(group.total + group.missed for group in listing[k:])])
    weakest = listing[k - 1].total if k <= len(listing) else 0
    return _with_rates(results, scope.seconds), weakest >= rival


def top_tokens(view: View, k: int) -> list[Result]:
    """The `k` most frequent tokens, by the default estimator."""
    fitted = view.fitted()
    return _summarized(fitted, fitted.top(k).tokens, 0.95, None)


def threshold_of(scope: Scope, request: Request) -> float | None:
    """As a count: a rate is taken over the part of the span that has passed."""
    if not isinstance(request.threshold, str):
        return request.threshold
    return round((to_rate(request.threshold) or 0) * (scope.seconds or 0), 6)


def _posterior_of_sum(fitted: AnyFit, stored: list[bytes]) -> Posterior:
    if not isinstance(fitted, FittedSum):
        return posterior_of_sum(fitted, stored)
    # Revision by revision, since two tokens may be one for some revision's tokenizer.
    return added([posterior_of_sum(*part) for part in fitted.spelled(stored)])


def _summarized(
    fitted: AnyFit, stored: Sequence[bytes], level: float, threshold: float | None
) -> list[Result]:
    summary = fitted.summarize(stored, level, threshold)
    columns = _NUMBERS(summary)
    numbers = [[None] * len(stored) if column is None else column.tolist() for column in columns]
    return list(map(Result, map(text_of, stored), *numbers))


def _with_rates(results: list[Result], seconds: float | None) -> list[Result]:
    if not seconds:
        return results
    return [
        replace(
            result,
            rate=(result.estimate or 0) / seconds,
            rate_lower=(result.lower or 0) / seconds,
            rate_upper=(result.upper or 0) / seconds,
        )
        for result in results
    ]


def _binned(posterior: Posterior, level: float) -> Distribution:
    """Bins of one width over the interval and all but the far tails."""
    low, high = posterior.interval(max(level, 1 - 2 * _TAIL))
    step = math.ceil((high - low + 1) / _BINS)
    starts = np.arange(low, high + 1, step)
    ends = starts + np.minimum(step - 1, posterior.count_min - starts)
    mass = np.maximum(posterior.cdf(ends) - posterior.cdf(starts - 1), 0)
    return Distribution(starts.tolist(), ends.tolist(), mass.tolist())
