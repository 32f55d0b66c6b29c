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

TOKENIZERS = ("whitespace", "words", "multilingual", "lines", "none", "address", "path", "number")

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

memory_option = click.option(
    "--memory", metavar="SIZE", help="In place of a width and a depth, such as 64KiB."
)

counting_options = options(
    shape_options,
    memory_option,
    click.option("--parse", metavar="NAME", help="combined, logfmt, syslog, csv or a regex."),
    click.option("--parse-field", metavar="PATH", help="The field of JSON that holds the line."),
    click.option("--columns", metavar="A,B", help="With --parse csv: the names of the cells."),
    click.option("--time-zone", metavar="NAME", help="Of times that name none. [default: UTC]"),
    click.option("--normalize", metavar="STEPS", help="Any of ansi,strip,turkish."),
    click.option("--where", metavar="CONDITION", help='Count only these: "status >= 500".'),
    click.option("--group-by", metavar="PATH", help="Also count for each value of this field."),
    click.option("--count-field", metavar="PATH", help="The field or column of each weight."),
    click.option("--count-scale", metavar="N", help="Multiplies a weight before it is rounded."),
    click.option("--pattern", metavar="REGEX", help="Tokens are its matches."),
    click.option("--stop-words", metavar="FILE", help="A file of words to leave out."),
    click.option(
        "--once-per-record", is_flag=True, default=None, help="Count a token once in each line."
    ),
)
COUNTING = (
    *("tokenizer", "ngrams", "width", "depth", "memory", "where", "group_by", "count_field"),
    *("count_scale", "pattern", "stop_words", "once_per_record"),
    *("parse", "parse_field", "columns", "time_zone", "normalize"),
)
"""The sketch settings that `counting_options` give. Each is None unless its flag is used."""


def reader_options(command: Command) -> Command:
    """Add the options on how to read files. The command gets them as `reader`."""

    @options(
        click.option(
            "--format", type=click.Choice(FORMATS), help="Of the files. [default: by their names]"
        ),
        click.option(
            "--column",
            metavar="NAME",
            multiple=True,
            help="Of a table: a name, or a number from 1. Several are joined.",
        ),
        click.option("--no-header", is_flag=True, help="The table's first row is data."),
        click.option("--sheet", metavar="NAME", help="Of a workbook. [default: the first]"),
        click.option(
            "--field",
            metavar="PATH",
            multiple=True,
            help="Of JSON, such as user.name. Several are joined.",
        ),
        click.option("--encoding", metavar="NAME", help="[default: UTF-8, UTF-16 or Windows-1252]"),
    )
    @wraps(command)
    def with_reader(**given: Any) -> Any:
        columns, fields = given.pop("column"), given.pop("field")
        reader = Reader(
            column=next(iter(columns), None),
            field=next(iter(fields), None),
            more=(columns or fields)[1:],
            header=not given.pop("no_header"),
            **{name: given.pop(name) for name in ("format", "encoding", "sheet")},
        )
        return command(reader=reader, **given)

    return with_reader


def finish_reading(reader: Reader) -> None:
    """End the command with a code of its own if lines were left out."""
    if reader.refused:
        warn(f"{counted(reader.refused, 'line')} could not be read; the rest is counted")
        raise click.exceptions.Exit(Exit.PARTIAL)
