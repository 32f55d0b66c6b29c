"""Fails when an upgrade of Faust, mode or aiokafka moves something that we rely on."""

import ast
import inspect
from pathlib import Path

import aiokafka
import faust
import pytest
from aiokafka import conn
from aiokafka.consumer import fetcher, group_coordinator
from faust.tables.manager import TableManager
from faust.transport import consumer

import streamproc
from streamproc.worker.consuming.faust_internals import app, driver

OVERRIDDEN = {
    driver._DaemonThread: "stop",
    driver._Thread: "Worker _create_worker_consumer on_start on_thread_stop on_crash "
    "on_partitions_assigned subscribe",
    driver._Consumer: "_new_consumer_thread _wait_next_records seek_to_committed highwater close",
    app._Table: "on_changelog_event apply_changelog_batch",
    app._Recovery: "_wait _build_offsets",
    app._Tables: "on_start",
    app.FetchingApp: "on_rebalance_end _on_partitions_revoked _on_partitions_assigned "
    "_create_directories BootStrategy",
}

USED = {
    aiokafka.AIOKafkaConsumer: ["self._fetcher", "self._client", "self._coordinator"],
    aiokafka.AIOKafkaClient._metadata_update: ["MetadataRequest("],
    fetcher.Fetcher: ["self._proc_fetch_request(", "self._records", "self._fetch_waiters"],
    fetcher.Fetcher.fetched_records: ["tp not in partitions", "self._notify("],
    fetcher.FetchResult: ["self._partition_records.next_fetch_offset", "self._assignment"],
    fetcher.Fetcher._proc_fetch_request: [
        "records = MemoryRecords(part_data[-1])",
        "= PartitionRecords(",
        "tp_state.lso = lso",
    ],
    aiokafka.AIOKafkaClient._get_conn: ["conn_id = (node_id, group)", "self._conns[conn_id]"],
    conn.AIOKafkaConnection: ["self._reader, self._writer, self._protocol =", "self._requests"],
    conn.AIOKafkaConnection._handle_frame: ["io.BytesIO(resp)", "request, fut = self._requests[0]"],
    fetcher.FetchRequest: ["self._max_wait_ms", "self._min_bytes"],
    group_coordinator.GroupCoordinator: ["def check_errors(", "assignor.on_assignment("],
    consumer.Consumer: ["self._active_partitions", "self._wait_next_records(", "self._getmany("],
    consumer.Consumer.perform_seek: ["self.seek_to_committed("],
    consumer.ThreadDelegateConsumer: ["self._thread"],
    TableManager: ["self._recovery"],
    faust.App: ["self._assignment", "self._on_partitions_assigned", "self._create_directories("],
}


@pytest.mark.parametrize("subclass", OVERRIDDEN, ids=lambda subclass: subclass.__name__)
def test_what_we_override_exists(subclass):
    for name in OVERRIDDEN[subclass].split():
        assert name in vars(subclass)
        assert hasattr(subclass.__base__, name)


@pytest.mark.parametrize("owner", USED, ids=lambda owner: owner.__name__)
def test_what_we_reach_into_is_still_used(owner):
    source = inspect.getsource(owner)
    for fragment in USED[owner]:
        assert fragment in source


def test_no_other_module_touches_a_private_name_of_theirs():
    for path in Path(streamproc.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.parent.name == "faust_internals" or not ("faust" in text or "aiokafka" in text):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[-1]:
                owner = ast.unparse(node.value)
                allowed = owner in ("self", "self._plugin", "plugin", "KafkaError")
                assert allowed or node.attr == "_replace", (path, node.attr)
