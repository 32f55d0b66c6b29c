"""The commands that ask: `query`, `top` and `distinct`."""

from typing import TYPE_CHECKING, Any, get_args

import click

from streamproc.cli.exits import Exit
from streamproc.cli.options import (
    COUNTING,
    counting_options,
    finish_reading,
    json_option,
    options,
    reader_options,
    timeout_option,
)
from streamproc.cli.replies import print_reply
from streamproc.cli.service import find_service, setting_options, sketch_option
from streamproc.cli.spreadsheet import print_csv
from streamproc.cli.terminal import print_error, print_json, warn
from streamproc.files.reader import Reader
from streamproc.messages import MAX_TOP, Estimator, Population, Reply, Request, RequestKind
from streamproc.settings import Settings, load_settings

if TYPE_CHECKING:
    from streamproc.client import Client

_SERVICE = ("broker", "app_id")


def _threshold(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """A whole number stays one, since a float would round a large count."""
    if text is None or "/" in text:
        return text
    return (click.INT if text.isdecimal() else click.FLOAT).convert(text, option, context)


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """A list of quantiles, or a prefix: one length, two of them, or "auto"."""
    if text is None or (text == "auto" and option.name == "prefix"):
        return text
    kind = click.INT if option.name == "prefix" else click.FLOAT
    numbers = [kind.convert(part, option, context) for part in text.strip("[]").split(",")]
    return numbers[0] if kind is click.INT and len(numbers) == 1 else numbers


_distinct_option = click.option(
    "--distinct", is_flag=True, default=None, help="Also give the number of distinct tokens."
)
_asking = options(
    sketch_option,
    click.option("--window", metavar="SPAN", help="One of the sketch's windows, such as 5m."),
    click.option(
        "--start", metavar="TIME", help="In place of a window: -26h, or 2026-03-02T14:00 in UTC."
    ),
    click.option("--end", metavar="TIME", help="[default: now]"),
    click.option("--step", metavar="SPAN", help="Also give a series, with a point for each step."),
    click.option(
        "--against", metavar="SPAN", help="Compare shares with the rest of a longer window, or all."
    ),
    click.option("--against-start", metavar="TIME", help="In place of --against: any baseline."),
    click.option("--against-end", metavar="TIME", help="[default: where the span starts]"),
    click.option("--group", metavar="NAME", help="One value of the sketch's group_by."),
    click.option("--sum", is_flag=True, default=None, help="Also give the tokens' total."),
    click.option("--estimator", type=click.Choice(get_args(Estimator)), help="[default: nggp]"),
    click.option(
        "--population",
        type=click.Choice(get_args(Population)),
        help="Tokens met in traffic, or from a list of distinct ones. [default: stream]",
    ),
    click.option("--level", type=float, metavar="P", help="Of the intervals. [default: 0.95]"),
    click.option(
        "--threshold",
        callback=_threshold,
        metavar="N",
        help="Also give P(count > N). N may be a rate: 1000/1m.",
    ),
    json_option,
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV."),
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
    counting_options,
    reader_options,
)


@click.command(
    epilog="""\b
Examples:
  streamproc query whale ship
  streamproc query /login --window 5m --threshold 1000/1m --json
  streamproc query /login --start -24h --step 1h --csv
  streamproc query 10.1.0.0/20 --sketch clients
  streamproc query 1000.. --quantiles 0.5,0.99 --sketch latencies
  streamproc query whale --file book.txt --tokenizer words
  streamproc query -- --a-token-with-dashes"""
)
@click.argument("tokens", metavar="TOKEN...", nargs=-1)
@click.option("--quantiles", callback=_numbers, metavar="P,...", help="Of numbers: 0.5,0.99.")
@_distinct_option
@_asking
def query(tokens: tuple[str, ...], **given: Any) -> None:
    """Estimate how often tokens or their ranges occurred, with intervals."""
    if not (tokens or given["quantiles"] or given["distinct"]):
        raise click.UsageError("Missing argument 'TOKEN...'.")
    _ask({"tokens": list(map(_as_utf8, tokens))}, **given)


@click.command(
    epilog="""\b
Examples:
  streamproc top
  streamproc top 50 --window 5m
  streamproc top --window 5m --against 24h
  streamproc top --start 2026-03-02T14:00 --end 2026-03-02T15:00 --group acme
  streamproc top --prefix 24 --sketch clients
  streamproc top --file visits.csv --column url"""
)
@click.argument("k", type=click.IntRange(1, MAX_TOP), default=10, metavar="[K]")
@click.option("--groups", is_flag=True, help="List the largest groups, not tokens.")
@click.option(
    "--prefix",
    callback=_numbers,
    metavar="LENGTH",
    help="List subnets or paths' prefixes: 24, or 24,48 for IPv4 and IPv6, or auto.",
)
@click.option("--within", metavar="RANGE", help="List only what lies in 10.1.0.0/16 or '/api/*'.")
@_distinct_option
@_asking
def top(k: int, groups: bool, **given: Any) -> None:
    """List the most frequent tokens, or with --against those that rose.

    K of them, up to 1,000. The default is 10.
    """
    _ask({"groups" if groups else "top": k}, **given)


@click.command(
    epilog="""\b
Examples:
  streamproc distinct --start -24h --step 1h
  streamproc distinct --window 1h --against 24h
  streamproc distinct --groups 10 --window 5m
  streamproc distinct --file book.txt --tokenizer words"""
)
@click.option(
    "--groups", type=int, is_flag=False, flag_value=10, metavar="[K]",
    help="List the K groups with the most distinct tokens.",
)  # fmt: skip
@_asking
def distinct(groups: int | None, **given: Any) -> None:
    """Estimate the number of distinct tokens, their novelty and their entropy."""
    _ask({"groups": groups}, distinct=True, **given)


def _as_utf8(token: str) -> str:
    """In an ASCII locale, Python hands over the other bytes of an argument as surrogates."""
    try:
        return token.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise click.UsageError(f"The token {token!a} is not UTF-8; check your locale.") from None


def _ask(
    asked: dict[str, Any],
    files: tuple[str, ...],
    reader: Reader,
    as_json: bool,
    as_csv: bool,
    **given: Any,
) -> None:
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    if given["group"] is not None:
        given["group"] = _as_utf8(given["group"])
    flags = {name: given.pop(name) for name in ("config", *_SERVICE)}
    shape = {name: value for name in COUNTING if (value := given.pop(name)) is not None}
    timeout = given.pop("timeout")
    request = Request.of(**asked, **given)
    if files:
        reply = _ask_files(request, files, reader, flags, shape)
    elif shape or reader != Reader():
        flag = next(iter(shape), "").replace("_", "-")
        named = f"--{flag} applies" if flag else "The options for reading files apply"
        raise click.UsageError(f"{named} only with --file; a service counts by its own settings.")
    else:
        from streamproc.client import Client

        with Client(find_service(flags), timeout=timeout) as client:
            reply = _ask_service(client, request, given)
    of_groups = request.kind is RequestKind.GROUPS
    if as_json:
        print_json(reply)
    elif as_csv:
        print_csv(reply, of_groups=of_groups)
    else:
        print_reply(reply, from_files=bool(files), of_groups=of_groups)
    _report(reply)
    finish_reading(reader)


def _ask_service(client: "Client", request: Request, given: dict[str, Any]) -> Reply:
    match request.kind:
        case RequestKind.LOOKUP:
            return client.query(request.tokens or [], **given)
        case RequestKind.TOP:
            return client.top(request.size, **given)
        case RequestKind.GROUPS:
            return client.groups(request.size, **given)


def _ask_files(
    request: Request,
    files: tuple[str, ...],
    reader: Reader,
    flags: dict[str, Any],
    shape: dict[str, Any],
) -> Reply:
    for flag in ("window", "start", "end"):
        if getattr(request, flag):
            raise click.UsageError(f"--{flag} needs a service: the lines of a file have no times.")

    from streamproc.cli.progress import reading_progress
    from streamproc.files.counting import sketch_for_files, tally_files
    from streamproc.queries import Answerer
    from streamproc.storage.keys import ViewKey
    from streamproc.views.view import View

    settings = load_settings(**flags)
    name = settings.sketch_name(request.sketch)
    sketch = sketch_for_files(settings.sketches[name], reader, shape)
    if not sketch.group_by and (request.groups or request.group is not None):
        raise click.UsageError("Groups need --group-by, which names their field or column.")
    with reading_progress(reader, files, "Counting"):
        tally = tally_files(reader, files, sketch)
    records = tally.records if sketch.once_per_record else None
    view = View(tally.sketch, groups=tally.groups, records=records, problems=tally.advice)
    return Answerer(Settings(sketches={name: sketch}), {ViewKey(name): view}).answer(request)


def _report(reply: Reply) -> None:
    if reply.warning:
        warn(reply.warning)
    problems = [result.error for result in reply.results if result.error]
    for problem in problems:
        print_error(problem.message)
    if problems:
        all_refused = len(problems) == len(reply.results)
        raise click.exceptions.Exit(Exit.FAILED if all_refused else Exit.PARTIAL)
