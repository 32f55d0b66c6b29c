"""Tokens into counters, in one process."""

import json
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace

import bounter
import datasketches
import hazy

from benchmarks import logs
from benchmarks.report import figure, named, table, times
from benchmarks.text import WORD, Text
from benchmarks.timing import cpu_seconds
from estimators import Sketch
from streamproc.records import RecordReader, Tokenizer
from streamproc.records.columns import Records
from streamproc.settings import SketchSettings
from streamproc.shards.shard import empty_sketch

WIDTH, DEPTH = 65536, 4
FETCH_BYTES = 2**20  # Kafka's default for one partition
_FRAMING_BYTES = 10  # what Kafka adds to a record

PEERS: dict[str, Callable[[list[str]], object]] = {
    named("bounter"): lambda words: bounter.CountMinSketch(width=WIDTH, depth=DEPTH).update(words),
    named("hazy"): lambda words: hazy.CountMinSketch(WIDTH, DEPTH).update_many(words),
    # It has no call for a batch; this is the quickest loop that Python has.
    named("datasketches", "DataSketches"): lambda words: deque(
        map(datasketches.count_min_sketch(DEPTH, WIDTH).update, words), maxlen=0
    ),
}


def tables(text: Text) -> Iterator[str]:
    calls = {name: partial(update, text.words) for name, update in PEERS.items()}
    own = {
        "`Sketch.update`": lambda: Sketch(WIDTH, DEPTH).update(text.words),
        'With `memory="2MiB"`': lambda: Sketch(memory="2MiB").update(text.words),
        'With `memory="32KiB"`, which overflows': lambda: Sketch(memory="32KiB").update(text.words),
    }
    seconds = cpu_seconds(calls | own)
    fastest = min(PEERS, key=seconds.__getitem__)
    yield _compared("A list of str", list(own), seconds, len(text.words))

    def with_peer() -> None:
        PEERS[fastest](WORD.findall(text.data.decode().lower()))

    def ours() -> None:
        Tokenizer("words").count(text.data, Sketch(WIDTH, DEPTH))

    name = "The tokenizer `words`"
    seconds = cpu_seconds({f"`re.findall` and {fastest}": with_peer, name: ours})
    yield _compared("UTF-8 prose", [name], seconds, len(text.words))
    yield _records(text)


def _compared(work: str, names: list[str], seconds: dict[str, float], tokens: int) -> str:
    ours = {name: seconds.pop(name) for name in names}
    best = min(seconds.values())
    rows = [[name, figure(tokens / taken), times(best / taken)] for name, taken in ours.items()]
    rows += [[peer, figure(tokens / taken)] for peer, taken in seconds.items()]
    return table([work, "Tokens/s", "Against the fastest"], rows)


def _records(text: Text) -> str:
    documents = text.documents()
    objects = [json.dumps({"id": 7, "word": word}).encode() for word in text.words[:100_000]]
    events = logs.events(text.words[:50_000])
    as_json = [*map(logs.as_json, events)]
    common = [word for word, _ in Counter(text.words).most_common(100)]
    cases = {
        "Documents, `whitespace`": (documents, SketchSettings()),
        "Documents, `words`": (documents, SketchSettings(tokenizer="words")),
        "Documents, `words`, bigrams": (documents, SketchSettings(tokenizer="words", ngrams=2)),
        "Documents, 1% not UTF-8": (
            [value + b"\xff" * (i % 100 == 0) for i, value in enumerate(documents)],
            SketchSettings(),
        ),
        "Documents, `multilingual`": (documents, SketchSettings(tokenizer="multilingual")),
        "Documents, `words`, 100 stop words": (
            documents,
            SketchSettings(tokenizer="words", stop_words=common),
        ),
        r"Documents, `pattern = '[A-Z]\w+'`": (documents, SketchSettings(pattern=r"[A-Z]\w+")),
        "One token": (text.tokens, SketchSettings()),
        "One token, in a JSON field": (objects, SketchSettings(format="json", field="word")),
        "Access logs, JSON": (
            as_json,
            SketchSettings(format="json", field="path", tokenizer="none"),
        ),
        "Access logs, `combined`": (
            [*map(logs.as_combined, events)],
            SketchSettings(parse="combined", field="path", tokenizer="none"),
        ),
    }
    rows = [[name, *map(figure, _read(*case))] for name, case in cases.items()]
    return table(["Records into a shard, audit and top tokens on", "Records/s", "Tokens/s"], rows)


def _read(values: list[bytes], settings: SketchSettings) -> tuple[float, float]:
    """Records and tokens a second."""
    records = [SimpleNamespace(value=value) for value in values]
    size = FETCH_BYTES * len(values) // sum(len(value) + _FRAMING_BYTES for value in values)
    fetches = [Records.of(records[at : at + size]) for at in range(0, len(records), size)]
    reader, sketch = RecordReader(settings), empty_sketch(settings, pane=False)

    def read() -> None:
        for fetch in fetches:
            sketch.update(reader.read(fetch).rows.tokens)

    read()
    tokens, seconds = sketch.total, cpu_seconds({"": read})[""]
    return len(records) / seconds, tokens / seconds
