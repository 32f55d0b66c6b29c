"""What programs hand to `send`."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from streamproc import Client, InputError, SettingsError
from streamproc.client import Timed
from streamproc.client.encoding import encode
from tests.client.topics import create_topics, read

MAY_DAY = 1_714_557_600  # 2024-05-01 10:00 UTC


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.int64(7), 7),
        (np.uint64(2**63), 2**63),
        (np.float32(0.5), 0.5),
        (np.float64(0.25), 0.25),
        (np.bool_(True), True),
        (np.str_("tea"), "tea"),
        (np.array([[1, 2], [3, 4]]), [[1, 2], [3, 4]]),
        (np.datetime64("2024-05-01T10:00:00.000000000"), "2024-05-01T10:00:00"),
        (np.datetime64("NaT", "s"), None),
        (pd.Timestamp("2024-05-01 12:00+02:00"), "2024-05-01T12:00:00+02:00"),
        (pd.Timedelta(seconds=90), "PT90S"),
        (pd.Series(["tea", "pot"]), ["tea", "pot"]),
        (pd.NaT, None),
        (pd.NA, None),
    ],
    ids=repr,
)
def test_values_of_numpy_and_pandas_become_json(value, expected):
    assert json.loads(encode({"v": value}, 1)[0]) == {"v": expected}


def test_a_value_without_a_form_in_json_is_named():
    with pytest.raises(InputError, match=r"record 4, .*no form for a complex"):
        encode({"v": np.complex128(1j)}, 4)


@pytest.mark.parametrize("table", [pd.DataFrame({"text": ["tea"]}), np.array([["tea"]])], ids=type)
def test_a_whole_table_is_refused_before_connecting(table):
    with pytest.raises(InputError, match="pass one column"):
        Client("127.0.0.1:1").send(table)


@pytest.mark.parametrize(
    "time",
    [
        MAY_DAY,
        np.float64(MAY_DAY),
        datetime(2024, 5, 1, 10),
        datetime(2024, 5, 1, 12, tzinfo=timezone(timedelta(hours=2))),
        pd.Timestamp("2024-05-01 10:00"),
        np.datetime64("2024-05-01T10:00"),
    ],
    ids=repr,
)
def test_a_records_time(time):
    assert encode(Timed("tea", time), 1) == (b"tea", MAY_DAY * 1000)


@pytest.mark.parametrize("time", [MAY_DAY * 1000, 0, float("nan"), "today", None, pd.NaT], ids=repr)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(InputError, match="record 1"):
        encode(Timed("tea", time), 1)


@pytest.mark.slow
def test_a_sketch_with_only_a_pattern_is_sent_to_its_only_match(on_kafka, unique):
    settings = on_kafka.replace(sketches={"s": {"topic_pattern": f"{unique}-.*"}})
    with Client(settings) as client:
        with pytest.raises(SettingsError, match="matches no topic yet; give the topic"):
            client.send(["tea"])
        create_topics(settings, f"{unique}-a")
        client.send([Timed("tea", now := datetime.now(UTC) - timedelta(hours=1))])
        create_topics(settings, f"{unique}-b")
        with pytest.raises(SettingsError, match=f"matches {unique}-a, {unique}-b; give the topic"):
            client.send(["tea"])
    (record,) = read(settings, f"{unique}-a", 1)
    assert (record.value(), record.timestamp()[1]) == (b"tea", round(now.timestamp() * 1000))
