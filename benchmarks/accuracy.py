"""The figures of docs/accuracy.md: python -m benchmarks.accuracy FOLDER."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks import accuracy_compare as compare
from benchmarks import accuracy_per_byte as per_byte
from benchmarks import accuracy_published as published
from benchmarks import accuracy_ranges
from benchmarks.accuracy_peers import ERRORS
from benchmarks.accuracy_streams import Sequence, books, sequences, spectra
from benchmarks.report import BenchmarkError, replace_section, table
from streamproc.cli.evaluate_report import figure
from streamproc.evaluate import paper
from streamproc.evaluate.scores import CONSTANT, evaluate
from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import NGGP_VOCABULARY, Design

DOCS = Path(__file__).parent.parent / "docs"
TRIALS = 5
_SHOWN = ("Zipf 1.3, 2 × 320", "Zipf 1.3, 4 × 160", "20news_paperlike, 4 × 8000")

Tables = Iterator[tuple[str | None, str, str]]
"""For each table: its page, or None if it is only printed; its place there; and its Markdown."""


def equal_bytes(folder: Path, write: bool) -> Tables:
    known = (sequence for sequence in sequences(folder) if sequence.stream.name in ERRORS)
    cases = [case for sequence in known for case in per_byte.measure(sequence)]
    if not cases:
        raise BenchmarkError(f"{folder} holds none of the streams {', '.join(ERRORS)}")
    if write:
        per_byte.draw(cases, DOCS / "accuracy.png")
    yield "accuracy.md", "summary", per_byte.summary(cases)
    yield "accuracy.md", "losses", per_byte.losses(cases)
    yield None, "cases", per_byte.every_case(cases)


def reproduction(folder: Path, write: bool) -> Tables:
    zipf = [Stream.zipf(exponent, paper.TOKENS, 0) for exponent in paper.EXPONENTS]
    header, rows = beside_the_paper(zipf + spectra(folder))
    yield None, "paper", table(header, [row for case in rows.values() for row in case])
    yield "accuracy.md", "paper", table(header, [r for case in _SHOWN for r in rows.get(case, ())])


def comparing(folder: Path, write: bool) -> Tables:
    if not (texts := books(folder)):
        raise BenchmarkError(f"{folder} holds no book; add one as NAME.txt or NAME.txt.gz")
    longest = Sequence.of(*next(iter(texts.items())))
    yield "accuracy.md", "sums", compare.sums(longest)
    yield "accuracy.md", "products", compare.products(texts)
    yield "accuracy.md", "rises", compare.rises(longest)
    yield "accuracy.md", "drift", compare.drift(longest)


def other_questions(folder: Path, write: bool) -> Tables:
    yield "accuracy.md", "ranges", accuracy_ranges.ranges()
    if known := [sequence for sequence in sequences(folder) if sequence.stream.name in ERRORS]:
        yield "accuracy.md", "distinct", accuracy_ranges.diversity(known)


PARTS = {
    "bytes": equal_bytes,
    "paper": reproduction,
    "comparing": comparing,
    "ranges": other_questions,
}


def beside_the_paper(streams: list[Stream]) -> tuple[list[str], dict[str, list[list[str]]]]:
    """The table's header, and its rows by case."""
    rows: dict[str, list[list[str]]] = {}
    others = ["nggp", NGGP_VOCABULARY, CONSTANT]
    for (name, width, depth), theirs in published.ERRORS.items():
        for stream in (stream for stream in streams if stream.name.startswith(name)):
            bins = {b.label: b for b in evaluate(stream, Design(width, depth, trials=TRIALS)).bins}
            case = f"{stream.name}, {depth} × {width}"
            own = rows[case] = []
            for label, errors in zip(published.BINS, theirs, strict=True):
                ours = bins[label].error
                pairs = zip(published.ESTIMATORS, errors, strict=True)
                cells = [f"{figure(ours[key])} ({figure(error)})" for key, error in pairs]
                own.append([case, label, *cells, *(figure(ours[key]) for key in others)])
                case = ""
    return ["Stream", "Count", *_quoted([*published.ESTIMATORS, *others])], rows


def _quoted(names: list[str]) -> list[str]:
    return [name.capitalize() if name == CONSTANT else f"`{name}`" for name in names]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds books as NAME.txt.gz, and spectra/NAME.tsv"
    )
    parser.add_argument("--only", choices=PARTS, help="measure one part")
    parser.add_argument("--write", action="store_true", help="put the figures into the pages")
    arguments = parser.parse_args()
    try:
        for part in [arguments.only] if arguments.only else PARTS:
            for page, place, markdown in PARTS[part](arguments.folder, arguments.write):
                print(markdown, end="\n\n", flush=True)
                if arguments.write and page:
                    replace_section(DOCS / page, place, markdown)
    except BenchmarkError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
