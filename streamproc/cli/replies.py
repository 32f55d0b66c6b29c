"""A reply as a table."""

from datetime import UTC, datetime

import click

from streamproc.cli.terminal import ago, counted, escape, intervals, number, percent, print_table
from streamproc.messages import Reply, Result


def print_reply(reply: Reply, *, from_files: bool) -> None:
    if results := [result for result in reply.results if not result.error]:
        print_table(_rows(reply, results))
        click.echo()
    click.echo(escape(_footer(reply, from_files)))


def _rows(reply: Reply, results: list[Result]) -> list[list[str]]:
    rows = [["token", "estimate", f"{percent(reply.level)} interval", "count-min"]]
    bounds = intervals([(result.lower, result.upper) for result in results])
    for result, interval in zip(results, bounds, strict=True):
        rows.append([result.token, number(result.estimate), interval, number(result.count_min)])
    if reply.threshold is not None:
        shares = ["-" if r.p_above is None else f"{r.p_above:.3f}" for r in results]
        for row, cell in zip(rows, [f"P(> {reply.threshold:,})", *shares], strict=True):
            row.append(cell)
    return rows


def _footer(reply: Reply, from_files: bool) -> str:
    text = f"{counted(reply.total, 'token')} counted"
    if not from_files:
        text += f" in the sketch {reply.sketch!r}"
        if reply.span:
            start, end = (moment.astimezone(UTC) for moment in (reply.span.start, reply.span.end))
            form = "%H:%M:%S" if start.date() == end.date() else "%Y-%m-%d %H:%M:%S"
            text += f" from {start:{form}} to {end:{form}} UTC"
        if reply.as_of:
            text += f", as of {ago(reply.as_of, datetime.now(UTC))}"
    return f"{text}. Estimator: {reply.estimator}."
