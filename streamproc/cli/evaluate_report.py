"""An evaluation as tables for a terminal."""

import click

from streamproc.cli.terminal import bold, counted, percent, print_table
from streamproc.evaluate.scores import CONSTANT, Evaluation, Score
from streamproc.evaluate.trials import MEMORY, NGGP_VOCABULARY

_LEGEND = f"""\
Stream queries ask about a token met in traffic, vocabulary queries about one
from a list of distinct tokens; {NGGP_VOCABULARY} is nggp with population=vocabulary.
{MEMORY} is a sketch sized by that setting; it saw the tokens in a random order.
"{CONSTANT}" ignores the sketch: to win the lowest bins proves little.
nigp is as published, and puts frequent tokens far below their counts."""


def print_report(results: list[Evaluation]) -> None:
    for result in results:
        _print_heading(result)
        click.echo("\nMean absolute error, by true count")
        names = list(result.bins[0].error)
        rows = [[b.label, f"{b.tokens:,}", *map(figure, b.error.values())] for b in result.bins]
        print_table([["Count", "Tokens", *names], *rows], gap=2)
        for population, scores in result.populations.items():
            click.echo(f"\n{population.capitalize()} queries, {percent(result.level)} intervals")
            columns = [_cells(score) for score in scores.values()]
            rows = [list(row) for row in zip(["Error", "Coverage", "Width"], *columns, strict=True)]
            print_table([["", *names], *rows], gap=2)
        _print_equal_bytes(result)
        click.echo()
    click.echo(_LEGEND)
    if all(result.populations["vocabulary"]["cms"].error < 0.05 for result in results):
        click.echo("Count-min is nearly exact here. A smaller --width tells the estimators apart.")


def figure(value: float) -> str:
    """Three digits or more, down to hundredths.

    >>> figure(0.004), figure(5.678), figure(43.21), figure(2206.09)
    ('0.00', '5.68', '43.2', '2,206')
    """
    return f"{value:,.{2 if value < 9.995 else 1 if value < 99.95 else 0}f}"


def _print_heading(result: Evaluation) -> None:
    size = f"{counted(result.total, 'token')}, {result.distinct:,} distinct"
    click.echo(bold(f"{result.name}: {size}"))
    seeds = f"the mean of {result.trials} hash seeds" if result.trials > 1 else "one hash seed"
    click.echo(f"{result.depth} x {result.width:,} counters, {seeds}")
    alphas = ", ".join(f"{name} {params['alpha']:.4g}" for name, params in result.params.items())
    click.echo(f"Fitted sigma: {result.params['nggp']['sigma']:.2f}; alpha: {alphas}")


def _print_equal_bytes(result: Evaluation) -> None:
    if result.memory is None:
        click.echo(f"\nTo see {MEMORY} beside these, evaluate at a size from 1 KiB to 16 GiB.")
        return
    click.echo(f"\nAt equal size, {result.memory.bytes:,} bytes")
    names = ["nggp", "nigp", "dp", "cms", "cmm"]
    rows = [["", MEMORY, *names]]
    for population, scores in result.populations.items():
        told = scores | {"nggp": scores["nggp" if population == "stream" else NGGP_VOCABULARY]}
        shown = result.memory.populations[population], *(told[name] for name in names)
        labels = [f"{population.capitalize()} error", "  coverage", "  width"]
        rows += map(list, zip(labels, *map(_cells, shown), strict=True))
    print_table(rows, gap=2)


def _cells(score: Score) -> list[str]:
    if score.coverage is None or score.width is None:
        return [figure(score.error), "-", "-"]
    return [figure(score.error), f"{score.coverage:.1%}", figure(score.width)]
