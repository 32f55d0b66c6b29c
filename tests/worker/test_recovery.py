"""A changelog that is slow to read, or never answers, as the supervisor sees it."""

import asyncio

import pytest
from aiokafka.consumer.fetcher import Fetcher
from confluent_kafka import Producer

from streamproc.admin.reports import read_sketch
from streamproc.worker.consuming.faust_internals.fetcher import WholeFetches
from tests.shards.building import counters
from tests.worker.running import count, counted, running

pytestmark = pytest.mark.slow


def test_a_silent_recovery_is_replaced_and_a_slow_one_is_left_to_finish(
    settings, tmp_path, monkeypatch, caplog
):
    count(settings, ["a b", "a"], 3)
    changelog = settings.changelog_topic(settings.token_topics[0])
    producer = Producer({"bootstrap.servers": settings.broker})
    for index in range(12):  # a fetch each, so they take longer than the supervisor's patience
        producer.produce(changelog, bytes(900_000), f"foreign-{index}", partition=0)
    assert producer.flush(60) == 0
    fetch, fetchers = WholeFetches.__call__, []

    async def hindered(fetcher, *arguments):
        fetchers.append(fetcher)
        await (asyncio.Future() if fetcher is fetchers[0] else asyncio.sleep(1))
        return await fetch(fetcher, *arguments)

    monkeypatch.setattr(WholeFetches, "__call__", hindered)
    anew = settings.replace(
        database=f"sqlite:///{tmp_path / 'empty.db'}", stall_timeout=2, session_timeout=4
    )

    async def run():
        async with asyncio.timeout(120), running(anew) as worker:
            await counted(worker, 3)

    asyncio.run(run())
    assert "a rebalance has not ended" in caplog.text
    expected = counters(settings.sketches["other"], ["a b a"])
    assert read_sketch(anew, "other").counters.tolist() == expected


def test_a_recovery_outlasts_a_question_that_the_broker_never_answers(settings, monkeypatch):
    count(settings, ["a b", "a"], 3)
    ask, questions = Fetcher.end_offsets, []

    async def unanswered_once(*arguments):
        questions.append(arguments)
        return await (asyncio.Future() if len(questions) == 1 else ask(*arguments))

    monkeypatch.setattr(Fetcher, "end_offsets", unanswered_once)
    count(settings.replace(stall_timeout=3600, session_timeout=3), ["c"], 4)
    assert len(questions) > 1
