"""Runs a user's own function from a record to its tokens."""

import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from streamproc.records.documents.values import weight
from streamproc.records.problems import UnreadableError, shown

_MESSAGE_CHARACTERS = 300


def extract(
    extractor: Callable[[Any], Any], record: Any, scale: Decimal | None
) -> tuple[list[bytes], list[int]]:
    """The tokens and the weight of each. Raises UnreadableError, whatever goes wrong."""
    try:
        result = extractor(record)
        if result is None or isinstance(result, str | bytes | int):
            result = [result]
        pairs = result.items() if isinstance(result, Mapping) else ((t, 1) for t in result)
        texts, weights = [], []
        for token, count in pairs:  # a generator runs, and may raise, only here
            if text := _encoded(token):
                texts.append(text)
                weights.append(weight(count, "from the extractor", scale))
        return texts, weights
    except UnreadableError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:_MESSAGE_CHARACTERS]!a}"
        raise UnreadableError("ExtractorError", f"the extractor failed with {cause}") from None


def _encoded(token: object) -> bytes | None:
    if token is None or isinstance(token, bytes):
        return token
    if isinstance(token, str):
        return token.encode()
    if isinstance(token, numbers.Integral) and not isinstance(token, bool):
        return str(token).encode()
    message = f"the extractor gave {shown(token)}; a token is a str, bytes or an int"
    raise UnreadableError("ExtractorError", message)
