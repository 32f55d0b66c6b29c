"""The tables of docs/accuracy.md: python -m benchmarks.accuracy FOLDER [--write]."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import bounter
import numpy as np

from benchmarks import accuracy_published as published
from benchmarks.report import replace_section, table
from estimators import Sketch
from streamproc.cli.evaluate_report import figure
from streamproc.evaluate import paper
from streamproc.evaluate.counts import read_counts
from streamproc.evaluate.scores import CONSTANT, evaluate
from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import NGGP_VOCABULARY, Design
from streamproc.files.reader import Reader

PAGE = Path(__file__).parent.parent / "docs" / "accuracy.md"
TRIALS = 5


def overall(streams: list[Stream]) -> str:
    results = [
        evaluate(stream, Design(width, 4, trials=TRIALS))
        for stream in streams
        for width in (1024, 8192)
    ]
    parts = []
    for population, ours in (("stream", "nggp"), ("vocabulary", NGGP_VOCABULARY)):
        names, rows = [ours, *published.ESTIMATORS, CONSTANT], []
        for result in results:
            scores = result.populations[population]
            errors = [figure(scores[name].error) for name in names]
            interval = [f"{scores[ours].coverage:.1%}", figure(scores[ours].width or 0)]
            rows.append([result.name, f"4 × {result.width}", *errors, *interval])
        header = [f"{population.capitalize()} queries", "Shape", *_quoted(names)]
        parts.append(table([*header, "Coverage", "Width"], rows))
    return "\n\n".join(parts)


def beside_the_paper(streams: list[Stream]) -> str:
    rows, others = [], ["nggp", NGGP_VOCABULARY, CONSTANT]
    for (name, width, depth), theirs in published.ERRORS.items():
        for stream in (stream for stream in streams if stream.name.startswith(name)):
            bins = {b.label: b for b in evaluate(stream, Design(width, depth, trials=TRIALS)).bins}
            case = f"{stream.name}, {depth} × {width}"
            for label, errors in zip(published.BINS, theirs, strict=True):
                ours = bins[label].error
                pairs = zip(published.ESTIMATORS, errors, strict=True)
                cells = [f"{figure(ours[key])} ({figure(error)})" for key, error in pairs]
                rows.append([case, label, *cells, *(figure(ours[key]) for key in others)])
                case = ""
    return table(["Stream", "Count", *_quoted([*published.ESTIMATORS, *others])], rows)


def conservative_update(streams: list[Stream]) -> str:
    """Conservative update depends on the order of the tokens, which counts lack: it is random."""
    rows = [row for stream in streams for width in (1024, 8192) for row in _rivals(stream, width)]
    return table(["Stream", "True count", "`nggp`", "`nggp-vocab`", "`cms`", "bounter"], rows)


def _rivals(stream: Stream, width: int) -> Iterator[list[str]]:
    tokens = np.array([str(index) for index in range(len(stream.counts))], dtype=object)
    theirs, ours = bounter.CountMinSketch(width=width, depth=4), Sketch(width, 4)
    theirs.update(np.random.default_rng(0).permutation(tokens.repeat(stream.counts)).tolist())
    ours.update(tokens, stream.counts)
    estimates = [
        ours.estimate(tokens).estimate,
        ours.estimate(tokens, population="vocabulary").estimate,
        ours.estimate(tokens, "cms").estimate,
        [theirs[token] for token in tokens],
    ]
    errors, case = np.abs(estimates - stream.counts), f"{stream.name}, 4 × {width}"
    for label, above, top in (
        ("1 to 16", 0, 16),
        ("17 to 1,024", 16, 1024),
        ("More", 1024, np.inf),
    ):
        chosen = (stream.counts > above) & (stream.counts <= top)
        yield [case, label, *map(figure, errors[:, chosen].mean(axis=1))]
        case = ""


def _quoted(names: list[str]) -> list[str]:
    return [name.capitalize() if name == CONSTANT else f"`{name}`" for name in names]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds 20news*.tsv, enron*.tsv and other counts")
    parser.add_argument("--write", action="store_true", help="put the tables into the page")
    arguments = parser.parse_args()
    real = [read_counts(Reader(), [p], p.stem) for p in sorted(arguments.folder.glob("*.tsv"))]
    corpora = [stream for stream in real if stream.name.startswith(("20news", "enron"))]
    if not corpora:
        parser.error(f"{arguments.folder} holds neither 20news*.tsv nor enron*.tsv")
    zipf = [Stream.zipf(exponent, paper.TOKENS, 0) for exponent in paper.EXPONENTS]
    for name, section, streams in (
        ("overall", overall, [zipf[0], *real]),
        ("paper", beside_the_paper, zipf + corpora),
        ("conservative", conservative_update, corpora),
    ):
        markdown = section(streams)
        print(markdown, end="\n\n", flush=True)
        if arguments.write:
            replace_section(PAGE, name, markdown)


if __name__ == "__main__":
    main()
