"""Topics that change under the workers, and records as other producers write them."""

from tests.faults.process import PATIENCE
from tests.support.wait import wait_for


def test_two_topics_with_different_partition_counts_that_both_grow(pipeline):
    other = f"{pipeline.name}-other"
    pipeline.configure({"topics": [pipeline.topic, other]})
    pipeline.feed(3)
    pipeline.feed(2, other)
    workers = pipeline.start(2)
    pipeline.await_sharing(workers)
    pipeline.check_exact()

    pipeline.add_partitions(2)
    pipeline.add_partitions(1, other)
    pipeline.await_sharing(workers)
    pipeline.check_exact()
    assert pipeline.status().shards == 8
    assert pipeline.topics.count(pipeline.settings.changelog_topic(pipeline.topic)) == 5


def test_topic_deleted_and_made_again(pipeline):
    pipeline.feed(3)
    (worker,) = pipeline.start()
    pipeline.await_progress()
    with pipeline.traffic.paused():
        pipeline.check_exact()
        pipeline.remake_topic(2)
    pipeline.check_exact()

    # This time the new topic is longer than the old before the worker sees it, so offsets
    # alone cannot tell the two apart.
    with pipeline.traffic.paused():
        pipeline.check_exact()
        longest = max(pipeline.topics.ends(pipeline.topic).values())
        worker.freeze()
        pipeline.remake_topic(2)
        pipeline.traffic.burst(longest + 50)
        worker.wake()
    pipeline.check_exact()

    # The changelog alone holds the old shards too, even of a partition that is no more.
    pipeline.await_both_stores()
    worker.kill()
    pipeline.sql.lose()
    pipeline.start()
    pipeline.check_exact()


def test_records_lost_to_retention_are_counted(pipeline):
    # What was gone before the sketch existed is no loss.
    pipeline.create(2)
    pipeline.traffic.burst(11, counts=False)
    pipeline.topics.delete_records(pipeline.topic)
    pipeline.traffic.start()
    (worker,) = pipeline.start()
    with pipeline.traffic.paused():
        pipeline.check_exact()
        worker.terminate()
        pipeline.traffic.burst(37, counts=False)
        pipeline.topics.delete_records(pipeline.topic)
    (worker,) = pipeline.start()
    pipeline.ledger.lost = 2 * 37
    pipeline.check_exact()
    pipeline.until(lambda: worker.json("/api/status")["sketches"]["words"]["tally"]["lost"] == 74)


def test_compressed_batches_count_and_aborted_transactions_do_not(pipeline):
    pipeline.feed(2)
    traffic = pipeline.traffic
    for commit in (False, True, False):
        traffic.transaction(commit)
    (worker,) = pipeline.start()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        traffic.burst(
            200, producer=traffic.connect(**{"compression.type": codec, "linger.ms": 999})
        )
    for commit in (True, False, False, True):
        traffic.transaction(commit)
    pipeline.check_exact()

    # Partitions that end in a marker, or in aborted records, have no lag.
    with traffic.paused():
        for commit in (True, False):
            traffic.transaction(commit)
            pipeline.check_exact(last_record=False)
        # Nor are those offsets a loss when retention takes them.
        worker.terminate()
        pipeline.topics.delete_records(pipeline.topic)
    pipeline.start()
    pipeline.check_exact()


def test_a_transaction_that_stays_open_is_named_until_it_ends(pipeline):
    pipeline.configure(stall_timeout=5.0)
    pipeline.create(1)
    (worker,) = pipeline.start()
    pipeline.traffic.burst(3)
    with pipeline.traffic.open_transaction(commit=True):
        pipeline.traffic.start()
        named = f"open at offset 3 of {pipeline.topic}[0]"
        pipeline.until(lambda: named in str(worker.json("/api/status")["problems"]))
        worker.await_code("/healthz", 200)
    pipeline.check_exact()
    pipeline.until(lambda: not worker.json("/api/status")["problems"])


def test_compacted_topic_counts_the_surviving_records(pipeline):
    eager = {"cleanup.policy": "compact", "segment.ms": "500", "min.cleanable.dirty.ratio": "0"}
    pipeline.create(1, config=eager)
    traffic, topic = pipeline.traffic, pipeline.topic
    for key in [*range(60), *range(0, 60, 3), *range(10, 30)]:
        traffic.send(topic, 0, key=f"key{key}", age=60, counts=False)
    traffic.flush()
    # The marker is newer than the rest, so it closes the segment, which the cleaner then compacts.
    traffic.transaction(commit=False, age=60)
    uncommitted = {"isolation.level": "read_uncommitted"}
    wait_for(lambda: len(pipeline.topics.read(topic, **uncommitted)) == 60, PATIENCE, interval=0.5)
    survivors = pipeline.topics.read(topic)
    assert survivors[0].offset() > 0
    for record in survivors:
        pipeline.ledger.add(record.value().decode())

    (worker,) = pipeline.start()
    pipeline.check_exact(last_record=False)
    traffic.transaction(commit=False)
    pipeline.check_exact(last_record=False)
    worker.await_code("/healthz", 200)
    traffic.start()
    pipeline.await_progress()
    pipeline.check_exact()
