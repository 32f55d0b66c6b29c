"""Tokens' results, from one view."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from estimators import Posterior
from streamproc.messages import Distribution, Request, Result
from streamproc.views.view import View

_NUMBERS = ("estimate", "mean", "median", "mode", "sd", "lower", "upper", "count_min", "p_above")
_BINS = 120
_TAIL = 0.0005


def describe(
    view: View, request: Request, tokens: Sequence[str], stored: Sequence[bytes]
) -> list[Result]:
    """A result for each token, which is looked up by its stored form."""
    model, rows = view.model(request.estimator, request.population), view.sketch.lookup(stored)
    summary = model.summarize(rows, request.level, request.threshold)
    columns = [getattr(summary, name) for name in _NUMBERS]
    numbers = [[None] * len(rows) if column is None else column.tolist() for column in columns]
    results = list(map(Result, tokens, *numbers))
    if not request.distribution or summary.mean is None:
        return results
    return [
        msgspec.structs.replace(result, distribution=_binned(model.posterior(row), request.level))
        for result, row in zip(results, rows, strict=True)
    ]


def describe_top(view: View, request: Request) -> list[Result]:
    # Chosen by the sketch's own bounds, so that every estimator describes the same tokens.
    stored = view.sketch.candidates()[: request.top]
    results = describe(view, request, [token.decode(errors="replace") for token in stored], stored)
    return sorted(results, key=lambda result: -(result.estimate or 0))


def top_tokens(view: View, k: int) -> list[Result]:
    """The `k` most frequent tokens, by the default estimator."""
    return describe_top(view, Request(top=k))


def _binned(posterior: Posterior, level: float) -> Distribution:
    """Bins of one width over the interval and all but the far tails."""
    low, high = posterior.interval(max(level, 1 - 2 * _TAIL))
    step = math.ceil((high - low + 1) / _BINS)
    starts = np.arange(low, high + 1, step)
    ends = starts + np.minimum(step - 1, posterior.count_min - starts)
    mass = np.maximum(posterior.cdf(ends) - posterior.cdf(starts - 1), 0)
    return Distribution(starts.tolist(), ends.tolist(), mass.tolist())
