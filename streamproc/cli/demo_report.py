"""What the demo prints. With ordinary words it fits 80 columns, in ASCII."""

import textwrap
from typing import TYPE_CHECKING

import click

from streamproc.cli.terminal import bold, counted, escape, intervals, number, print_table
from streamproc.settings import SketchSettings

if TYPE_CHECKING:
    from streamproc.demo.run import Outcome
    from streamproc.demo.scores import Scores

_NAMES = {"cms": "count-min", "nigp": "NIGP (paper)", "nggp": "default"}
_LONGEST_TOKEN = 18


class Report:
    """Each part is printed as soon as it is known. If `quiet`, only the dashboard's address is."""

    def __init__(self, tokenizer: str, quiet: bool) -> None:
        self._noun = "word" if tokenizer == "words" else "token"
        self._quiet = quiet

    def title(self) -> None:
        self._say(bold("streamproc demo") + "\n")

    def text(self, source: str, total: int, distinct: int) -> None:
        self._fact("Text", escape(source), f"{counted(total, self._noun)}, {distinct:,} distinct")

    def sketch(self, sketch: SketchSettings, distinct: int) -> None:
        size = sketch.depth * sketch.width * 8
        memory = f"{size / 1024:,.0f} KiB" if size >= 1024 else f"{size} bytes"
        lines = [f"{sketch.depth} x {sketch.width:,} counters ({memory})"]
        if (crowd := round(distinct / sketch.width)) > 1:
            lines.append(f"small on purpose: about {crowd:,} {self._noun}s share each counter")
        self._fact("Sketch", *lines)

    def pipeline(self) -> None:
        self._fact(
            "Pipeline",
            "broker > Faust agents > table > SQLite > refit > query topic",
            "the broker is an embedded mock of Kafka, only for trying things out",
        )

    def counted(self, records: int, seconds: float) -> None:
        self._fact(
            "Streamed",
            f"{counted(records, 'record')} in {seconds:.1f} s",
            "every counter equals a direct count: nothing lost, nothing doubled",
        )

    def outcome(self, outcome: "Outcome") -> None:
        if self._quiet:
            return
        params = f"alpha = {outcome.params['alpha']:,.4g}, sigma = {outcome.params['sigma']:.2f}"
        self._fact("Fit", f"{params}, from the counters alone")
        self._examples(outcome)
        self._scores(outcome.stream, "drawn from the text (mostly frequent)")
        self._scores(
            outcome.vocabulary, "drawn from the vocabulary (mostly rare), and asked as such"
        )
        self._say("\n" + textwrap.fill(self._verdict(outcome), 79))

    def next_steps(self) -> None:
        self._heading("Next")
        self._say(
            "  streamproc demo --serve    a live dashboard\n"
            "  streamproc demo FILE       the same on your own text\n"
            "  streamproc dev             a broker and a worker to send to and query"
        )

    def serving(self, url: str) -> None:
        self._heading("Live")
        click.echo(
            f"  Dashboard at {url}\n"
            "  The text now streams in a loop. In another terminal, try\n"
            "  streamproc top --window 1m. Ctrl-C stops.",
            err=self._quiet,
        )

    def _examples(self, outcome: "Outcome") -> None:
        self._heading(f"How often did each {self._noun} occur?")
        rows = [["", self._noun, "exact", "count-min", "NIGP", "default", "95% interval"]]
        bounds = intervals([(example.lower, example.upper) for example in outcome.examples])
        previous = None
        for example, interval in zip(outcome.examples, bounds, strict=True):
            group, previous = "" if example.group == previous else example.group, example.group
            figures = example.exact, example.count_min, example.nigp, example.estimate
            rows.append([group, _shortened(example.token), *map(number, figures), interval])
        print_table(rows, text_columns=2, indent=2, gap=2)

    def _scores(self, scores: "Scores", how: str) -> None:
        self._heading(f"On {counted(scores.tokens, self._noun)} {how}")
        rows = [["", "mean error", "95% interval covers", "its mean width"]]
        for name, found in scores.estimators.items():
            covers = f"{found.coverage:.1%}"
            rows.append([_NAMES[name], number(found.error), covers, number(found.width)])
        print_table(rows, indent=2)

    def _verdict(self, outcome: "Outcome") -> str:
        stream, vocabulary = outcome.stream.estimators, outcome.vocabulary.estimators
        if not (stream["cms"].error and vocabulary["cms"].error):
            return "Here count-min is already exact. Try a longer text, or a smaller --width."
        on_text, on_list = (e["nggp"].error / e["cms"].error for e in (stream, vocabulary))
        text = (
            f"From the same counters, the default (nggp) has {on_text:.0%} of count-min's error "
            f"on the text, and {on_list:.0%} on the vocabulary. Count-min can only overcount."
        )
        if stream["nigp"].error > stream["cms"].error:
            text += f" NIGP, as published, puts frequent {self._noun}s far too low."
        return text

    def _heading(self, text: str) -> None:
        self._say("\n" + bold(text))

    def _fact(self, label: str, *lines: str) -> None:
        self._say(f"  {label:<10}" + f"\n  {'':<10}".join(lines))

    def _say(self, text: str) -> None:
        if not self._quiet:
            click.echo(text)


def _shortened(token: str) -> str:
    return token if len(token) <= _LONGEST_TOKEN else token[: _LONGEST_TOKEN - 3] + "..."
