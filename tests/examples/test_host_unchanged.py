"""One host runs twice on the same records, alone and with the plugin, and must see the same."""

import asyncio
import json
from urllib.error import HTTPError
from urllib.request import urlopen

import faust
from confluent_kafka import Consumer, TopicPartition
from faust.transport.utils import DefaultSchedulingStrategy

import streamproc
from deploy.kafka.broker import free_port
from tests.client.service import quick
from tests.client.topics import create_topics
from tests.examples.hosting import hosting
from tests.support.wait import wait_for

LINES = [f"line {number}" for number in range(30)]
HELD_BACK = 20


def build_host(settings, name, folder, port, seen):
    class Scheduler(DefaultSchedulingStrategy):
        def iterate(self, records):
            for partition, record in super().iterate(records):
                if partition.topic == settings.app_id:
                    seen["scheduled"].append(record.value)
                yield partition, record

    class Sensor(faust.Sensor):
        def on_message_in(self, partition, offset, message):
            seen["sensed"].append((partition.topic, offset))

    app = faust.App(
        name,
        broker=f"kafka://{settings.broker}",
        datadir=folder,
        loop=asyncio.get_running_loop(),
        ConsumerScheduler=Scheduler,
        broker_commit_interval=0.1,
        stream_wait_empty=False,
        topic_partitions=1,
        web_bind="127.0.0.1",
        web_port=port,
    )
    app.sensors.add(Sensor())

    @app.agent(app.topic(settings.app_id, value_serializer="raw"), name="acknowledge")
    async def acknowledge(stream):
        async for event in stream.noack().events():
            seen["values"].append(event.value)
            seen["events"].append(event)
            if event.message.offset < HELD_BACK:
                await stream.ack(event)

    @app.page("/own")
    async def own(view, request):
        return view.json({"page": "the host's"})

    return app


def committed(settings, group):
    consumer = Consumer({"bootstrap.servers": settings.broker, "group.id": group})
    try:
        return consumer.committed([TopicPartition(settings.app_id, 0)], timeout=30)[0].offset
    finally:
        consumer.close()


def get(port, path):
    try:
        with urlopen(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.status, response.headers["Content-Security-Policy"], response.read()
    except HTTPError as error:
        return error.code, None, b""


def configuration(app):
    names = set(type(app.conf).setting_names()) - {"reply_to"}  # which is random
    return {name: repr(getattr(app.conf, name)) for name in names}


async def observe(settings, folder, port, *, with_plugin):
    seen = {"scheduled": [], "sensed": [], "values": [], "events": []}
    name = f"{settings.app_id}-host{with_plugin:d}"
    app = build_host(settings, name, folder, port, seen)
    plugin = streamproc.install(app, settings) if with_plugin else None

    def look():
        wait_for(lambda: len(seen["values"]) >= len(LINES))
        wait_for(lambda: committed(settings, name) >= HELD_BACK)
        if plugin:
            wait_for(lambda: committed(settings, settings.app_id) == len(LINES))
            wait_for(lambda: plugin.query(["line"]).results[0].count_min == len(LINES))
            status, _, body = get(port, "/streamproc/api/query?token=line")
            assert (status, json.loads(body)["total"]) == (200, 2 * len(LINES))
        pages = {path: get(port, path) for path in ("/", "/own", "/metrics", "/api/status")}
        return {"committed": committed(settings, name), "pages": pages}

    async with hosting(app, plugin):
        found = await asyncio.to_thread(look)
        found["topics"] = {tp.topic.replace(name, "") for tp in app.consumer.assignment()}
        found["parts"] = list(app.agents), list(app.tables), {type(s).__name__ for s in app.sensors}
        found["settings"] = {k: v.replace(name, "") for k, v in configuration(app).items()}
    return found | {key: seen[key] for key in ("scheduled", "sensed", "values")}


def test_the_host_behaves_as_it_does_alone(kafka, unique, tmp_path):
    settings = streamproc.Settings(
        broker=kafka.address, app_id=unique, sketches={"s": {"topics": [unique]}}
    )
    settings, port = quick(settings, tmp_path), free_port()
    create_topics(settings, unique, partitions=1)
    with streamproc.Client(settings) as client:
        client.send(LINES)

    alone = asyncio.run(observe(settings, tmp_path, port, with_plugin=False))
    assert alone["values"] == alone["scheduled"] == [line.encode() for line in LINES]
    assert alone["sensed"] == [(unique, offset) for offset in range(len(LINES))]
    assert (alone["committed"], alone["pages"]["/own"][0]) == (HELD_BACK, 200)
    beside = asyncio.run(observe(settings, tmp_path, port, with_plugin=True))
    for aspect, expected in alone.items():
        assert beside[aspect] == expected, aspect
