"""The names of stored views."""

from typing import NamedTuple


class ViewKey(NamedTuple):
    sketch: str
    window: str | None = None
    """A window as the settings spell it, or None for all time."""
