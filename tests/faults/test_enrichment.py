"""Each event is written once, in order and with exact counts, whatever happens to the workers."""

import pytest

from tests.faults.enriched import add_enrichment
from tests.faults.topics import results


@pytest.fixture
def verifier(pipeline):
    verifier = add_enrichment(pipeline)
    pipeline.configure()
    pipeline.feed()
    return verifier


def test_a_frozen_worker_is_fenced_and_leaves_its_successor_alone(pipeline, verifier):
    first, second = pipeline.start(2)
    for frozen, other, trap in (first, second, "output"), (second, first, "commit"):
        pipeline.await_sharing([first, second])
        frozen.freeze_in(trap)
        pipeline.until(lambda other=other: pipeline.members()[other].partitions == 4)
        frozen.wake()
        with pipeline.traffic.paused():
            pipeline.check_exact()
            assert verifier.events == pipeline.ledger.records


def test_a_kill_with_a_store_and_the_written_offsets_lost(pipeline, verifier):
    (worker,) = pipeline.start()
    pipeline.check_exact()
    worker.freeze_in("changelog")
    worker.kill()
    pipeline.sql.lose()
    pipeline.topics.await_markers(verifier.output)
    group = pipeline.settings.enrichment_group("e")
    results(pipeline.topics.admin.delete_consumer_groups([group]))
    pipeline.start()
    with pipeline.traffic.paused():
        pipeline.check_exact()
        assert verifier.events == pipeline.ledger.records
