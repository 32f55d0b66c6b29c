"""The commands that ask: `query` and `top`."""

from typing import Any, get_args

import click

from streamproc.cli.exits import Exit
from streamproc.cli.options import (
    finish_reading,
    json_option,
    options,
    reader_options,
    shape_options,
    timeout_option,
)
from streamproc.cli.replies import print_reply
from streamproc.cli.service import find_service, setting_options, sketch_option
from streamproc.cli.terminal import print_error, print_json, warn
from streamproc.files.reader import Reader
from streamproc.messages import MAX_TOP, Estimator, Population, Reply, Request
from streamproc.settings import load_settings

_SERVICE = ("broker", "app_id")
_SHAPE = ("tokenizer", "ngrams", "width", "depth")


def _number(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """A whole number stays one, since a float would round a large count."""
    if text is None:
        return None
    value: float = (click.INT if text.isdecimal() else click.FLOAT).convert(text, option, context)
    return value


_asking = options(
    sketch_option,
    click.option("--window", metavar="SPAN", help="One of the sketch's windows, such as 5m."),
    click.option("--estimator", type=click.Choice(get_args(Estimator)), help="[default: nggp]"),
    click.option(
        "--population",
        type=click.Choice(get_args(Population)),
        help="Tokens met in traffic, or from a list of distinct ones. [default: stream]",
    ),
    click.option("--level", type=float, metavar="P", help="Of the intervals. [default: 0.95]"),
    click.option("--threshold", callback=_number, metavar="N", help="Also give P(count > N)."),
    json_option,
    setting_options(*_SERVICE),
    timeout_option,
    click.option(
        "--file",
        "files",
        metavar="FILE",
        multiple=True,
        help="Count this file here, with no service; - is standard input. May be repeated. "
        "The options below apply to it.",
    ),
    shape_options,
    reader_options,
)


@click.command(
    epilog="""\b
Examples:
  streamproc query whale ship
  streamproc query /login --window 5m --threshold 100 --json
  streamproc query whale --file book.txt --tokenizer words
  streamproc query -- --a-token-with-dashes"""
)
@click.argument("tokens", metavar="TOKEN...", nargs=-1, required=True)
@_asking
def query(tokens: tuple[str, ...], **given: Any) -> None:
    """Estimate how often tokens occurred, with intervals."""
    _ask(list(map(_as_utf8, tokens)), None, **given)


@click.command(
    epilog="""\b
Examples:
  streamproc top
  streamproc top 50 --window 5m
  streamproc top --file visits.csv --column url"""
)
@click.argument("k", type=click.IntRange(1, MAX_TOP), default=10, metavar="[K]")
@_asking
def top(k: int, **given: Any) -> None:
    """List the most frequent tokens.

    K of them, up to 1,000. The default is 10.
    """
    _ask([], k, **given)


def _as_utf8(token: str) -> str:
    """In an ASCII locale, Python hands over the other bytes of an argument as surrogates."""
    try:
        return token.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise click.UsageError(f"The token {token!a} is not UTF-8; check your locale.") from None


def _ask(
    tokens: list[str],
    k: int | None,
    files: tuple[str, ...],
    reader: Reader,
    as_json: bool,
    **given: Any,
) -> None:
    flags = {name: given.pop(name) for name in ("config", *_SERVICE)}
    shape = {name: value for name in _SHAPE if (value := given.pop(name)) is not None}
    timeout = given.pop("timeout")
    request = Request.of(tokens=tokens or None, top=k, **given)
    if files:
        reply = _ask_files(request, files, reader, flags, shape)
    elif shape or reader != Reader():
        named = f"--{next(iter(shape))} applies" if shape else "The options for reading files apply"
        raise click.UsageError(f"{named} only with --file; a service counts by its own settings.")
    else:
        from streamproc.client import Client

        with Client(find_service(flags), timeout=timeout) as client:
            reply = client.top(k, **given) if k else client.query(tokens, **given)
    _show(reply, as_json, bool(files))
    finish_reading(reader)


def _ask_files(
    request: Request,
    files: tuple[str, ...],
    reader: Reader,
    flags: dict[str, Any],
    shape: dict[str, Any],
) -> Reply:
    if request.window:
        raise click.UsageError("--window needs a service: the lines of a file have no times.")
    settings = load_settings(**flags)
    name = settings.sketch_name(request.sketch)
    settings = settings.replace(sketches={name: settings.sketches[name].replace(**shape)})

    from streamproc.cli.progress import reading_progress
    from streamproc.files.counting import count_files
    from streamproc.queries import Answerer
    from streamproc.storage.keys import ViewKey
    from streamproc.views.view import View

    with reading_progress(reader, files, "Counting"):
        sketch = count_files(reader, files, settings.sketches[name])
    return Answerer(settings, {ViewKey(name): View(sketch)}).answer(request)


def _show(reply: Reply, as_json: bool, from_files: bool) -> None:
    if as_json:
        print_json(reply)
    else:
        print_reply(reply, from_files=from_files)
    if reply.warning:
        warn(reply.warning)
    problems = [result.error for result in reply.results if result.error]
    for problem in problems:
        print_error(problem.message)
    if problems:
        all_refused = len(problems) == len(reply.results)
        raise click.exceptions.Exit(Exit.FAILED if all_refused else Exit.PARTIAL)
