"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from streamproc.cli.exits import Exit
from streamproc.cli.terminal import counted, warn
from streamproc.files.reader import FORMATS, Reader

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

TOKENIZERS = ("whitespace", "words", "lines", "none")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def options(*decorators: Decorator) -> Decorator:
    """Join options into one decorator."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


timeout_option = click.option(
    "--timeout",
    type=click.FloatRange(0, 86400, min_open=True),
    default=10,
    metavar="SECONDS",
    help="How long to wait for the service. [default: 10]",
)

shape_options = options(
    click.option(
        "--tokenizer",
        type=click.Choice(TOKENIZERS),
        help="words is for prose. [default: the sketch's, whitespace]",
    ),
    click.option("--ngrams", type=int, metavar="N", help="Count runs of this many tokens."),
    click.option("--width", type=int, metavar="N", help="Counters in a row. [default: 65536]"),
    click.option("--depth", type=int, metavar="N", help="Rows of counters. [default: 4]"),
)


def reader_options(command: Command) -> Command:
    """Add the options on how to read files. The command gets them as `reader`."""

    @options(
        click.option(
            "--format", type=click.Choice(FORMATS), help="Of the files. [default: by their names]"
        ),
        click.option("--column", metavar="NAME", help="Of CSV or TSV: a name, or a number from 1."),
        click.option("--no-header", is_flag=True, help="The table's first row is data."),
        click.option("--field", metavar="PATH", help="Of JSON Lines, such as user.name."),
        click.option("--encoding", metavar="NAME", help="[default: UTF-8, UTF-16 or Windows-1252]"),
    )
    @wraps(command)
    def with_reader(**given: Any) -> Any:
        fields = {name: given.pop(name) for name in ("format", "column", "field", "encoding")}
        return command(reader=Reader(header=not given.pop("no_header"), **fields), **given)

    return with_reader


def finish_reading(reader: Reader) -> None:
    """End the command with a code of its own if lines were left out."""
    if reader.refused:
        warn(f"{counted(reader.refused, 'line')} could not be read; the rest is counted")
        raise click.exceptions.Exit(Exit.PARTIAL)
