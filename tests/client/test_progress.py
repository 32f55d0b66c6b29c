"""Waiting for the workers' offsets, through errors that a real broker gives only by chance."""

import itertools
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from streamproc.client import progress
from streamproc.settings import Settings


def waiting_on(answers):
    def committed(*_, timeout):
        answer = next(answers)
        if isinstance(answer, KafkaError):
            raise KafkaException(answer)
        return [SimpleNamespace(offset=answer)]

    return progress.Progress(
        SimpleNamespace(
            settings=Settings(snapshot_interval=0.1),
            timeout=1,
            pause=lambda: None,
            consumer=lambda *_: SimpleNamespace(committed=committed),
        )
    )


@pytest.mark.parametrize(
    "name",
    [
        "_AUTHENTICATION",
        "_TRANSPORT",
        "_TIMED_OUT",
        "NOT_COORDINATOR",
        "COORDINATOR_NOT_AVAILABLE",
        "COORDINATOR_LOAD_IN_PROGRESS",
    ],
)
def test_a_hitch_is_waited_out_and_named_if_it_lasts(name, monkeypatch):
    hitch = KafkaError(getattr(KafkaError, name))
    answers = iter([2, hitch, hitch, 5])
    waiting_on(answers).wait("tokens", 0, 5)
    assert list(answers) == []
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with pytest.raises(KafkaException, match=name):
        waiting_on(itertools.repeat(hitch)).wait("tokens", 0, 5)
