"""The `send` command."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from streamproc.cli.options import finish_reading, json_option, reader_options, timeout_option
from streamproc.cli.service import locate_service, setting_options, sketch_option
from streamproc.cli.terminal import counted, print_json
from streamproc.errors import InputError
from streamproc.files.feeding import records_for
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from streamproc.sources.source import STDIN, check_files


@click.command(
    epilog="""\b
Examples:
  streamproc send book.txt
  streamproc send visits.csv.gz --column url --sketch urls
  streamproc send events.jsonl --field user.name --wait
  tail -f access.log | cut -d' ' -f7 | streamproc send"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@sketch_option
@click.option(
    "--wait/--no-wait",
    default=None,
    help="Return only when answers include the records. [default: with streamproc dev]",
)
@json_option
@setting_options("broker", "app_id")
@timeout_option
@reader_options
def send(
    files: Sequence[str],
    sketch: str | None,
    wait: bool | None,
    as_json: bool,
    timeout: float,
    reader: Reader,
    **flags: Any,
) -> None:
    """Send files or standard input to a sketch's topic.

    Each line, cell or JSON field becomes a record. Files may be text, JSON Lines, CSV or TSV,
    and may be compressed with gzip.
    """
    if not files and sys.stdin is not None and sys.stdin.isatty():
        click.echo("Type lines to send, and Ctrl-D to end.", err=True)
    files = files or [STDIN]
    check_files(files)
    settings, is_dev = locate_service(flags)
    name = settings.sketch_name(sketch)
    wait = is_dev if wait is None else wait

    from streamproc.cli.progress import reading_progress
    from streamproc.client import Client

    with Client(settings, timeout=timeout) as client, reading_progress(reader, files, "Sending"):
        sent = client.send(_records(settings.sketches[name], reader, files), sketch=name, wait=wait)
    topic = settings.sketches[name].topics[0]
    if as_json:
        print_json({"sketch": name, "topic": topic, "records": sent, "left_out": reader.refused})
    else:
        ending = "; answers include them" if wait and sent else ""
        click.echo(f"Sent {counted(sent, 'record')} to the topic {topic!r}{ending}.")
    finish_reading(reader)


def _records(sketch: SketchSettings, reader: Reader, files: Sequence[str]) -> Iterator[bytes]:
    sent = 0
    try:
        for path in files:
            for record in records_for(sketch, reader, path):
                yield record
                sent += 1
    except InputError as error:
        if not sent:
            raise
        # Whoever mends the file and sends it again must know that a part would count twice.
        raise InputError(f"{error}. Already sent: {counted(sent, 'record')}") from None
