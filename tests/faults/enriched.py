"""An enrichment for a pipeline, and the verifier that checks every event that it writes."""

import json
import random
from collections import Counter, defaultdict

from tests.enrichment.reference import exact
from tests.faults.ledger import HOUR, PANE

CARDS = {"format": "json", "field": "card", "tokenizer": "none", "memory": "32KiB"}


class WrongOutputError(Exception):
    """Not an AssertionError, as no amount of waiting may excuse it."""


def add_enrichment(pipeline):
    """Gives each record a card of its own partition. Call it after `add_variety`, if at all."""
    traffic, draw, send = pipeline.traffic, random.Random(0), pipeline.traffic.send

    def send_with_card(topic, partition, text=None, **options):
        text = traffic.text() if text is None else text
        record = json.loads(text) if text.startswith("{") else {"text": f" {text} "}
        card = f"{partition}-{int(draw.paretovariate(0.5)) % 500}"
        send(topic, partition, json.dumps(record | {"card": card}), **options)

    traffic.send = send_with_card
    output = f"{pipeline.name}-enriched"
    pipeline.others["cards"] = CARDS | {"windows": ["6h"], "pane": PANE, "history": "4d"}
    pipeline.tables |= {
        "enrichments.e": {"topic": pipeline.topic, "to": output, "keyed_by": "card"},
        "enrichments.e.add.ever": {"sketch": "cards"},
        "enrichments.e.add.recent": {"sketch": "cards", "window": "6h"},
    }
    pipeline.topics.create(output, 3, {"retention.ms": "-1"})
    verifier = Verifier(pipeline.topics, pipeline.topic, output)
    pipeline.checks.append(verifier.check)
    return verifier


class Verifier:
    """Reads the input and the output as any consumer of committed records would."""

    def __init__(self, topics, source, output):
        self._topics, self._source, self.output = topics, source, output
        self._topic_id, self._read, self._written = None, {}, {}
        self._hours = defaultdict(Counter)
        self._expected = defaultdict(list)
        self.events = 0

    def check(self, _since=None):
        """Asserts that the output has caught up. Raises WrongOutputError at a wrong event."""
        self._read_input()
        found = defaultdict(list)
        for record in self._new(self.output, self._written):
            topic, partition, offset = dict(record.headers())["streamproc.source"].split(b":")
            if (topic.decode(), int(partition) % 3) != (self._source, record.partition()):
                raise WrongOutputError(f"{topic}[{partition}] is in partition {record.partition()}")
            found[int(partition)].append((int(offset), *_contents(record)))
        for partition, events in found.items():
            expected = self._expected[partition]
            for n, event in enumerate(events):
                if expected[n : n + 1] != [event]:
                    raise WrongOutputError(f"[{partition}] has {event}, not {expected[n : n + 1]}")
            del expected[: len(events)]
            self.events += len(events)
        lacking = {p: events[0][0] for p, events in self._expected.items() if events}
        assert not lacking, f"the output lacks these offsets: {lacking}"
        return True

    def _read_input(self):
        if (topic_id := str(self._topics.describe(self._source).topic_id)) != self._topic_id:
            self._topic_id, self._read = topic_id, {}
            self._hours.clear()
        for record in self._new(self._source, self._read):
            value, time, counts = record.value(), record.timestamp()[1], None
            if (value or b"").startswith(b"{"):
                value, hour = json.loads(value), time // (1000 * HOUR)
                hours = self._hours[value["card"]]
                recent = sum(hours[earlier] for earlier in range(hour - 6, hour + 1))
                counts = {"ever": exact(hours.total()), "recent": exact(recent)}
                hours[hour] += 1
            event = record.offset(), record.key(), time, value, counts
            self._expected[record.partition()].append(event)

    def _new(self, topic, starts):
        records = self._topics.read(topic, starts, **{"isolation.level": "read_committed"})
        starts |= {record.partition(): record.offset() + 1 for record in records}
        return records


def _contents(record):
    """Its key, its time, its value, and its counts without their flags, or None for an error."""
    value, headers, counts = record.value(), dict(record.headers()), None
    if "streamproc.counts" in headers:
        if not all(count["error"] for count in json.loads(headers["streamproc.counts"]).values()):
            raise WrongOutputError(f"{value} has counts")
    else:
        value = json.loads(value)
        counts = {n: {k: c[k] for k in exact(0)} for n, c in value.pop("counts").items()}
    return record.key(), record.timestamp()[1], value, counts
