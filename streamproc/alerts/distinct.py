"""What an alert on distinct tokens reads: their number in the window, or in each of its groups."""

from statistics import NormalDist

from msgspec.structs import replace

from estimators.sketch.reports.diversity import NoSampleError
from streamproc.alerts.rule import WHOLE_WINDOW
from streamproc.messages import Result
from streamproc.queries.figures import NO_SAMPLE, distinct_by_group
from streamproc.queries.scope import Scope

_Z = NormalDist().inv_cdf(0.975)


def distinct_counts(scope: Scope, limit: int) -> tuple[dict[str, Result], str | None]:
    """The distinct tokens by group, the most first, and why one over the limit may be missed."""
    if scope.settings.group_by:
        results, problem = distinct_by_group(scope.view, 0.95)
        results = [result for result in results if scope.group in (None, result.token)]
        if (floor := scope.view.group_floor) > limit:
            problem = (
                f"it may miss a group of up to {floor:,} tokens, as there are more groups than "
                "can be held; shorten the window"
            )
    else:
        try:
            estimate, lower, upper = map(int, scope.view.vocabulary().diversity().distinct)
        except NoSampleError:
            return {}, f"it waits, since {NO_SAMPLE}"
        sd, most, problem = (upper - lower) / (2 * _Z), scope.view.total, None
        results = [Result(WHOLE_WINDOW, estimate, None, None, None, sd, lower, upper, most, None)]
    return {r.token: replace(r, p_above=chance_above(r, limit)) for r in results}, problem


def chance_above(result: Result, limit: float) -> float:
    if not result.sd:
        return float((result.estimate or 0) > limit)
    return NormalDist(limit + 0.5, result.sd).cdf(result.estimate or 0)


def no_tokens(group: str) -> Result:
    """For a group that has left the window."""
    return Result(group, 0, None, None, None, 0.0, 0, 0, 0, 0.0)
