"""Top tokens and windows, across shards and restarts."""

from streamproc.admin.reports import read_sketch
from tests.faults.ledger import HOUR
from tests.faults.pipeline import SKETCH


def top(worker, query=""):
    results = worker.json(f"/api/top?k=10{query}")["results"]
    return [(result["token"], result["count_min"]) for result in results]


def test_token_that_leads_no_partition_leads_the_stream(pipeline):
    pipeline.create(4)
    send = pipeline.traffic.send
    workers = pipeline.start(2)
    pipeline.await_sharing(workers)
    for partition in range(4):
        send(pipeline.topic, partition, f"own{partition} " * 5, age=0)
        send(pipeline.topic, partition, "common", age=12 * HOUR)
    pipeline.traffic.flush()
    pipeline.check_exact(last_record=False)
    pipeline.await_both_stores()
    pipeline.topics.delete_records(pipeline.topic)
    pipeline.kill_all()

    # A backlog lands in its own panes. What is too old or too far ahead for one evicts nothing.
    for partition in range(4):
        for age in (48 * HOUR, -48 * HOUR):
            send(pipeline.topic, partition, "common", age=age)
    (worker,) = pipeline.start()
    pipeline.traffic.flush()
    pipeline.check_exact(last_record=False)
    favourites = [(f"own{partition}", 5) for partition in range(4)]
    pipeline.until(lambda: top(worker)[:1] == [("common", 12)])
    assert sorted(top(worker)[1:]) == favourites
    assert sorted(top(worker, "&window=24h")) == [("common", 4), *favourites]
    assert sorted(top(worker, "&window=6h")) == favourites

    pipeline.traffic.start()
    pipeline.await_progress()
    pipeline.check_exact()


def test_window_empties_when_traffic_stops_and_leaves_no_pane_in_a_store(pipeline):
    pipeline.configure({"windows": ["5s"], "pane": "1s"})
    pipeline.create(2)
    (worker,) = pipeline.start()

    def total(query=""):
        return worker.json(f"/api/query?token=w1{query}")["total"]

    pipeline.until(lambda: pipeline.traffic.burst(1, age=0) or total("&window=5s"))
    worker.kill()
    (worker,) = pipeline.start()
    pipeline.until(lambda: total() == pipeline.ledger.counts().total())
    pipeline.until(lambda: total("&window=5s") == 0 and not top(worker, "&window=5s"))
    parts = "SELECT DISTINCT name FROM streamproc_parts WHERE name NOT LIKE 'journal-%'"
    pipeline.until(lambda: pipeline.sql.execute(parts) == [("total",)])
    pipeline.until(lambda: not any(b"|pane-" in key for key in pipeline.changelog.records()))
    found = read_sketch(pipeline.settings, SKETCH)
    expected = pipeline.ledger.sketch(pipeline.settings.sketches[SKETCH])
    assert (found.counters == expected.counters).all()
