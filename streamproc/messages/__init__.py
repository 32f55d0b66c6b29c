"""Requests, replies and alerts, the same by topic, over HTTP and in Python."""

from streamproc.errors import QueryError
from streamproc.messages.fields import Estimator, Id, Name, Population, is_id
from streamproc.messages.limits import (
    MAX_ALL_POINTS,
    MAX_DISTRIBUTIONS,
    MAX_GROUP,
    MAX_NAME,
    MAX_POINTS,
    MAX_REPLY_BYTES,
    MAX_REQUEST_BYTES,
    MAX_TOKENS,
    MAX_TOP,
)
from streamproc.messages.replies import (
    Alert,
    Distribution,
    ErrorReply,
    Estimate,
    Point,
    Problem,
    Reply,
    Result,
    Span,
)
from streamproc.messages.request import Options, Request, RequestKind, check_length

__all__ = [
    "MAX_ALL_POINTS",
    "MAX_DISTRIBUTIONS",
    "MAX_GROUP",
    "MAX_NAME",
    "MAX_POINTS",
    "MAX_REPLY_BYTES",
    "MAX_REQUEST_BYTES",
    "MAX_TOKENS",
    "MAX_TOP",
    "Alert",
    "Distribution",
    "ErrorReply",
    "Estimate",
    "Estimator",
    "Id",
    "Name",
    "Options",
    "Point",
    "Population",
    "Problem",
    "QueryError",
    "Reply",
    "Request",
    "RequestKind",
    "Result",
    "Span",
    "check_length",
    "is_id",
]
