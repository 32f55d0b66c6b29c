"""What the demo prints. With ordinary words it fits 80 columns, in ASCII."""

import textwrap
from typing import TYPE_CHECKING

import click

from streamproc.cli.terminal import bold, counted, escape, intervals, number, print_table
from streamproc.settings import Settings

if TYPE_CHECKING:
    from streamproc.demo.run import Outcome
    from streamproc.demo.scores import Scores

_NAMES = {
    "cms": "count-min",
    "dp": "DP (paper)",
    "nigp": "NIGP (paper)",
    "nggp": "nggp",
    "memory": "memory + nggp",
}
_LONGEST_TOKEN = 12


class Report:
    """Each part is printed as soon as it is known. If `quiet`, only the dashboard's address is."""

    def __init__(self, tokenizer: str, quiet: bool) -> None:
        self._noun = "word" if tokenizer == "words" else "token"
        self._quiet = quiet

    def title(self) -> None:
        self._say(bold("streamproc demo") + "\n")

    def text(self, source: str, total: int, distinct: int) -> None:
        self._fact("Text", escape(source), f"{counted(total, self._noun)}, {distinct:,} distinct")

    def sketch(self, settings: Settings, distinct: int) -> None:
        sized, plain = settings.sketches.values()
        counters = f"{plain.depth} x {plain.width:,} counters"
        lines = [
            f"count-min: {counters} ({_size(plain.depth * plain.width * 8)})",
            f"memory: streamproc's own layout ({_size(sized.memory or 0)})",
            "each also keeps a list of its top tokens, beside those bytes",
        ]
        if (crowd := round(distinct / plain.width)) > 1:
            lines.append(f"small on purpose: about {crowd:,} {self._noun}s share each counter")
        self._fact("Sketches", *lines)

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

    def serving(self, url: str, spike: str) -> None:
        self._heading("Live")
        click.echo(
            f"  Dashboard at {url}\n"
            "  The text was dated over the last 3 hours, and more of it now streams in,\n"
            f"  with a spike of '{escape(_shortened(spike))}'. In another terminal, try\n"
            "  streamproc top --window 5m --against all. Ctrl-C stops.",
            err=self._quiet,
        )

    def _examples(self, outcome: "Outcome") -> None:
        self._heading(f"How often did each {self._noun} occur?")
        rows = [["", self._noun, "exact", "count-min", "NIGP", "memory", "95% interval"]]
        bounds = intervals([(e.memory_lower, e.memory_upper) for e in outcome.examples])
        previous = None
        for example, interval in zip(outcome.examples, bounds, strict=True):
            group, previous = "" if example.group == previous else example.group, example.group
            figures = example.exact, example.count_min, example.nigp, example.memory_estimate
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
        plain, sized = (
            [_percent(found[name].error / found["cms"].error) for found in (stream, vocabulary)]
            for name in ("nggp", "memory")
        )
        text = (
            f"The sketch sized by memory has {sized[0]} of count-min's error on the text, and "
            f"{sized[1]} on the vocabulary. From count-min's own counters, the default estimator "
            f"(nggp) has {plain[0]} and {plain[1]}."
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


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _size(size: int) -> str:
    return f"{size / 1024:,.0f} KiB" if size >= 1024 else f"{size} bytes"


def _shortened(token: str) -> str:
    return token if len(token) <= _LONGEST_TOKEN else token[: _LONGEST_TOKEN - 3] + "..."
