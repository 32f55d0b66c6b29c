"""Numbers as people and programs spell them in text: with groups of digits, or several at once."""

import base64
import re
from decimal import Decimal
from typing import Any

from streamproc.records.registry.values import MAX_DECIMAL_BYTES

_PLAIN = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]{1,9})?")
# A group has three digits, or two as in India. The point is whichever mark does not part groups.
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9][0-9]{0,2}"
    r"(?:(?:,[0-9]{2})+,[0-9]{3}|(?P<mark>[,.'’_ \xa0\u202f\u2009])[0-9]{3}(?:(?P=mark)[0-9]{3})*))"
    r"(?:(?!(?P=mark))[.,](?P<fraction>[0-9]+))?"
    r"|(?P<bare>[+-]?[0-9]+),(?P<decimals>[0-9]+)"
)
_TRY = re.compile(r"[0-9]{1,18}(?:\.[0-9]{1,9})?")
_TRIES = re.compile(r", | : ")
_LONGEST = 1024
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"

AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""Three digits after one mark: thousands in one country, and thousandths in the next."""


def from_text(text: str) -> Decimal | None:
    """Of AMBIGUOUS digits, a point is a decimal point and a comma parts thousands.

    >>> [str(from_text(text)) for text in ("1.040", "1,040", "1.234.567,5", "0,50", "1,2,3")]
    ['1.040', '1040', '1234567.5', '0.50', 'None']
    """
    if _PLAIN.fullmatch(text):
        return Decimal(text)
    if len(text) > _LONGEST or not (found := _GROUPED.fullmatch(text)):
        return None
    whole = re.sub(r"[^0-9-]", "", found["whole"] or found["bare"])
    return Decimal(f"{whole}.{found['fraction'] or found['decimals'] or ''}")


def tries(text: str) -> list[str]:
    """The values that nginx logs for a request that it tried on several servers."""
    return _TRIES.split(text) if len(text) <= _LONGEST else [text]


def of_tries(text: str) -> list[Decimal] | None:
    """Those of `tries`, if they are several numbers.

    >>> of_tries("502, - : 200")
    [Decimal('502'), Decimal('200')]
    """
    parts = tries(text)
    tried = [part for part in parts if part != "-"]
    return [*map(Decimal, tried)] if len(parts) > 1 and all(map(_TRY.fullmatch, tried)) else None


def from_connect(value: Any, scale: Any) -> Decimal | None:
    """A decimal as Kafka Connect's JSON has it: the unscaled number's bytes, in base64."""
    try:
        unscaled, places = base64.b64decode(value, validate=True), int(scale)
    except (ValueError, TypeError):
        return None
    if not 0 < len(unscaled) <= MAX_DECIMAL_BYTES or abs(places) > 1000:
        return None
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-places}")


def connect_scale(document: Any, path: str) -> Any:
    """The scale that the schema beside a `payload` gives the decimal at a path, or None."""
    schema = document.get("schema") if type(document) is dict else None
    for step in path.split(".")[1:]:
        if not step.isdecimal():
            fields = _of_items(schema).get("fields")
            named = (one for one in fields if type(one) is dict) if type(fields) is list else ()
            schema = next((one for one in named if one.get("field") == step), None)
    schema = _of_items(schema)
    parameters = schema.get("parameters") if schema.get("name") == _CONNECT_DECIMAL else None
    return parameters.get("scale") if type(parameters) is dict else None


def _of_items(schema: Any) -> dict[str, Any]:
    while type(schema) is dict and schema.get("type") == "array":
        schema = schema.get("items")
    return schema if type(schema) is dict else {}
