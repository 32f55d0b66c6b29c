"""One field of each line of a JSON Lines file."""

import json
from typing import Any

# Numbers keep their spelling, so that 1.10 and a 30-digit id are tokens as they were written.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def parse(line: str) -> Any:
    """Raises ValueError, in words that fit after a line number."""
    try:
        return _DECODER.decode(line)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON ({error.msg}, at column {error.colno})") from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None


def texts_at(document: Any, field: str | None) -> list[str]:
    """Return the string, number or list at a path such as "a.b". Raises ValueError."""
    value = document
    for key in field.split(".") if field else ():
        if not isinstance(value, dict) or key not in value:
            known = f"; it has {', '.join(field_paths(document)[:12])}" if value else ""
            raise ValueError(f"it has no field {field!r}{known}")
        value = value[key]
    texts = [text for text in (value if isinstance(value, list) else [value]) if text is not None]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(f"its field {field!r} is not a string, a number or a list of them")
    return texts


def field_paths(document: Any, depth: int = 3) -> list[str]:
    """The fields that a user might have meant."""
    if not isinstance(document, dict) or not depth:
        return []
    return [
        path
        for key, value in document.items()
        for path in [f"{key}.{inner}" for inner in field_paths(value, depth - 1)] or [key]
    ]
