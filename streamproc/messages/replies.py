"""What a worker sends: replies and alerts."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from streamproc.messages.fields import Id


class Problem(Struct, frozen=True):
    """Why a request, or one of its tokens, has no answer."""

    code: str
    message: str


class Distribution(Struct, frozen=True):
    """A posterior in bins: mass[i] is P(starts[i] <= count <= ends[i])."""

    starts: list[int]
    ends: list[int]
    mass: list[float]


class Point(Struct, frozen=True, omit_defaults=True):
    """An estimate for one step of a series, from `start` up to but not including `end`."""

    start: datetime
    end: datetime
    estimate: int | float
    lower: int | float
    upper: int | float
    rate: float | None = None
    """Of a count, for each second of the step. Steps differ in length, so a graph shows this."""
    rate_lower: float | None = None
    rate_upper: float | None = None


class Result(Struct, frozen=True, omit_defaults=True):
    """One token's count. With an `error`, every number is null."""

    token: str
    estimate: int | float | None
    mean: float | None
    median: int | None
    mode: int | None
    sd: float | None
    lower: int | None
    upper: int | None
    count_min: int | None
    p_above: float | None
    distribution: Distribution | None = None
    error: Problem | None = None
    rate: float | None = None
    rate_lower: float | None = None
    rate_upper: float | None = None
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None
    series: list[Point] | None = None


class Estimate(Struct, frozen=True, omit_defaults=True):
    """A figure of all the counts together. Null numbers are explained by the reply's warning."""

    estimate: int | float | None
    lower: int | float | None
    upper: int | float | None
    quantile: float | None = None
    series: list[Point] | None = None
    """It lacks the steps that have no such figure."""


class Span(Struct, frozen=True):
    """The record times that an answer really covers."""

    start: datetime
    end: datetime


class Reply(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The answer to a request."""

    id: Id
    sketch: str
    estimator: str
    population: str
    level: float
    total: int
    as_of: datetime | None
    params: dict[str, float]
    window: str | None = None
    span: Span | None = None
    threshold: int | float | None = None
    top_floor: int | None = None
    warning: str | None = None
    results: list[Result]
    sum: Result | None = None
    complete: bool | None = None
    group: str | None = None
    records: int | None = None
    seconds: float | None = None
    threshold_rate: float | None = None
    step: str | None = None
    against: str | None = None
    against_total: int | None = None
    similarity: float | None = None
    similarity_lower: float | None = None
    similarity_upper: float | None = None
    weighted: bool = False
    distinct: Estimate | None = None
    novelty: Estimate | None = None
    entropy: Estimate | None = None
    new: Estimate | None = None
    quantiles: list[Estimate] | None = None
    against_span: Span | None = None


class ErrorReply(Struct, frozen=True):
    """The answer to a request that is refused."""

    id: Id
    error: Problem


class Alert(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Says that a token has passed an alert's limit, or is back from it.

    One without a token stands for the `others` that are too many to name.
    """

    id: str
    alert: str
    token: str | None
    state: Literal["firing", "resolved"]
    time: datetime
    since: datetime
    sketch: str
    window: str
    message: str
    probability: float | None = None
    posterior: Result | None = None
    span: Span | None = None
    group: str | None = None
    rate: str | None = None
    rise: float | None = None
    against: str | None = None
    others: int | None = None
    distinct: int | None = None
    below: str | None = None
    value: float | None = None
    """What is held against the limit: a count for each second, a ratio, or distinct tokens."""
