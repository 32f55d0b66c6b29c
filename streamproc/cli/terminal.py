"""What the commands print. Tokens come from strangers, so none may steer the terminal."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rich.console import Console

# Not printable by Unicode's rules, yet needed to spell Persian, Indic scripts and emoji.
_JOINERS = "\u200c\u200d"


def escape(text: str | bytes) -> str:
    r"""Spell out control, bidirectional and invisible characters.

    >>> print(escape("\x1b[2Jcafé\u202e"))
    \x1b[2Jcafé\u202e
    """
    if isinstance(text, bytes):
        text = text.decode(errors="backslashreplace")
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _JOINERS else ascii(c)[1:-1] for c in text)


def console(stderr: bool = False) -> "Console":
    """A console that reads no markup, so that "[red]" and ":smile:" stay as they are."""
    from rich.console import Console

    class PlainConsole(Console):
        def on_broken_pipe(self) -> None:
            raise BrokenPipeError  # Rich would exit with a code of its own.

    return PlainConsole(stderr=stderr, markup=False, emoji=False, highlight=False)


def warn(message: str) -> None:
    click.echo(f"Warning: {escape(message)}", err=True)


def print_json(value: Any) -> None:
    """Print a struct or plain data as one line of JSON, in which nothing steers a terminal."""
    import msgspec

    text = msgspec.json.encode(value).decode()
    if not (sys.stdout.encoding or "").lower().startswith("utf"):
        text = json.dumps(json.loads(text))
    elif not text.isprintable():
        text = "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
    click.echo(text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
