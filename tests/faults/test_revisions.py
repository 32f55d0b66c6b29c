"""A sketch changes under live traffic, and each record counts in exactly one revision."""

from tests.faults.enriched import add_enrichment
from tests.faults.test_refusals import refusal

HISTORY = {"history": "30d"}
PACKED = HISTORY | {"memory": "64KiB", "width": None, "depth": None, "window_width": None}


def test_a_rolling_update_and_a_crash_in_the_middle_of_the_next_change(pipeline):
    verifier = add_enrichment(pipeline)
    pipeline.configure(HISTORY)
    pipeline.feed(4)
    old = pipeline.start(2)
    pipeline.await_sharing(old)
    pipeline.drop_the_source()

    pipeline.others["cards"] |= {"revision": 2, "memory": "64KiB"}
    pipeline.configure(PACKED | {"revision": 2})
    new = pipeline.run("worker")
    for worker in old:
        assert "has moved on to revision 2" in refusal(worker)
    pipeline.await_progress()
    pipeline.drop_the_source()
    assert "begins revision 2, which changes" in new.output
    new.terminate()

    pipeline.configure(HISTORY | {"revision": 3, "width": 1024, "pane": "30m"})
    dying = pipeline.run("worker")
    dying.freeze_in("changelog")
    dying.kill()
    (last,) = pipeline.start()
    pipeline.drop_the_source()
    last.kill()

    pipeline.sql.lose()  # the changelog alone has the frozen counts too
    pipeline.start()
    with pipeline.traffic.paused():
        pipeline.check_exact()
        assert verifier.events == pipeline.ledger.records
    assert [r.revision for r in pipeline.status().revisions] == [1, 2, 3]


def test_workers_with_other_panes_run_side_by_side(pipeline):
    pipeline.configure(HISTORY)
    pipeline.feed(4)
    (old,) = pipeline.start()
    pipeline.drop_the_source()
    pipeline.configure(HISTORY | {"window_width": None, "window_memory": "128KiB"})
    (new,) = pipeline.start()
    pipeline.await_sharing([old, new])
    pipeline.drop_the_source()
    assert "changes its panes; the earlier ones stay" in new.output
    new.terminate()  # and back
    pipeline.check_exact()
