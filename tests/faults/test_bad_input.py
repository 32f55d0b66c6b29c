"""Bad records and bad queries stop nothing."""

import json

from tests.faults.kafka_io import UNREADABLE, ask, dead_letters, produce, replies

BAD_RECORDS = [
    UNREADABLE,
    "UTF-16 text".encode("utf-16"),
    b"one token that is too long: " + b"x" * 900_000,
    # The broker accepts this, but only just: its dead letter is larger by the headers.
    b"\xff" * 1_048_400,
]


def test_unreadable_records_become_dead_letters(pipeline):
    pipeline.feed(2)
    pipeline.start()
    origin = {"partition": 1, "key": b"\x00key", "headers": [("trace", b"\x01")]}
    places = produce(pipeline, pipeline.topic, BAD_RECORDS, **origin)
    produce(pipeline, pipeline.topic, [None, b"", None], partition=0)
    pipeline.ledger.dead_letters, pipeline.ledger.skipped = len(BAD_RECORDS), 3
    pipeline.check_exact()

    letters = dead_letters(pipeline)
    assert sorted(letters) == places
    for place, value in zip(places, BAD_RECORDS, strict=True):
        record, headers = letters[place]
        assert (record.key(), record.value() == value) == (b"\x00key", True)
        assert (headers["topic"].decode(), headers["trace"]) == (pipeline.topic, b"\x01")
        assert headers["exception.class.name"]
    assert b"UTF-8" in letters[places[0]][1]["exception.message"]


def test_no_checkpoint_passes_a_dead_letter_that_is_not_yet_sent(pipeline):
    pipeline.feed(1)
    (worker,) = pipeline.start()
    pipeline.await_progress()
    with worker.trap("dead-letter"):
        places = produce(pipeline, pipeline.topic, [UNREADABLE])
    for _ in range(3):  # snapshots, any of which might have passed it
        last = pipeline.status().as_of
        pipeline.until(lambda last=last: pipeline.status().as_of > last)
    assert "dead letters" in str(worker.json("/api/status")["problems"])
    worker.kill()
    assert not dead_letters(pipeline)

    pipeline.start()
    pipeline.ledger.dead_letters = 1
    pipeline.check_exact()
    assert list(dead_letters(pipeline)) == places


def test_malformed_queries_get_error_replies(pipeline):
    pipeline.feed(2)
    pipeline.start()
    malformed = [
        b'{"tokens": ["cut off"',
        b'{"tokens": "not a list"}',
        b'{"tokens": ["\xff"]}',
        b'{"tokens": ["w1"], "sketch": "unknown"}',
        b'{"tokens": ["w1"], "level": 7}',
        b'{"tokens": ["w1"], "window": "3m"}',
        b'{"tokens": ' + b"[" * 100_000 + b"]" * 100_000 + b"}",
        json.dumps({"tokens": ["w"] * 150_000}).encode(),
    ]
    produce(pipeline, pipeline.settings.query_topic, malformed)
    pipeline.until(lambda: len(replies(pipeline)) == len(malformed))
    assert all(reply["error"]["message"] for reply in replies(pipeline))

    # The largest request that must be served gets its whole reply through the broker.
    large = json.dumps({"id": "large", "tokens": [f"w{n}" for n in range(10_000)]})
    produce(pipeline, pipeline.settings.query_topic, [large])
    (reply,) = pipeline.until(lambda: [r for r in replies(pipeline) if r["id"] == "large"])
    assert len(reply.get("results", ())) == 10_000, reply
    pipeline.check_exact()


def test_restart_does_not_answer_old_queries_again(pipeline):
    pipeline.feed(2)
    asked = []
    for name, end in [("first", "terminate"), ("second", "kill"), ("third", None)]:
        (worker,) = pipeline.start()
        asked += ask(pipeline, name)
        if end:
            pipeline.await_checkpoints(pipeline.settings.query_topic)
            getattr(worker, end)()
    pipeline.check_exact()
    assert sorted(reply["id"] for reply in replies(pipeline)) == sorted(asked)


def test_flood_of_queries_does_not_starve_ingest(pipeline):
    pipeline.feed(2)
    (worker,) = pipeline.start()
    pipeline.await_progress()
    heavy = json.dumps({"tokens": [f"w{n}" for n in range(2000)]})
    flood = ([heavy] + ["w1"] * 50) * 4000
    worker.freeze()  # so that the whole flood waits for it, however slowly it is produced
    produce(pipeline, pipeline.settings.query_topic, flood)
    worker.wake()

    def answered():
        return sum(pipeline.topics.ends(pipeline.settings.reply_topic).values())

    pipeline.until(answered)
    pipeline.check_exact()
    assert answered() < len(flood)
