"""What the commands print. Tokens come from strangers, so none may steer the terminal."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rich.console import Console

# Not printable by Unicode's rules, yet needed to spell Persian, Indic scripts and emoji.
_JOINERS = "\u200c\u200d"
_LEAST_ROOM = 24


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


def print_error(message: str) -> None:
    click.echo(f"Error: {escape(message)}", err=True)


def print_json(value: Any) -> None:
    """Print a struct or plain data as one line of JSON, in which nothing steers a terminal."""
    import msgspec

    text = msgspec.json.encode(value).decode()
    if not _is_unicode():
        text = json.dumps(json.loads(text))
    elif not text.isprintable():
        text = "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
    click.echo(text)


def _is_unicode() -> bool:
    return (sys.stdout.encoding or "").lower().startswith("utf")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float | None) -> str:
    """A count or an error, with a decimal only where it tells something.

    >>> number(1226), number(1224.8), number(0.26), number(None)
    ('1,226', '1,225', '0.3', '-')
    """
    if value is None:
        return "-"
    return f"{value:,.1f}" if isinstance(value, float) and value < 99.95 else f"{round(value):,}"


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"


def intervals(
    bounds: Sequence[tuple[float | None, float | None]],
    shown: Callable[[float | None], str] = number,
) -> list[str]:
    """Intervals for a right-aligned column, with their "to" in line."""
    width = max((len(shown(upper)) for _, upper in bounds), default=0)
    return ["-" if a is None else f"{shown(a)} to {shown(b):>{width}}" for a, b in bounds]


def ago(moment: datetime, now: datetime) -> str:
    seconds = max((now - moment).total_seconds(), 0)
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"


def print_table(
    rows: Sequence[Sequence[str]], *, text_columns: int = 1, indent: int = 0, gap: int = 3
) -> None:
    """Print text to the left and numbers to the right, in line.

    Only on a terminal that is too narrow is anything cut, and then only the first column.
    """
    from rich.cells import cell_len

    columns = [list(map(escape, column)) for column in zip(*rows, strict=True)]
    widths = [max(map(cell_len, column)) for column in columns]
    if columns and sys.stdout.isatty():
        room = shutil.get_terminal_size().columns - indent - sum(widths[1:]) - gap * len(widths[1:])
        mark = "…" if _is_unicode() else "..."
        columns[0][1:] = shorten(columns[0][1:], max(room, _LEAST_ROOM), mark)
        widths[0] = max(map(cell_len, columns[0]))
    rows = list(zip(*columns, strict=True))
    for index, row in enumerate(rows):
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        line = (" " * gap).join(
            cell + pad if column < text_columns else pad + cell
            for column, (cell, pad) in enumerate(zip(row, pads, strict=True))
        )
        line = (" " * indent + line).rstrip()
        click.echo(bold(line) if index == 0 else line)


def bold(text: str) -> str:
    return text if os.environ.get("NO_COLOR") else click.style(text, bold=True)


def shorten(texts: Sequence[str], room: int, gap: str = "…") -> list[str]:
    """Each text in `room` cells: its two ends, and each place where it parts from another.

    A text that needs more room to be told from the others gets it.

    >>> shorten([f"/api/v2/organizations/{n}/projects/settings" for n in (17, 23)], 24)
    ['/api/v…ns/17/pro…ttings', '/api/v…ns/23/pro…ttings']
    """
    from rich.cells import cell_len

    ordered = sorted(set(texts))
    shared = [_parting(*pair) for pair in pairwise(ordered)]
    short = {}
    for index, text in enumerate(ordered):
        if cell_len(text) > room:
            # In sorted order, two texts share the least of what the neighbours between them share.
            partings = {*accumulate(shared[index:], min), *accumulate(shared[:index][::-1], min)}
            short[text] = _fitted(text, sorted(partings), room, gap)
    return [short.get(text, text) for text in texts]


def _parting(first: str, second: str) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(first), len(second)))


def _fitted(text: str, places: list[int], room: int, gap: str) -> str:
    from rich.cells import cell_len

    low, high = 1, room
    while low < high:
        reach = (low + high + 1) // 2
        fits = cell_len(_around(text, places, reach, gap)) <= room
        low, high = (reach, high) if fits else (low, reach - 1)
    return _around(text, places, low, gap)


def _around(text: str, places: Iterable[int], reach: int, gap: str) -> str:
    spans = [(place - reach // 2, place + reach) for place in places]
    kept, done = text[:reach], reach
    for start, stop in sorted([*spans, (len(text) - reach, len(text))]):
        kept += gap + text[start:stop] if start - done > len(gap) else text[done:stop]
        done = max(done, stop)
    return kept
