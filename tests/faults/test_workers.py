"""Workers that come, go, die and freeze."""

import pytest

from tests.faults.kafka_io import UNREADABLE, dead_letters, produce


def test_scaling_from_one_to_three_and_back_by_sigterm_and_the_leaders_death(pipeline):
    pipeline.feed(partitions=6)
    (first,) = pipeline.start()
    pipeline.await_progress()
    pipeline.await_sharing([first, *pipeline.start(2)])
    pipeline.drop_the_source()

    pipeline.leader().kill()
    pipeline.check_exact()
    pipeline.await_sharing(pipeline.workers)
    pipeline.leader().terminate()
    pipeline.await_sharing(pipeline.workers)
    pipeline.check_exact()
    assert [pipeline.leader()] == pipeline.workers


def test_kill_and_restart_on_sqlite(kafka, open_pipeline, tmp_path):
    pipeline = open_pipeline(kafka.address, f"sqlite:///{tmp_path / 'counts.db'}")
    pipeline.feed()
    (worker,) = pipeline.start()
    pipeline.drop_the_source()
    pipeline.await_progress()
    worker.kill()
    pipeline.start()
    pipeline.check_exact()


def test_sigterm_checkpoints_what_was_read_since_the_last_snapshot(pipeline):
    pipeline.configure(snapshot_interval=3600)
    pipeline.create(1)
    (worker,) = pipeline.start(cold=True)
    pipeline.traffic.burst(50)
    # Its dead letter shows that the worker has read this far.
    produce(pipeline, pipeline.topic, [UNREADABLE])
    pipeline.ledger.dead_letters += 1
    pipeline.until(lambda: dead_letters(pipeline))
    worker.terminate()
    assert "Traceback" not in worker.output
    assert pipeline.topics.committed(pipeline.name, pipeline.topic) == {0: 51}
    assert list(pipeline.sql.offsets().values()) == [51]
    assert list(pipeline.changelog.offsets().values()) == [51]

    pipeline.topics.delete_records(pipeline.topic)
    pipeline.configure()
    pipeline.traffic.start()
    pipeline.start()
    pipeline.check_exact()


def test_kill_in_the_middle_of_a_checkpoint(pipeline):
    pipeline.feed(partitions=2)
    (worker,) = pipeline.start()
    # Without the other store or the source, the torn one alone must give a whole checkpoint.
    for torn, other in [("changelog", pipeline.sql), ("sql", pipeline.changelog)]:
        pipeline.drop_the_source()
        worker.freeze_in(torn)
        worker.kill()
        other.lose()
        (worker,) = pipeline.start()
    pipeline.check_exact()


@pytest.mark.parametrize("traps", [(None, "changelog"), ("parts", "view")], ids=["kafka", "sql"])
def test_leader_frozen_past_its_session_wakes_and_does_no_harm(pipeline, traps):
    pipeline.feed(partitions=2)
    workers = pipeline.start(2)
    for trap in traps:
        pipeline.await_sharing(workers)
        pipeline.await_progress()
        sleeper = pipeline.leader()
        sleeper.freeze_in(trap) if trap else sleeper.freeze()
        pipeline.await_sharing([worker for worker in workers if worker is not sleeper])
        pipeline.drop_the_source()

        # No new checkpoint may cover up what the sleeper writes, before the stores are looked at.
        with pipeline.traffic.paused():
            sleeper.wake()
            pipeline.await_sharing(workers)
            pipeline.check_exact(last_record=False)
            pipeline.await_both_stores()
        # What the other has counted is no loss, and no reason for alarm.
        assert "retention" not in sleeper.output
        assert "Traceback" not in sleeper.output
    pipeline.check_exact()


def test_worker_whose_fetcher_falls_silent_fails_its_health_check(pipeline):
    pipeline.configure(stall_timeout=5.0)
    pipeline.feed()
    (worker,) = pipeline.start()
    pipeline.await_progress()
    worker.await_code("/healthz", 200)
    with worker.trap("fetch"):
        pass
    pipeline.until(lambda: pipeline.topic in worker.await_code("/healthz", 503))

    worker.kill()
    pipeline.start()
    pipeline.check_exact()
