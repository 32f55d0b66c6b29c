"""A reply as CSV, in which no token runs as a formula or steers a terminal."""

import csv
import io
import re
import sys

import click

from streamproc.cli.replies import figures_of
from streamproc.cli.terminal import escape
from streamproc.messages import Estimate, Reply, Result

_ALWAYS = ("estimate", "lower", "upper", "count_min")
_IF_GIVEN = ("p_above", "rate", "rate_lower", "rate_upper", "ratio", "ratio_lower", "ratio_upper")
# Spreadsheets pass over leading spaces, and some take the full-width signs too.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|[\s\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_SEPARATOR = re.compile(r"[;\t\r]")
"""Some spreadsheets split at these, and what follows could be a formula."""
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def print_csv(reply: Reply, *, of_groups: bool = False) -> None:
    """A row for each result, or for each point of its series. The sum's row has no token.

    Figures such as `distinct` follow under their names, with null in the other columns.
    """
    results: list[tuple[str, Result | Estimate]] = [
        *((r.token, r) for r in (*reply.results, *filter(None, [reply.sum]))),
        *([] if of_groups else figures_of(reply)),
    ]
    if reply.step:
        has_rates = any(p.rate is not None for _, r in results for p in r.series or ())
        numbers = ["estimate", "lower", "upper", *["rate"] * has_rates]
        names = ["start", "end", *numbers]
        rows: list[list[object]] = [
            [_as_text(token), p.start.isoformat(), p.end.isoformat()]
            + [getattr(p, name) for name in numbers]
            for token, r in results
            for p in r.series or ()
        ]
    else:
        given = [
            name
            for name in _IF_GIVEN
            if any(getattr(r, name, None) is not None for _, r in results)
        ]
        names = [*_ALWAYS, *given]
        rows = [[_as_text(t), *(getattr(r, name, None) for name in names)] for t, r in results]
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(["group" if of_groups else "token", *names])
    for row in rows:
        (quoted if _SEPARATOR.search(str(row[0])) else plain).writerow(row)
    click.echo(text.getvalue().encode(), nl=False)


def _as_text(token: str) -> str:
    """An apostrophe in front makes a spreadsheet show the cell as it is.

    >>> _as_text("=1+1"), _as_text("'tis")
    ("'=1+1", "'tis")
    """
    token = escape(token) if sys.stdout.isatty() else _CONTROL.sub(lambda c: escape(c[0]), token)
    return f"'{token}" if _FORMULA.match(token) else token
