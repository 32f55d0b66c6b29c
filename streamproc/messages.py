"""Requests, replies and alerts, the same by topic, over HTTP and in Python."""

import math
import reprlib
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta
from enum import Enum
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self, TypedDict, get_args

from msgspec import Meta, Struct

from streamproc.errors import StreamprocError
from streamproc.settings.section import suggestion
from streamproc.settings.times import to_moment, to_rate, to_span

MAX_TOKENS = 10_000
MAX_TOP = 1_000
MAX_DISTRIBUTIONS = 100
MAX_POINTS = 1_000
"""In one series."""
MAX_ALL_POINTS = 20_000
"""In all the series of one reply."""
MAX_NAME = 255
MAX_GROUP = 4096
MAX_REQUEST_BYTES = 4_000_000
MAX_REPLY_BYTES = 1_000_000
"""After compression. A broker takes a little more than this by default."""

Estimator = Literal["nggp", "nigp", "dp", "cms", "cmm"]
Population = Literal["stream", "vocabulary"]
Name = Annotated[str, Meta(max_length=MAX_NAME)]
Id = Name | int | None


class QueryError(StreamprocError):
    """A request that is refused. Programs go by `code`; `message` is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class RequestKind(Enum):
    """What a request asks for. Each value is the field that asks for it."""

    LOOKUP = "tokens"
    TOP = "top"
    GROUPS = "groups"


class Options(TypedDict, total=False):
    """The fields of a request that `query` and `top` take as keywords."""

    sketch: str | None
    window: str | None
    estimator: str | None
    population: str | None
    level: float | None
    threshold: float | str | None
    distribution: bool | None
    sum: bool | None
    group: str | int | None
    start: str | datetime | timedelta | None
    end: str | datetime | timedelta | None
    step: str | timedelta | None
    against: str | None


class Request(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Asks for the counts of `tokens`, for the `top` ones, or for the largest `groups`."""

    id: Id = None
    tokens: Annotated[list[str], Meta(max_length=MAX_TOKENS)] | None = None
    top: Annotated[int, Meta(ge=1, le=MAX_TOP)] | None = None
    sketch: Name | None = None
    window: Name | None = None
    estimator: Estimator = "nggp"
    population: Population = "stream"
    level: Annotated[float, Meta(gt=0, lt=1)] = 0.95
    threshold: int | float | Name | None = None
    distribution: bool = False
    reply_to: Name | None = None
    sum: bool = False
    group: Annotated[str, Meta(max_length=MAX_GROUP)] | None = None
    start: Name | None = None
    end: Name | None = None
    step: Name | None = None
    against: Name | None = None
    groups: Annotated[int, Meta(ge=1, le=MAX_TOKENS)] | None = None

    @classmethod
    def of(cls, /, **fields: Any) -> Self:
        """From fields as a caller gave them, where None means the default. Raises QueryError."""
        for name in fields:
            if name not in cls.__struct_fields__:
                hint = suggestion(name[:MAX_NAME], cls.__struct_fields__)
                raise QueryError("bad_request", f"unknown field {reprlib.repr(name)}; {hint}")
        return cls(**{name: value for name, value in fields.items() if value is not None})

    def __post_init__(self) -> None:
        self.start, self.end, self.step = map(_spelled, (self.start, self.end, self.step))
        if self.group is not None:
            self.group = _text(self.group, "group")
        for name, (accepts, expected) in _RULES.items():
            if (value := getattr(self, name)) is not None and not accepts(value):
                raise _must_be(name, expected, value)
        if sum(getattr(self, kind.value) is not None for kind in RequestKind) != 1:
            raise QueryError("bad_request", 'give either "tokens": ["whale"] or "top": 10')
        # numpy's numbers pass the rules, and JSON encoders do not know them.
        self.level = float(self.level)
        self.top = None if self.top is None else int(self.top)
        self.groups = None if self.groups is None else int(self.groups)
        if self.threshold is not None and not isinstance(self.threshold, str):
            self.threshold = (int if _whole(self.threshold) else float)(self.threshold)
        self.tokens = None if self.tokens is None else _texts(self.tokens)
        self._check_size()
        self._check_together()

    @property
    def kind(self) -> RequestKind:
        return next(kind for kind in RequestKind if getattr(self, kind.value) is not None)

    @property
    def is_past(self) -> bool:
        """Whether it names its own span, and not a window or all time."""
        return self.start is not None or self.end is not None

    @property
    def reads_history(self) -> bool:
        """Whether its answer sums panes, which takes longer than a lookup."""
        return self.is_past or bool(self.step or self.against)

    @property
    def size(self) -> int:
        """The most results that the reply can hold."""
        return self.top or self.groups or len(self.tokens or ())

    def _check_size(self) -> None:
        limit, what = MAX_TOKENS, "a request"
        if self.distribution:
            limit, what = MAX_DISTRIBUTIONS, "a request for distributions"
        if self.size > limit:
            raise QueryError(
                "too_large", f"{what} takes up to {limit:,} tokens, not {self.size:,}; split it"
            )

    def _check_together(self) -> None:
        timed = self.is_past or self.window is not None
        rate = isinstance(self.threshold, str)
        if self.is_past and self.window is not None:
            problem = "give either window, or start and end"
        elif not timed and (self.step or self.against or rate):
            what = "step" if self.step else "against" if self.against else "a rate as threshold"
            problem = f'{what} needs a span: give a window, or a start such as "-1h"'
        elif self.groups and (extra := [name for name in _OF_TOKENS if getattr(self, name)]):
            problem = f"a list of groups takes no {extra[0]}"
        else:
            return
        raise QueryError("bad_request", problem)


