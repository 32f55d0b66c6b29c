"""The `peek` command."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli.discovery import with_dev
from streamproc.cli.options import json_option, timeout_option
from streamproc.cli.service import load_with_sketch, setting_options, sketch_options
from streamproc.cli.terminal import counted, escape, print_json
from streamproc.errors import InputError
from streamproc.settings import Settings, SketchSettings

if TYPE_CHECKING:
    from streamproc.admin.peeking import Peeked, PeekedEnrichment, PeekedRecord, PeekedRow
    from streamproc.admin.proposal import Proposal

_SAMPLE = 200
"""The records that a proposal is made from."""
_TOKENS, _ROWS, _CHARACTERS = 12, 5, 160


@click.command(
    epilog="""\b
Examples:
  streamproc peek logs
  streamproc peek logs >> streamproc.toml
  streamproc peek logs --format json --field path --where 'status >= 500'"""
)
@click.argument("topic")
@click.option(
    "-n",
    "--records",
    "count",
    type=click.IntRange(1, 1000),
    default=5,
    metavar="N",
    help="How many to show. [default: 5]",
)
@click.option("--oldest", is_flag=True, help="Read the first records, not the last.")
@json_option
@setting_options("broker", "app_id", "schema_registry")
@timeout_option
@sketch_options
def peek(topic: str, count: int, oldest: bool, as_json: bool, timeout: float, **flags: Any) -> None:
    """Show what a sketch makes of a topic's records.

    It shows their tokens, weights and times, why any is refused, and what each enrichment of the
    topic would write. If nothing reads the topic and no flag describes a sketch, it proposes
    settings as TOML. It changes nothing, and joins no group.
    """
    settings = load_with_sketch(flags)
    sketches, enriching = _sketches(settings, topic, flags), settings
    if not (flags["broker"] or os.environ.get("STREAMPROC_BROKER")):
        found = with_dev(settings)
        settings = settings.replace(broker=found.broker) if found else settings
        if found and "sketches" not in settings.given and _has_settings(found):
            sketches, enriching = found.sketches_on(topic), found
    enrichments = [name for name, one in enriching.enrichments.items() if one.topic == topic]
    proposes = not (sketches or enrichments)

    from streamproc.admin.peeking import peek_at, peek_at_enrichment, sample
    from streamproc.admin.proposal import propose

    records = sample(settings, topic, max(count, _SAMPLE) if proposes else count, oldest, timeout)
    if not records:
        raise InputError(f"the topic {topic!r} holds no records; produce some, and peek again")
    name, proposal = re.sub(r"[^A-Za-z0-9_-]", "-", topic)[:64], None
    if proposes:
        proposal = propose(records, topic, settings)
        if proposal.settings.get("format") != "registry" or settings.schema_registry:
            sketches = {name: SketchSettings(**proposal.settings)}
    shown = records[:count] if oldest else records[-count:]
    readings = [peek_at(shown, name, sketch, settings) for name, sketch in sketches.items()]
    written = [peek_at_enrichment(shown, name, enriching) for name in enrichments]
    if as_json:
        proposed = proposal and proposal._asdict()
        print_json(
            {"topic": topic, "proposal": proposed, "sketches": readings, "enrichments": written}
        )
        return
    if proposal:
        click.echo("\n".join(_toml(name, proposal, len(records))))
    for reading in readings:
        for line in _lines(reading):
            # Beside a proposal these are comments, so that all of the output is a settings file.
            click.echo(f"{'# ' if proposal else ''}{escape(line)}".rstrip())
    for output in written:
        click.echo("\n".join(map(escape, _output_lines(output))))


def _has_settings(settings: Settings) -> bool:
    return settings.sketches != {"tokens": SketchSettings()}


def _sketches(settings: Settings, topic: str, flags: dict[str, Any]) -> dict[str, SketchSettings]:
    """The one that flags name or describe, or else those that are set to read the topic."""
    if flags["sketch"] or any(flags.get(name) for name in SketchSettings.options):
        name = settings.sketch_name(flags["sketch"])
        return {name: settings.sketches[name]}
    return settings.sketches_on(topic) if "sketches" in settings.given else {}


def _toml(name: str, proposal: "Proposal", records: int) -> Iterator[str]:
    yield f"# Settings for streamproc.toml, proposed from {counted(records, 'record')}."
    yield f"[sketches.{name}]"
    for setting, value in proposal.settings.items():
        spelled = (
            f"[{', '.join(map(_quoted, value))}]" if isinstance(value, list) else _quoted(value)
        )
        yield f"{setting} = {spelled}"
    yield from (f"# {escape(remark)}" for remark in proposal.remarks)
    yield ""


def _quoted(text: str) -> str:
    """Of printable text, as a proposal's values are."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _lines(reading: "Peeked") -> Iterator[str]:
    fates = Counter(record.fate for record in reading.records)
    summary = ", ".join(f"{number:,} {fate}" for fate, number in fates.most_common())
    yield f"Sketch {reading.sketch}: of {counted(len(reading.records), 'record')}, {summary}."
    for record in reading.records:
        yield ""
        yield f"Partition {record.partition}, offset {record.offset}: {_short(record.text)}"
        yield from (f"  {label:<9} {text}" for label, text in _facts(record))
    for sentence in reading.advice:
        yield ""
        yield f"Advice: {sentence}"


def _output_lines(output: "PeekedEnrichment") -> Iterator[str]:
    number = sum(event.written for event in output.records)
    yield ""
    yield f"Enrichment {output.enrichment}: {counted(number, 'record')} would go to {output.to}."
    yield "Its counts here are of the records shown alone, in their order."
    for event in output.records:
        yield ""
        yield f"Partition {event.partition}, offset {event.offset}:"
        if not event.written:
            yield "  Left out  it does not meet the condition in where"
            continue
        yield f"  Key       {'none' if event.key is None else _short(event.key)}"
        for name, count in event.counts.items():
            yield f"  Count     {name} = {_short(json.dumps(count, ensure_ascii=False))}"


def _facts(record: "PeekedRecord") -> Iterator[tuple[str, str]]:
    if record.fate == "refused":
        yield "Refused", f"{record.error}: {record.message}"
    elif record.fate == "filtered":
        yield "Left out", "it does not meet the condition in where"
    elif record.fate == "empty":
        yield "Skipped", "it, its field or its weight is empty"
    for row in record.rows[:_ROWS]:
        yield "Tokens", _tokens(row)
        if row.group is not None:
            yield "Group", _short(row.group)
        time = row.time and row.time.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        yield "Time", time or "none"
    if len(record.rows) > _ROWS:
        yield "", f"and {counted(len(record.rows) - _ROWS, 'more event')}"


def _tokens(row: "PeekedRow") -> str:
    pairs = zip(row.tokens[:_TOKENS], row.weights, strict=False)
    text = ", ".join(repr(_short(t)) + (f" x {w:,}" if w != 1 else "") for t, w in pairs)
    more = len(row.tokens) - _TOKENS
    return (text or "none") + (f" and {more:,} more" if more > 0 else "")


def _short(text: str) -> str:
    return text if len(text) <= _CHARACTERS else f"{text[:_CHARACTERS]}..."
