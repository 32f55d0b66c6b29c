"""The command `evaluate`."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli.options import (
    finish_reading,
    json_option,
    memory_option,
    reader_options,
    shape_options,
)
from streamproc.cli.terminal import escape, print_json
from streamproc.errors import InputError, StreamprocError
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from streamproc.unpacking.source import check_files, name_of

if TYPE_CHECKING:
    from streamproc.evaluate.scores import Evaluation
    from streamproc.evaluate.streams import Stream
    from streamproc.evaluate.trials import Design

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class _OpenRange(click.FloatRange):
    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high, min_open=True, max_open=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if number == number else self.fail("nan is not a number.", param, ctx)


def _plot_path(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Whatever would keep the plot from being saved is said before the work, not after it."""
    if path is None:
        return None
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.BadParameter(f"{str(path)!r} must end in {', '.join(_PLOT_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {str(path.parent)!r}.")
    if not find_spec("matplotlib"):
        raise StreamprocError("--plot needs matplotlib: pip install 'streamproc[plot]'")
    return path


@click.command(
    epilog="""\b
Examples:
  streamproc evaluate book.txt --tokenizer words --memory 32KiB --plot book.png
  sort urls.txt | uniq -c | streamproc evaluate --counts -
  streamproc evaluate --zipf 1.3 --width 160
  streamproc evaluate --paper"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--counts", is_flag=True, help="The files hold tokens' counts, not text.")
@click.option("--zipf", type=_OpenRange(1, 100), metavar="S", help="Draw a stream of exponent S.")
@click.option(
    "--tokens", type=click.IntRange(1, 10**8), metavar="N", help="Its length. [default: 500000]"
)
@click.option("--paper", is_flag=True, help="Run the paper's five Zipf streams in its two shapes.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_plot_path,
    metavar="FILE",
    help="Draw error, calibration and the fitted power law, as PNG, SVG or PDF.",
)
@click.option(
    "--level",
    type=_OpenRange(0, 1),
    default=0.95,
    metavar="P",
    help="Of the intervals. [default: 0.95]",
)
@click.option(
    "--trials",
    type=click.IntRange(1, 1000),
    default=3,
    metavar="N",
    help="Hash seeds to average over. [default: 3]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="The first. [default: 0]",
)
@json_option
@shape_options
@memory_option
@reader_options
def evaluate(
    files: tuple[str, ...], reader: Reader, plot: Path | None, as_json: bool, **given: Any
) -> None:
    """Measure every estimator against exact counts.

    On text, on a file of counts, or on a Zipf stream. FILE is - for standard input. A table (CSV,
    TSV, Parquet, xlsx) is read as counts, unless --column names a column of text. A sketch sized
    by memory is shown beside count-min at equal bytes.
    """
    _check_source(files, reader, given)
    cases = _cases(files, reader, given)

    from streamproc.cli.evaluate_report import print_report
    from streamproc.cli.progress import step_progress
    from streamproc.evaluate import scores

    with step_progress("Evaluating", len(cases) * given["trials"]) as advance:
        results = [scores.evaluate(*case, advance) for case in cases]
    if as_json:
        print_json(results if given["paper"] else results[0])
    else:
        print_report(results)
    if plot:
        with step_progress("Drawing"):
            _draw(plot, cases, results)
        click.echo(f"Saved the plot to {escape(str(plot))}.", err=True)
    finish_reading(reader)


def _check_source(files: tuple[str, ...], reader: Reader, given: dict[str, Any]) -> None:
    """Refuse an option that would have no effect."""
    if [bool(files), bool(given["zipf"]), given["paper"]].count(True) != 1:
        raise click.UsageError("Give one of FILE..., --zipf S and --paper.")
    if not files and reader != Reader():
        raise click.UsageError("The options for reading files apply only with FILE.")
    if files and _are_counts(files, reader, given):
        source, void = "a file of counts", ["tokens", "tokenizer", "ngrams"]
    elif files:
        source, void = "a file", ["tokens"]
    elif given["zipf"]:
        source, void = "--zipf", ["counts", "tokenizer", "ngrams"]
    else:
        source, void = (
            "--paper",
            ["counts", "tokenizer", "ngrams", "tokens", "width", "depth", "memory"],
        )
    for name in void:
        if given[name] is not None and given[name] is not False:
            raise click.UsageError(f"--{name} does not apply to {source}.")


def _are_counts(files: tuple[str, ...], reader: Reader, given: dict[str, Any]) -> bool:
    tables = all(map(reader.is_table, files))
    return given["counts"] or (tables and not reader.column and not reader.field and reader.header)


def _cases(
    files: tuple[str, ...], reader: Reader, given: dict[str, Any]
) -> "list[tuple[Stream, Design]]":
    shape = ("tokenizer", "ngrams", "width", "depth", "memory")
    sketch = SketchSettings(**{name: given[name] for name in shape if given[name] is not None})
    check_files(files)

    from streamproc.evaluate import paper
    from streamproc.evaluate.streams import Stream
    from streamproc.evaluate.trials import Design

    repeats = given["seed"], given["trials"], given["level"]
    if given["paper"]:
        return paper.grid(*repeats)
    if given["zipf"]:
        stream = Stream.zipf(given["zipf"], given["tokens"] or paper.TOKENS, given["seed"])
    else:
        stream = _read(files, reader, None if _are_counts(files, reader, given) else sketch)
    if sketch.memory:
        return [(stream, Design.of_memory(sketch.memory, *repeats))]
    return [(stream, Design(sketch.width, sketch.depth, *repeats))]


def _read(files: tuple[str, ...], reader: Reader, text: SketchSettings | None) -> "Stream":
    from streamproc.cli.progress import reading_progress
    from streamproc.evaluate.counts import read_counts
    from streamproc.evaluate.streams import Stream
    from streamproc.files.counting import count_exactly

    first = Path(name_of(files[0])).name
    name = escape(first if len(files) == 1 else f"{first} and {len(files) - 1} more")
    with reading_progress(reader, files, "Counting"):
        if text is None:
            stream = read_counts(reader, files, name)
        else:
            stream = Stream.of(name, count_exactly(reader, files, text.tokenizer, text.ngrams))
    if not len(stream.counts):
        raise InputError(f"there are no tokens in {name}, and so nothing to evaluate")
    return stream


def _draw(path: Path, cases: "list[tuple[Stream, Design]]", results: "list[Evaluation]") -> None:
    from streamproc.evaluate import paper, plots

    if len(cases) == 1:
        figure = plots.draw_one(results[0], *cases[0])
    else:
        figure = plots.draw_grid(results, len(paper.EXPONENTS))
    try:
        plots.save(figure, path)
    except OSError as error:
        raise StreamprocError(f"cannot write {path}: {error.strerror}") from None
