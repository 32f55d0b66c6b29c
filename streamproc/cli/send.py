"""The `send` command."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli.options import finish_reading, json_option, reader_options, timeout_option
from streamproc.cli.service import locate_service, setting_options, sketch_option
from streamproc.cli.terminal import counted, print_json, warn
from streamproc.errors import InputError, SettingsError
from streamproc.files.reader import Reader
from streamproc.unpacking.source import STDIN, check_files

if TYPE_CHECKING:
    from streamproc.client import Timed
    from streamproc.files.feeding import Feed

_USUAL_RETENTION_SECONDS = 7 * 86400
_RETENTION = (
    "some times are over 7 days old, and Kafka may delete such records before they are counted; "
    "raise the topic's retention.ms, or give the sketch a time_field of its own"
)


@click.command(
    epilog="""\b
Examples:
  streamproc send book.txt
  streamproc send visits.csv.gz --column url --sketch urls
  streamproc send events.jsonl --field user.name --wait
  streamproc send logs/ --field path --time-field time
  tail -f access.log | cut -d' ' -f7 | streamproc send"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@sketch_option
@click.option("--topic", metavar="NAME", help="[default: the sketch's first]")
@click.option(
    "--wait/--no-wait",
    default=None,
    help="Return only when answers include the records. [default: with streamproc dev]",
)
@click.option(
    "--time-field", metavar="PATH", help="The field or column of each record's time. [default: now]"
)
@json_option
@setting_options("broker", "app_id")
@timeout_option
@reader_options
def send(
    files: Sequence[str],
    sketch: str | None,
    topic: str | None,
    wait: bool | None,
    time_field: str | None,
    as_json: bool,
    timeout: float,
    reader: Reader,
    **flags: Any,
) -> None:
    """Send files or standard input to a sketch's topic.

    Each line, cell or JSON field becomes a record; a sketch that reads JSON gets whole documents
    and rows. A FILE may be text, JSON, CSV, TSV, Parquet or xlsx, an archive, or a folder.
    """
    if not files and sys.stdin is not None and sys.stdin.isatty():
        click.echo("Type lines to send, and Ctrl-D to end.", err=True)
    files = files or [STDIN]
    check_files(files)
    settings, is_dev = locate_service(flags)
    name = settings.sketch_name(sketch)
    wait = is_dev if wait is None else wait
    target = settings.sketches[name]

    from streamproc.cli.progress import reading_progress
    from streamproc.client import Client
    from streamproc.files.feeding import Feed
    from streamproc.records.formats import FORMATS

    if FORMATS[target.format].needs_registry:
        raise SettingsError(
            f"the sketch {name!r} reads Schema Registry records, which send does not write; "
            "use a producer with a registry's serialiser"
        )
    records = _records(Feed(target, reader, time_field), files)
    with Client(settings, timeout=timeout) as client, reading_progress(reader, files, "Sending"):
        sent = client.send(records, sketch=name, topic=topic, wait=wait)
    topic = topic or next(iter(target.topics), target.topic_pattern)
    if as_json:
        print_json({"sketch": name, "topic": topic, "records": sent, "left_out": reader.refused})
    else:
        ending = "; answers include them" if wait and sent else ""
        click.echo(f"Sent {counted(sent, 'record')} to the topic {topic!r}{ending}.")
    finish_reading(reader)


def _records(feed: "Feed", files: Sequence[str]) -> "Iterator[bytes | Timed]":
    from streamproc.client import Timed

    sent, expired = 0, (time.time() - _USUAL_RETENTION_SECONDS) * 1000
    try:
        for path in files:
            for record, stamp in feed.records(path):
                if stamp is not None and stamp < expired:
                    warn(_RETENTION)
                    expired = 0
                yield record if stamp is None else Timed(record, stamp / 1000)
                sent += 1
    except InputError as error:
        if not sent:
            raise
        # Whoever mends the file and sends it again must know that a part would count twice.
        raise InputError(f"{error}. Already sent: {counted(sent, 'record')}") from None
