"""A reply as a table."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import click

from streamproc.cli.terminal import (
    ago,
    bold,
    counted,
    escape,
    intervals,
    number,
    percent,
    print_table,
)
from streamproc.messages import Estimate, Point, Reply, Result

_SUM = "(their sum)"
_BAR = 20


def print_reply(reply: Reply, *, from_files: bool, of_groups: bool = False) -> None:
    named = [(result.token, result) for result in reply.results if not result.error]
    if named and reply.sum:
        named.append((_SUM, reply.sum))
    if named:
        names, results = zip(*named, strict=True)
        columns = [["group" if of_groups else "token", *names], *_columns(reply, results)]
        if of_groups and reply.distinct:
            columns = [columns[0], ["distinct tokens", *columns[1][1:]], columns[2]]
        print_table(list(zip(*columns, strict=True)))
        click.echo()
    for name, result in named:
        if result.series:
            click.echo(bold(escape(name)))
            _print_series(result.series, reply.level)
            click.echo()
    _print_figures(reply)
    for line in _footer(reply, from_files):
        click.echo(escape(line))


def figures_of(reply: Reply) -> list[tuple[str, Estimate]]:
    """Its figures of all the counts together, by name."""
    named = [(name, getattr(reply, name)) for name in ("distinct", "new", "novelty", "entropy")]
    named += [(f"quantile {found.quantile:g}", found) for found in reply.quantiles or ()]
    return [(name, found) for name, found in named if found]


def _print_figures(reply: Reply) -> None:
    if not (named := figures_of(reply)):
        return
    forms = {"distinct": number, "new": number, "novelty": _figure, "entropy": _figure}
    rows = [["figure", "estimate", f"{percent(reply.level)} interval"]]
    for name, found in named:
        shown = forms.get(name, _exactly)
        rows.append([name, shown(found.estimate), *intervals([(found.lower, found.upper)], shown)])
    print_table(rows)
    click.echo()
    for name, found in named:
        if found.series:
            click.echo(bold(name))
            _print_series(found.series, reply.level, forms.get(name, _exactly))
            click.echo()


def _exactly(value: float | None) -> str:
    return "-" if value is None else f"{value:,}"


def _columns(reply: Reply, results: Sequence[Result]) -> list[list[str]]:
    interval = f"{percent(reply.level)} interval"
    columns = [
        ["estimate", *(number(r.estimate) for r in results)],
        [interval, *intervals([(r.lower, r.upper) for r in results])],
    ]
    if any(r.ratio is not None for r in results):
        columns.append(["ratio", *(_figure(r.ratio) for r in results)])
        bounds = [(r.ratio_lower, r.ratio_upper) for r in results]
        columns.append([interval, *intervals(bounds, _figure)])
    else:
        columns.append(["count-min", *(number(r.count_min) for r in results)])
        if any(r.rate is not None for r in results):
            columns.append(["per second", *map(_rate, results)])
    if reply.threshold is not None:
        rate = reply.threshold_rate
        limit = f"{reply.threshold:,}" if rate is None else f"{_figure(rate)}/s"
        shares = ["-" if r.p_above is None else f"{r.p_above:.3f}" for r in results]
        columns.append([f"P(> {limit})", *shares])
    return columns


def _figure(value: float | None) -> str:
    """A rate or a ratio, to three digits or more.

    >>> _figure(11.666), _figure(0.000123456), _figure(12345.6), _figure(0)
    ('11.7', '0.000123', '12,346', '0')
    """
    if not value:
        return "-" if value is None else "0"
    return f"{value:,.{min(max(2 - math.floor(math.log10(value)), 0), 9)}f}"


def _rate(result: Result) -> str:
    rate, lower, upper = map(_figure, (result.rate, result.rate_lower, result.rate_upper))
    return rate if lower == upper else f"{rate} ({lower} to {upper})"


def _print_series(
    series: list[Point], level: float, shown: Callable[[float | None], str] = number
) -> None:
    edges = _times([point.start for point in series] + [point.end for point in series])
    bounds = intervals([(point.lower, point.upper) for point in series], shown)
    heights = [point.estimate if point.rate is None else point.rate for point in series]
    highest = max(map(abs, heights)) or 1
    rows = [["from (UTC)", "to", "estimate", f"{percent(level)} interval", " " * _BAR]]
    ends = edges[len(series) :]
    for point, height, start, end, interval in zip(series, heights, edges, ends, bounds):  # noqa: B905
        bar = "#" * math.ceil(_BAR * height / highest)
        rows.append([start, end, shown(point.estimate), interval, bar.ljust(_BAR)])
    print_table(rows, text_columns=2, indent=2)


def _times(moments: list[datetime]) -> list[str]:
    """With the date unless all are of today."""
    moments = [moment.astimezone(UTC) for moment in moments]
    today = datetime.now(UTC).date()
    form = "%H:%M:%S" if all(m.date() == today for m in moments) else "%Y-%m-%d %H:%M:%S"
    return [f"{moment:{form}}" for moment in moments]


def _footer(reply: Reply, from_files: bool) -> list[str]:
    text = f"A weight of {reply.total:,}" if reply.weighted else counted(reply.total, "token")
    if reply.records is not None:
        text += f" in {counted(reply.records, 'record')}"
    text += " counted" if reply.group is None else f" counted for the group {reply.group!r}"
    if not from_files:
        text += f" in the sketch {reply.sketch!r}"
        if reply.span:
            text += " from {} to {} UTC".format(*_times([reply.span.start, reply.span.end]))
        if reply.as_of:
            text += f", as of {ago(reply.as_of, datetime.now(UTC))}"
    lines = [f"{text}. Estimator: {reply.estimator}."]
    if reply.similarity is not None and reply.complete is not None and not reply.results:
        lines.insert(0, "No token has surely risen.")
    if reply.similarity is not None:
        rest = "the rest of " + ("all time" if reply.against == "all" else str(reply.against))
        if base := reply.against_span:
            times = "from {} to {} UTC".format(*_times([base.start, base.end]))
            rest = f"{rest}, {times}" if reply.against else f"the baseline {times}"
        lines.append(
            f"A ratio is a token's share of this span over its share of {rest}. "
            f"The two have a similarity of {reply.similarity:.3f} "
            f"({reply.similarity_lower:.3f} to {reply.similarity_upper:.3f})."
        )
    return lines
