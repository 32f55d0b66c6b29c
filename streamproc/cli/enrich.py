"""The `enrich` command."""

from collections.abc import Sequence

import click

from streamproc.cli.options import finish_reading, reader_options
from streamproc.cli.service import config_option
from streamproc.cli.terminal import warn
from streamproc.errors import SettingsError
from streamproc.files.reader import Reader
from streamproc.settings import load_settings
from streamproc.unpacking.source import check_files


@click.command(
    epilog="""\b
Examples:
  streamproc enrich --file payments.jsonl > training.jsonl
  streamproc enrich payments --file march.csv --file april.csv"""
)
@click.argument("name", required=False)
@click.option(
    "--file",
    "files",
    metavar="FILE",
    multiple=True,
    required=True,
    help="The events, in their order, or - for standard input. May be repeated.",
)
@config_option
@reader_options
def enrich(name: str | None, files: Sequence[str], config: str | None, reader: Reader) -> None:
    """Print a file's events with their counts as of each event.

    It gives what a worker would write for the enrichment NAME, as JSON lines, with no Kafka.
    """
    check_files(files)
    settings = load_settings(config)
    known = settings.enrichments
    if (name := name or (min(known) if len(known) == 1 else None)) not in known:
        problem = "name an enrichment" if name is None else f"no enrichment {name!r}"
        hint = f"known: {', '.join(known)}" if known else "add [enrichments.NAME] to the settings"
        raise SettingsError(f"{problem}; {hint}")
    for count_name, count in known[name].add.items():
        if not known[name].is_only_topic_of(settings.sketches[count.sketch]):
            warn(f"{count_name} gets an error, since {count.sketch!r} counts another topic")

    from streamproc.enrichment.offline import enrich_files

    output = click.get_binary_stream("stdout")
    for lines in enrich_files(settings, name, reader, files):
        output.writelines(line + b"\n" for line in lines)
    finish_reading(reader)
