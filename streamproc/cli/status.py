"""The `status` command."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import click

from streamproc.cli.options import json_option
from streamproc.cli.service import find_service, setting_options
from streamproc.cli.terminal import ago, bold, counted, escape, number, print_json, print_table
from streamproc.status import AlertStatus, Audit, EnrichmentStatus, SketchStatus, Status, Tally

_MOST_FIRING = 10


@click.command(
    epilog="""\b
Examples:
  streamproc status
  streamproc status --json | jq .sketches.tokens.lag"""
)
@setting_options("database", "app_id")
@json_option
def status(as_json: bool, **flags: Any) -> None:
    """Show totals, lag, the fit, the audit and the alerts.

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
    for enrichment in found.enrichments:
        _print_facts(f"Enrichment {enrichment.name}", _enrichment_facts(enrichment))
        click.echo()
    if found.alerts:
        click.echo(bold("Alerts"))
        for alert in found.alerts:
            _print_alert(alert, found.now)
        click.echo()
    _print_workers(found)


def _print_facts(heading: str, facts: Iterator[tuple[str, str]]) -> None:
    click.echo(bold(escape(heading)))
    for label, text in facts:
        click.echo(f"  {label:<10} {escape(text)}")


def _print_sketch(sketch: SketchStatus, now: datetime) -> None:
    _print_facts(f"Sketch {sketch.name}", _facts(sketch, now))
    if sketch.fit and sketch.fit.audit and sketch.fit.audit.estimators:
        _print_audit(sketch.fit.audit)


def _facts(sketch: SketchStatus, now: datetime) -> Iterator[tuple[str, str]]:
    yield "Topics", f"{', '.join(sketch.topics) or 'none yet'} ({counted(sketch.shards, 'shard')})"
    if sketch.memory:
        yield "Memory", f"{sketch.memory:,} bytes a shard, tokenizer {sketch.tokenizer}"
    else:
        yield "Counters", f"{sketch.depth} x {sketch.width:,}, tokenizer {sketch.tokenizer}"
    if sketch.windows:
        yield "Windows", ", ".join(sketch.windows)
    if sketch.history:
        oldest = f", back to {sketch.oldest:%Y-%m-%d %H:%M} UTC" if sketch.oldest else ""
        yield "History", f"{sketch.history}{oldest}"
    for gap in sketch.gaps:
        since = f"from {gap.start:%Y-%m-%d %H:%M} " if gap.start else ""
        cause = "retention removed them" if gap.cause == "lost" else "the sketch began later"
        yield "Gap", f"records {since}until {gap.end:%Y-%m-%d %H:%M} UTC are missing: {cause}"
    for revision in sketch.revisions[1:]:
        since = f", since {revision.since:%Y-%m-%d %H:%M} UTC" if revision.since else ""
        yield "Revision", "; ".join([f"{revision.revision}{since}", *revision.changes])
    if sketch.group_by:
        yield "Groups", f"{sketch.groups:,}, by {sketch.group_by}"
    age = f"as of {ago(sketch.as_of, now)}" if sketch.as_of else "no view yet"
    yield "Weight" if sketch.weighted else "Tokens", f"{sketch.total:,}, {age}"
    yield "Records", _records(sketch.tally, sketch.replayed)
    if refusal := sketch.refusal:
        place = f"{refusal.topic}[{refusal.partition}] at offset {refusal.offset}"
        is_told = any(refusal.message in problem for problem in sketch.problems)
        cause = refusal.kind if is_told else refusal.message
        yield "Refused", f"last {ago(refusal.at, now)}, in {place}: {cause}"
    yield "Lag", counted(sketch.lag, "record")
    if sketch.fit and sketch.fit.total:
        params = (f"{name} {value:.4g}" for name, value in sketch.fit.params["nggp"].items())
        yield "Fit", f"{', '.join(params)}; {ago(sketch.fit.at, now)}"
        if audit := sketch.fit.audit:
            error = f" +/- {audit.distinct_error:,.0f}" if audit.distinct_error else ""
            yield "Distinct", f"{audit.distinct:,.0f}{error} tokens"
    for problem in sketch.problems:
        yield "Problem", problem
    for advice in sketch.advice:
        yield "Advice", advice


def _enrichment_facts(one: EnrichmentStatus) -> Iterator[tuple[str, str]]:
    yield "Topics", f"{one.topic} to {one.to}"
    yield "Counts", ", ".join(f"{name} from the {source}" for name, source in one.counts.items())
    fates = {
        "left out by where": one.filtered,
        "too large, in the dead letters": one.dead_letters,
        "lost to retention": one.lost,
    }
    others = (f"{count:,} {fate}" for fate, count in fates.items() if count)
    yield "Events", "; ".join([f"{one.written:,} written", *others])
    yield "Lag", counted(one.lag, "record")
    if one.awaited:
        yield "Waiting", f"until {', '.join(one.awaited)} has caught up"
    yield from (("Problem", problem) for problem in one.problems)


def _records(tally: Tally, replayed: int) -> str:
    fates = {
        "empty": tally.skipped,
        "left out by where": tally.filtered,
        "unreadable, in the dead letters": tally.dead_letters,
        "replayed": replayed,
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


def _print_alert(alert: AlertStatus, now: datetime) -> None:
    state = f"{len(alert.firing):,} firing" if alert.firing else "quiet"
    state = f"{state}, checked {ago(alert.checked, now)}" if alert.checked else "not checked yet"
    click.echo(
        escape(f"  {alert.name} ({alert.sketch}, {alert.condition} in {alert.window}): {state}")
    )
    for firing in alert.firing[:_MOST_FIRING]:
        click.echo(f"    Fired {ago(firing.since, now)}: {escape(firing.message)}")
    if len(alert.firing) > _MOST_FIRING:
        click.echo(f"    And {len(alert.firing) - _MOST_FIRING:,} more, which --json lists.")
    if alert.problem:
        click.echo(f"    Problem: {escape(alert.problem)}")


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
