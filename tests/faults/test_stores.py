"""Either store may be lost or damaged. The source records are deleted, so none is read again."""

import base64
import random


def test_each_store_restores_the_other_at_the_default_size(pipeline):
    pipeline.configure({"width": 65536, "depth": 4, "window_width": 8192}, snapshot_interval=1)
    pipeline.feed(2)
    # Top tokens that do not compress make a checkpoint too large for one record.
    noise = random.Random(0).randbytes
    with pipeline.traffic.paused():  # or in time its tokens would push those out
        for _ in range(7):
            tokens = (base64.b85encode(noise(100)).decode() for _ in range(1000))
            pipeline.traffic.send(pipeline.topic, 0, " ".join(tokens))
        pipeline.start()
    pipeline.drop_the_source()
    assert any(key.endswith(b"|1") for key in pipeline.changelog.records())
    for store in (pipeline.sql, pipeline.changelog):
        pipeline.kill_all()
        store.lose()
        pipeline.start()
        pipeline.drop_the_source()


def test_running_workers_write_again_what_a_store_has_lost(pipeline):
    pipeline.feed(2)
    pipeline.await_sharing(pipeline.start(2))
    pipeline.drop_the_source()

    # With no traffic, no shard changes. They must be written again all the same.
    with pipeline.traffic.paused():
        for store in (pipeline.changelog, pipeline.sql):
            store.lose()
            pipeline.check_exact(last_record=False)
            pipeline.await_both_stores()
    pipeline.check_exact()


def test_corrupt_checkpoints_are_passed_over_and_replaced(pipeline):
    pipeline.feed(5)
    (worker,) = pipeline.start()
    with pipeline.traffic.paused():
        pipeline.check_exact()
        pipeline.await_both_stores()
        worker.kill()
        pipeline.sql.rewrite(0)
        pipeline.sql.rewrite(1, manifests=True)
        pipeline.changelog.rewrite(2)
        pipeline.changelog.rewrite(3, manifests=True)
        # The last has no whole checkpoint left, and alone keeps its records to count again.
        pipeline.sql.rewrite(4)
        pipeline.changelog.rewrite(4)
        pipeline.topics.delete_records(pipeline.topic, partitions=range(4))
        assert len(pipeline.sql.offsets()) == len(pipeline.changelog.offsets()) == 2

        (worker,) = pipeline.start()
        pipeline.check_exact(last_record=False)
        pipeline.await_both_stores()
    assert "checksum" in worker.output
    pipeline.check_exact()


def test_worker_that_slept_through_the_loss_of_each_store_reads_the_new_changelog(pipeline):
    pipeline.feed(2)
    (sleeper,) = pipeline.start()
    # It recovers from offsets that the next changelog will not reach.
    pipeline.until(lambda: min(pipeline.topics.ends(pipeline.changelog.name).values()) > 200)
    sleeper.terminate()
    (sleeper,) = pipeline.start()
    pipeline.await_progress()
    sleeper.freeze()
    pipeline.changelog.lose()
    (other,) = pipeline.start()
    pipeline.drop_the_source()
    other.kill()
    pipeline.sql.lose()
    sleeper.wake()
    pipeline.check_exact()
