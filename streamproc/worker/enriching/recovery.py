"""How far a partition was written, where Kafka has let the group's offset expire.

Workers commit each offset again every hour, so one expires only while none of them runs. What they
wrote after their last checkpoints is then at the very end of the output.
"""

from contextlib import closing

from streamproc.enrichment.events import SOURCE_HEADER
from streamproc.errors import UnreachableError
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.reading import read
from streamproc.settings import Settings
from streamproc.shards.slot import Partition

MOST_READ = 200_000
"""Of the newest offsets of each of the output's partitions."""


def written_after(settings: Settings, topic: str, source: Partition, least: int) -> int | None:
    """The offset after the last of `source` that `topic` holds, and at least the checkpoint's.

    None if the newest records cannot tell. It blocks, and raises UnreachableError.
    """
    with closing(Cluster(settings)) as cluster:
        survey = cluster.survey([topic, source.topic], [source], whole=[topic])
    outputs = survey.partitions(topic)
    if not outputs or not survey.offsets.keys() >= {source, *outputs} or survey.held & {*outputs}:
        raise UnreachableError(f"cannot read the end of {topic}; check that it exists, and is led")
    held = {p: survey.offsets[p] for p in outputs if survey.offsets[p]}
    starts = {p: max(offsets.start, offsets.stop - MOST_READ) for p, offsets in held.items()}
    prefix, last = "{}:{}:".format(*source).encode(), {}
    for record in read(settings, starts, {p: offsets.stop for p, offsets in held.items()}):
        said = dict(record.headers).get(SOURCE_HEADER) or b""
        if said.startswith(prefix) and said[len(prefix) :].isdigit():
            last[Partition(topic, record.partition)] = int(said[len(prefix) :]) + 1
    is_unsure = any(p not in last and starts[p] > offsets.start for p, offsets in held.items())
    # Without a new key, one partition of the output has all of the source's events.
    if is_unsure and (is_rekeyed(settings, topic) or not last):
        return None
    end = survey.offsets[source].stop
    return max([least, *(offset for offset in last.values() if offset <= end)])


def is_rekeyed(settings: Settings, topic: str) -> bool:
    return any(one.key for one in settings.enrichments.values() if one.to == topic)
