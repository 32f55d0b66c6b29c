"""The `status` command."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import click

from streamproc.cli.options import json_option
from streamproc.cli.service import find_service, setting_options
from streamproc.cli.terminal import ago, bold, counted, escape, number, print_json, print_table
from streamproc.status import Audit, SketchStatus, Status, Tally


@click.command(
    epilog="""\b
Examples:
  streamproc status
  streamproc status --json | jq .sketches.tokens.lag"""
)
@setting_options("database", "app_id")
@json_option
def status(as_json: bool, **flags: Any) -> None:
    """Show totals, lag, the fit and the audit.

    It reads the database, so it also works while no worker runs.
    """
    settings = find_service(flags)
    from streamproc.admin.reports import read_status

    found = read_status(settings)
    if as_json:
        print_json(found)
        return
    for sketch in found.sketches.values():
        _print_sketch(sketch, found.now)
        click.echo()
    _print_workers(found)


def _print_sketch(sketch: SketchStatus, now: datetime) -> None:
    click.echo(bold(f"Sketch {escape(sketch.name)}"))
    for label, text in _facts(sketch, now):
        click.echo(f"  {label:<10} {escape(text)}")
    if sketch.fit and sketch.fit.audit and sketch.fit.audit.estimators:
        _print_audit(sketch.fit.audit)


def _facts(sketch: SketchStatus, now: datetime) -> Iterator[tuple[str, str]]:
    yield "Topics", f"{', '.join(sketch.topics)} ({counted(sketch.shards, 'shard')})"
    yield "Counters", f"{sketch.depth} x {sketch.width:,}, tokenizer {sketch.tokenizer}"
    if sketch.windows:
        yield "Windows", ", ".join(sketch.windows)
    age = f"as of {ago(sketch.as_of, now)}" if sketch.as_of else "no view yet"
    yield "Tokens", f"{sketch.total:,}, {age}"
    yield "Records", _records(sketch.tally)
    yield "Lag", counted(sketch.lag, "record")
    if sketch.fit and sketch.fit.total:
        params = (f"{name} {value:.4g}" for name, value in sketch.fit.params["nggp"].items())
        yield "Fit", f"{', '.join(params)}; {ago(sketch.fit.at, now)}"
        if audit := sketch.fit.audit:
            error = f" +/- {audit.distinct_error:,.0f}" if audit.distinct_error else ""
            yield "Distinct", f"{audit.distinct:,.0f}{error} tokens"
    for problem in sketch.problems:
        yield "Problem", problem


def _records(tally: Tally) -> str:
    fates = {
        "empty": tally.skipped,
        "unreadable, in the dead letters": tally.dead_letters,
        "too late for a window": tally.late,
        "dated in the future": tally.future,
        "lost to retention": tally.lost,
    }
    return "; ".join([f"{tally.records:,} read", *(f"{n:,} {x}" for x, n in fates.items() if n)])


def _print_audit(audit: Audit) -> None:
    click.echo(
        f"  {'Audit':<10} on {counted(audit.sample, 'distinct token')} counted exactly, "
        f"whose median count is {audit.median_count:,g}"
    )
    rows = [["estimator", "mean error", "95% coverage", "mean width"]]
    for name, found in audit.estimators.items():
        rows.append([name, number(found.error), f"{found.coverage:.1%}", number(found.width)])
    print_table(rows, indent=13)


def _print_workers(found: Status) -> None:
    click.echo(bold("Workers"))
    for worker in found.workers:
        role = "leader, " if worker.leader else ""
        work = f"{role}{counted(worker.partitions, 'partition')}"
        click.echo(f"  {escape(worker.id)}: {work}, seen {ago(worker.seen, found.now)}")
        for problem in worker.problems:
            click.echo(f"    Problem: {escape(problem)}")
    if not found.workers:
        click.echo("  None is running. Start one with streamproc worker or streamproc dev.")
    for problem in found.problems:
        click.echo(f"Problem: {escape(problem)}")