class Problem(Struct, frozen=True):
    """Why a request, or one of its tokens, has no answer."""

    code: str
    message: str


class Distribution(Struct, frozen=True):
    """A posterior in bins: mass[i] is P(starts[i] <= count <= ends[i])."""

    starts: list[int]
    ends: list[int]
    mass: list[float]


class Point(Struct, frozen=True):
    """A token's count in one step of a series, from `start` up to but not including `end`."""

    start: datetime
    end: datetime
    estimate: int | float
    lower: int
    upper: int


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


class ErrorReply(Struct, frozen=True):
    """The answer to a request that is refused."""

    id: Id
    error: Problem


class Alert(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Says that a token has passed an alert's limit, or is back under it.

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


def check_length(request: bytes) -> None:
    if len(request) > MAX_REQUEST_BYTES:
        raise QueryError(
            "too_large",
            f"a request takes up to {MAX_REQUEST_BYTES:,} bytes, not {len(request):,}; split it",
        )


def is_id(value: object) -> bool:
    return _name(value) or (type(value) is int and abs(value) < 2**63)


def _name(value: object) -> bool:
    return isinstance(value, str) and len(value) <= MAX_NAME


def _whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _number(value: Any) -> bool:
    return _whole(value) or (
        isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    )


def _threshold(value: Any) -> bool:
    return _number(value) or to_rate(value) is not None


def _moment(value: Any) -> bool:
    return _name(value) and to_moment(value, datetime.now(UTC)) is not None


def _span(value: Any) -> bool:
    return _name(value) and to_span(value) is not None


def _spelled(value: Any) -> Any:
    """Python's times as a message spells them. A datetime with no zone is local, as in Python."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    if isinstance(value, datetime) and value.tzinfo is None and 1970 < value.year < 9000:
        value = value.astimezone()
    return value.isoformat() if isinstance(value, date) else value


def _choice(choices: tuple[str, ...]) -> tuple[Callable[[Any], bool], str]:
    return lambda value: _name(value) and value in choices, "one of " + ", ".join(choices)


_OF_TOKENS = ("group", "sum", "step", "against", "threshold", "distribution")
_MOMENT = 'ISO 8601 such as "2026-03-02T14:00Z", or a span before now such as "-26h"'
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "id": (is_id, f"a whole number, or a string of up to {MAX_NAME} characters"),
    "top": (lambda k: _whole(k) and 1 <= k <= MAX_TOP, f"a whole number from 1 to {MAX_TOP:,}"),
    "sketch": (_name, "the name of a sketch"),
    "window": (_name, 'a span such as "5m"'),
    "estimator": _choice(get_args(Estimator)),
    "population": _choice(get_args(Population)),
    "level": (lambda level: _number(level) and 0 < level < 1, "above 0 and below 1, such as 0.95"),
    "threshold": (_threshold, 'a finite number, or a rate such as "1000/1m"'),
    "distribution": (lambda flag: isinstance(flag, bool), "true or false"),
    "reply_to": (_name, "the name of a topic"),
    "sum": (lambda flag: isinstance(flag, bool), "true or false"),
    "group": (lambda group: len(group) <= MAX_GROUP, f"up to {MAX_GROUP:,} characters"),
    "start": (_moment, _MOMENT),
    "end": (_moment, _MOMENT),
    "step": (_span, 'a span such as "1h"'),
    "against": (
        lambda span: _span(span) or (_name(span) and span == "all"),
        'a longer window such as "24h", or "all"',
    ),
    "groups": (
        lambda k: _whole(k) and 1 <= k <= MAX_TOKENS,
        f"a whole number from 1 to {MAX_TOKENS:,}",
    ),
}


def _texts(tokens: object) -> list[str]:
    if hasattr(tokens, "columns") and not isinstance(tokens, str):
        raise QueryError("bad_request", 'tokens is a table; pass one column, as in frame["word"]')
    if isinstance(tokens, str | bytes | dict) or not isinstance(tokens, Iterable):
        raise _must_be("tokens", 'a list of strings, such as ["whale"]', tokens)
    return [token if type(token) is str else _text(token) for token in tokens]


def _text(token: Any, name: str = "each token") -> str:
    if isinstance(token, str):
        return str.__str__(token)
    if _whole(token) and abs(int(token)) < 10**200:
        return str(int(token))
    try:
        if isinstance(token, bytes):
            return token.decode()
    except UnicodeDecodeError:
        raise _must_be(name, "UTF-8", token) from None
    raise _must_be(name, "a string in quotes, or a whole number", token)


def _must_be(name: str, expected: str, value: Any) -> QueryError:
    shown = "so long a number" if _whole(value) and abs(int(value)) > 1e300 else reprlib.repr(value)
    return QueryError("bad_request", f"{name} must be {expected}, not {shown[:200]}")
