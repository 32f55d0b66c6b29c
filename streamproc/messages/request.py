"""A request, which is checked as it is made."""

import reprlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import Enum
from typing import Annotated, Any, Self, TypedDict

from msgspec import Meta, Struct

from streamproc.errors import QueryError
from streamproc.messages.fields import (
    RULES,
    Estimator,
    Id,
    Name,
    Population,
    Prefix,
    as_text,
    as_texts,
    is_whole,
    refusal,
    spelled,
    spelled_moment,
)
from streamproc.messages.limits import (
    MAX_DISTRIBUTIONS,
    MAX_GROUP,
    MAX_NAME,
    MAX_QUANTILES,
    MAX_REQUEST_BYTES,
    MAX_TOKENS,
    MAX_TOP,
)
from streamproc.settings.checks import to_prefix
from streamproc.settings.section import suggestion

_MOMENTS = ("start", "end", "against_start", "against_end")
_BASELINE = ("against", "against_start", "against_end")
_OF_TOKENS = ("group", "sum", "step", *_BASELINE, "threshold", "distribution", "quantiles")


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
    start: str | float | datetime | timedelta | None
    end: str | float | datetime | timedelta | None
    step: str | timedelta | None
    against: str | None
    against_start: str | float | datetime | timedelta | None
    against_end: str | float | datetime | timedelta | None
    distinct: bool | None
    quantiles: Sequence[float] | None
    prefix: int | Sequence[int] | str | None
    within: str | None


class Request(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Asks for the counts of `tokens`, for the `top` ones, or for the largest `groups`.

    `distinct` and `quantiles` may go with those, or stand alone as a lookup of no tokens.
    """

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
    distinct: bool = False
    quantiles: Annotated[list[float], Meta(min_length=1, max_length=MAX_QUANTILES)] | None = None
    prefix: Prefix | None = None
    against_start: Name | None = None
    against_end: Name | None = None
    within: Annotated[str, Meta(max_length=MAX_GROUP)] | None = None

    @classmethod
    def of(cls, /, **fields: Any) -> Self:
        """From fields as a caller gave them, where None means the default. Raises QueryError."""
        for name in fields:
            if name not in cls.__struct_fields__:
                hint = suggestion(name[:MAX_NAME], cls.__struct_fields__)
                raise QueryError("bad_request", f"unknown field {reprlib.repr(name)}; {hint}")
        return cls(**{name: value for name, value in fields.items() if value is not None})

    def __post_init__(self) -> None:
        for name in _MOMENTS:
            setattr(self, name, spelled_moment(getattr(self, name)))
        self.step = spelled(self.step)
        if self.group is not None:
            self.group = as_text(self.group, "group")
        for name, (accepts, _) in RULES.items():
            if (value := getattr(self, name)) is not None and not accepts(value):
                raise refusal(name, value)
        kinds = sum(getattr(self, kind.value) is not None for kind in RequestKind)
        if kinds > 1 or not (kinds or self.distinct or self.quantiles is not None):
            raise QueryError("bad_request", 'give either "tokens": ["whale"] or "top": 10')
        # numpy's numbers pass the rules, and JSON encoders do not know them.
        self.level = float(self.level)
        self.top = None if self.top is None else int(self.top)
        self.groups = None if self.groups is None else int(self.groups)
        if self.threshold is not None and not isinstance(self.threshold, str):
            self.threshold = (int if is_whole(self.threshold) else float)(self.threshold)
        self.quantiles = None if self.quantiles is None else [float(q) for q in self.quantiles]
        self.prefix = to_prefix(self.prefix)
        self.tokens = None if self.tokens is None else as_texts(self.tokens)
        self._check_size()
        self._check_together()

    @property
    def kind(self) -> RequestKind:
        given = (kind for kind in RequestKind if getattr(self, kind.value) is not None)
        return next(given, RequestKind.LOOKUP)

    @property
    def is_past(self) -> bool:
        """Whether it names its own span, and not a window or all time."""
        return self.start is not None or self.end is not None

    @property
    def baseline(self) -> str | None:
        """The first of the fields that asks for a comparison, if any does."""
        return next((name for name in _BASELINE if getattr(self, name)), None)

    @property
    def reads_history(self) -> bool:
        """Whether its answer sums panes, which takes longer than a lookup."""
        return self.is_past or bool(self.step or self.baseline)

    @property
    def reads_groups(self) -> bool:
        return self.group is not None or self.groups is not None

    @property
    def size(self) -> int:
        """The most results that the reply can hold."""
        return self.top or self.groups or len(self.tokens or ())

    @property
    def figures(self) -> int:
        """How many figures of all the counts together it asks for."""
        return 3 * self.distinct + len(self.quantiles or ())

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
        elif self.against and (self.against_start or self.against_end):
            problem = "give either against, or against_start and against_end"
        elif not timed and (self.step or self.baseline or rate):
            what = "step" if self.step else self.baseline or "a rate as threshold"
            problem = f'{what} needs a span: give a window, or a start such as "-1h"'
        elif self.groups and (extra := [name for name in _OF_TOKENS if getattr(self, name)]):
            problem = f"a list of groups takes no {extra[0]}"
        elif self.prefix and not self.top:
            problem = 'prefix says what a list holds; add "top": 10, or ask for a prefix as a token'
        elif self.within is not None and not self.top:
            problem = 'within narrows a list; add "top": 10, or ask for the range as a token'
        else:
            return
        raise QueryError("bad_request", problem)


def check_length(request: bytes) -> None:
    if len(request) > MAX_REQUEST_BYTES:
        raise QueryError(
            "too_large",
            f"a request takes up to {MAX_REQUEST_BYTES:,} bytes, not {len(request):,}; split it",
        )
