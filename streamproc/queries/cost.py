"""What answering will take, so that no lookup has to wait behind slower work."""

from typing import NamedTuple

from streamproc.messages import Request, RequestKind

_LIGHT = 0.002
_A_REQUEST = 1e-4
_A_CHARACTER = 2e-7
_A_TOKEN = {"nggp": 4e-5, "nigp": 1.5e-3, "dp": 1e-3, "cms": 1e-5, "cmm": 1e-5}
_A_DISTRIBUTION = 2e-3
_A_TERM = 5e-4
_A_FIT = 0.03
_A_RANKING = 0.02
_A_COMPARISON = 0.1
_A_PANE, _A_PANE_OF_GROUPS = 2e-3, 8e-3
_A_RANGE, _A_FIGURE, _A_PREFIX_LIST = 2e-3, 3e-3, 0.1
_A_STEP = 5e-3


class Cost(NamedTuple):
    seconds: float = 0.0
    """Of computing, to within a few times."""
    reads_history: bool = False
    """Whether it sums panes of the past, of which there may be few or hundreds."""

    @property
    def is_light(self) -> bool:
        """Whether an event loop may do the work itself."""
        return not self.reads_history and self.seconds <= _LIGHT


def cost_of(
    request: Request, *, is_fitted: bool, points: int, panes: int = 0, ranges: bool = False
) -> Cost:
    """`is_fitted` says that the view already has the model that the request needs.

    `panes` are those that have to be summed, for its span and its baseline. With `ranges`, any
    token may be one.
    """
    each = _A_TOKEN[request.estimator] + _A_TERM * request.sum + _A_RANGE * ranges
    seconds = _A_REQUEST + _A_CHARACTER * sum(map(len, request.tokens or ()))
    seconds += request.size * (each * (1 + points) + _A_DISTRIBUTION * request.distribution)
    seconds += _A_FIT * (request.is_past or not is_fitted) + _A_RANKING * (
        request.kind is not RequestKind.LOOKUP
    )
    seconds += _A_FIGURE * request.figures * (1 + points) + _A_PREFIX_LIST * bool(
        request.prefix or request.within
    )
    seconds += _A_COMPARISON * bool(request.baseline)
    seconds += panes * (_A_PANE_OF_GROUPS if request.reads_groups else _A_PANE)
    return Cost(seconds + _A_STEP * points, request.reads_history)
