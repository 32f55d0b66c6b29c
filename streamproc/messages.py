"""Requests and replies, the same by topic, over HTTP and in Python."""

import math
import reprlib
from collections.abc import Callable, Iterable
from datetime import datetime
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self, TypedDict, get_args

from msgspec import Meta, Struct

from streamproc.errors import StreamprocError
from streamproc.settings.section import suggestion

MAX_TOKENS = 10_000
MAX_TOP = 1_000
MAX_DISTRIBUTIONS = 100
MAX_NAME = 255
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


class Options(TypedDict, total=False):
    """The fields of a request that `query` and `top` take as keywords."""

    sketch: str | None
    window: str | None
    estimator: str | None
    population: str | None
    level: float | None
    threshold: float | None
    distribution: bool | None


class Request(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Asks for the counts of `tokens`, or for the `top` most frequent ones."""

    id: Id = None
    tokens: Annotated[list[str], Meta(max_length=MAX_TOKENS)] | None = None
    top: Annotated[int, Meta(ge=1, le=MAX_TOP)] | None = None
    sketch: Name | None = None
    window: Name | None = None
    estimator: Estimator = "nggp"
    population: Population = "stream"
    level: Annotated[float, Meta(gt=0, lt=1)] = 0.95
    threshold: int | float | None = None
    distribution: bool = False
    reply_to: Name | None = None

    @classmethod
    def of(cls, /, **fields: Any) -> Self:
        """From fields as a caller gave them, where None means the default. Raises QueryError."""
        for name in fields:
            if name not in cls.__struct_fields__:
                hint = suggestion(name[:MAX_NAME], cls.__struct_fields__)
                raise QueryError("bad_request", f"unknown field {reprlib.repr(name)}; {hint}")
        return cls(**{name: value for name, value in fields.items() if value is not None})

    def __post_init__(self) -> None:
        for name, (accepts, expected) in _RULES.items():
            if (value := getattr(self, name)) is not None and not accepts(value):
                raise _must_be(name, expected, value)
        if (self.tokens is None) == (self.top is None):
            raise QueryError("bad_request", 'give either "tokens": ["whale"] or "top": 10')
        # numpy's numbers pass the rules, and JSON encoders do not know them.
        self.level = float(self.level)
        self.top = None if self.top is None else int(self.top)
        if self.threshold is not None:
            self.threshold = (int if _whole(self.threshold) else float)(self.threshold)
        self.tokens = None if self.tokens is None else _texts(self.tokens)
        self._check_size()

    @property
    def size(self) -> int:
        """The most results that the reply can hold."""
        return self.top or len(self.tokens or ())

    def _check_size(self) -> None:
        limit, what = MAX_TOKENS, "a request"
        if self.distribution:
            limit, what = MAX_DISTRIBUTIONS, "a request for distributions"
        if self.size > limit:
            raise QueryError(
                "too_large", f"{what} takes up to {limit:,} tokens, not {self.size:,}; split it"
            )


class Problem(Struct, frozen=True):
    """Why a request, or one of its tokens, has no answer."""

    code: str
    message: str


class Distribution(Struct, frozen=True):
    """A posterior in bins: mass[i] is P(starts[i] <= count <= ends[i])."""

    starts: list[int]
    ends: list[int]
    mass: list[float]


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


class Span(Struct, frozen=True):
    """The record times that a window really covers."""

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


class ErrorReply(Struct, frozen=True):
    """The answer to a request that is refused."""

    id: Id
    error: Problem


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


def _choice(choices: tuple[str, ...]) -> tuple[Callable[[Any], bool], str]:
    return lambda value: _name(value) and value in choices, "one of " + ", ".join(choices)


_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "id": (is_id, f"a whole number, or a string of up to {MAX_NAME} characters"),
    "top": (lambda k: _whole(k) and 1 <= k <= MAX_TOP, f"a whole number from 1 to {MAX_TOP:,}"),
    "sketch": (_name, "the name of a sketch"),
    "window": (_name, 'a span such as "5m"'),
    "estimator": _choice(get_args(Estimator)),
    "population": _choice(get_args(Population)),
    "level": (lambda level: _number(level) and 0 < level < 1, "above 0 and below 1, such as 0.95"),
    "threshold": (_number, "a finite number"),
    "distribution": (lambda flag: isinstance(flag, bool), "true or false"),
    "reply_to": (_name, "the name of a topic"),
}


def _texts(tokens: object) -> list[str]:
    if isinstance(tokens, str | bytes | dict) or not isinstance(tokens, Iterable):
        raise _must_be("tokens", 'a list of strings, such as ["whale"]', tokens)
    return [token if type(token) is str else _text(token) for token in tokens]


def _text(token: object) -> str:
    if isinstance(token, str):
        return str.__str__(token)
    try:
        if isinstance(token, bytes):
            return token.decode()
    except UnicodeDecodeError:
        raise _must_be("each token", "UTF-8", token) from None
    raise _must_be("each token", "a string, in quotes", token)


def _must_be(name: str, expected: str, value: object) -> QueryError:
    return QueryError("bad_request", f"{name} must be {expected}, not {reprlib.repr(value)[:200]}")
