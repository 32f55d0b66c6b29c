"""What `/api/status` and `streamproc status` report."""

from collections.abc import Iterable
from datetime import datetime

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from streamproc.messages import Alert

_SAMPLED_KEYS = 64


class Tally(Struct, frozen=True):
    """What became of the records of a shard or a sketch. It is checkpointed with the counters."""

    records: int = 0
    """Records read, whatever became of them."""
    skipped: int = 0
    """Null or empty records."""
    dead_letters: int = 0
    """Unreadable records."""
    lost: int = 0
    """Offsets that retention removed before they were read."""
    late: int = 0
    """Records older than the windows and the history. They count in the all-time total alone."""
    future: int = 0
    """Records dated too far ahead for a pane. They count in the all-time total alone."""
    filtered: int = 0
    """Records that `where` left out."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f) + getattr(other, f) for f in self.__struct_fields__))


class Refusal(Struct, frozen=True):
    """Why a record could not be read."""

    kind: str
    """A short name, such as `InvalidJson`."""
    message: str
    """The cause and the remedy."""
    at: datetime
    """When a worker met the record."""
    topic: str
    partition: int
    offset: int


class Accuracy(Struct, frozen=True):
    """One estimator against the audit's exact counts, for vocabulary queries."""

    error: float
    """Mean absolute error."""
    coverage: float
    """Share of exact counts that lie inside the 95% interval."""
    width: float
    """Mean width of that interval."""


class Audit(Struct, frozen=True):
    """What the exact sample of the vocabulary says about the stream."""

    sample: int
    """Tokens in the sample."""
    median_count: float
    """The median exact count of a sampled token, which gives the errors their scale."""
    distinct: float
    distinct_error: float
    """Standard error of `distinct`; 0 while the sample holds every token."""
    estimators: dict[str, Accuracy]


class Fit(Struct, frozen=True):
    """The priors as fitted at one moment."""

    at: datetime
    total: int
    params: dict[str, dict[str, float]]
    """By estimator: `nggp`, `nigp` and `dp`."""
    seconds: float
    audit: Audit | None = None


class Revision(Struct, frozen=True):
    """One revision of a sketch whose counts are in the answers."""

    revision: int
    since: datetime | None
    """When the first worker started with it, if that is known."""
    changes: list[str] = []
    """What differs from the revision before, such as "memory: 2097152 -> 8388608"."""


class Gap(Struct, frozen=True):
    """Record times for which some partition's records were never read."""

    start: datetime | None
    """None if the gap reaches back without end."""
    end: datetime
    cause: str
    """`unread` for records before the sketch began, `lost` for those that retention removed."""


class SketchStatus(Struct, frozen=True, kw_only=True):
    """One sketch over all workers, as of its newest view."""

    name: str
    topics: list[str]
    width: int
    depth: int
    """Both are 0 for a sketch that is sized by `memory`."""
    tokenizer: str
    windows: list[str]
    total: int = 0
    """Tokens counted."""
    tally: Tally = Tally()
    shards: int = 0
    lag: int = 0
    """Offsets that are in the topics and not yet in the view."""
    as_of: datetime | None = None
    fit: Fit | None = None
    problems: list[str] = []
    memory: int | None = None
    """The bytes of each shard's sketch, if it is sized that way."""
    history: str | None = None
    oldest: datetime | None = None
    """The earliest record time that the history has counts for."""
    group_by: str | None = None
    groups: int = 0
    """Groups that the view holds."""
    weighted: bool = False
    """Whether `total` is a sum of the weights in `count_field`."""
    records: int | None = None
    """Under `once_per_record`, the records that were counted."""
    refusal: Refusal | None = None
    """The latest record that could not be read."""
    replayed: int = 0
    """Dead letters that were read again after `streamproc replay`."""
    advice: list[str] = []
    """Sentences about records that were counted, but perhaps not as was meant."""
    revision: int = 1
    revisions: list[Revision] = []
    """Oldest first, with the current one."""
    gaps: list[Gap] = []
    pane: float | None = None
    """The seconds of the finest step in which it keeps times."""


class KeySample(Struct, frozen=True):
    """Of the values at `keyed_by`, those with the smallest hashes, which all workers pick alike.

    >>> KeySample.of([5, 9], partition=0).joined(KeySample.of([5], partition=1)).is_split
    True
    """

    partitions: dict[int, int] = {}
    """By hash, the partition that has the value, or -1 if several have."""

    @classmethod
    def of(cls, hashes: Iterable[int], partition: int) -> "KeySample":
        return cls().joined(cls(dict.fromkeys(hashes, partition)))

    def joined(self, other: "KeySample") -> "KeySample":
        both = self.partitions | other.partitions
        smallest = sorted(both)[:_SAMPLED_KEYS]
        return KeySample(
            {k: both[k] if self.partitions.get(k, both[k]) == both[k] else -1 for k in smallest}
        )

    @property
    def is_split(self) -> bool:
        return -1 in self.partitions.values()


class EnrichmentStatus(Struct, frozen=True, kw_only=True):
    """One enrichment, over the partitions of one worker or of all that run."""

    name: str
    topic: str
    to: str
    counts: dict[str, str]
    """By name, where each count comes from: the event's own `shard`, or the newest `view`."""
    written: int = 0
    filtered: int = 0
    """Events that `where` left out."""
    dead_letters: int = 0
    """Events that were too large for the output."""
    lost: int = 0
    """Offsets that retention removed before they were enriched."""
    lag: int = 0
    """Offsets that are in the input and not yet committed to the output."""
    awaited: list[str] = []
    """Sketches whose views must catch up with their topics before any event is written."""
    problems: list[str] = []
    keys: KeySample | UnsetType = UNSET
    """Only heartbeats have it."""

    def __add__(self, other: "EnrichmentStatus") -> "EnrichmentStatus":
        numbers = ("written", "filtered", "dead_letters", "lost", "lag")
        sums = {name: getattr(self, name) + getattr(other, name) for name in numbers}
        problems = [*dict.fromkeys(self.problems + other.problems)]
        awaited = sorted({*self.awaited, *other.awaited})
        return replace(self, **sums, problems=problems, awaited=awaited)


class WorkerStatus(Struct, frozen=True, kw_only=True):
    """One worker, as of its last heartbeat."""

    id: str
    seen: datetime
    leader: bool
    partitions: int
    problems: list[str] = []
    enrichments: list[EnrichmentStatus] = []


class AlertEpisode(Struct, frozen=True, kw_only=True):
    """The time for which an alert fired for one token."""

    id: str
    token: str | None
    group: str | None = None
    since: datetime
    until: datetime | None = None
    """None while it is firing."""
    peak: str
    """What its message said at the worst value."""
    peak_value: float | None = None


class AlertStatus(Struct, frozen=True, kw_only=True):
    """One alert, as of the leader's last check."""

    name: str
    sketch: str
    window: str
    condition: str
    firing: list[Alert] = []
    """The first message of each episode, with the newest figures."""
    checked: datetime | None = None
    problem: str | None = None
    history: list[AlertEpisode] = []
    """The episodes that are firing and the last 100 that ended, the newest first."""


class Health(Struct, frozen=True):
    """The answer to a probe, and the reason in plain words."""

    ok: bool
    reason: str


class Status(Struct, frozen=True, kw_only=True):
    """The whole service."""

    app_id: str
    now: datetime
    snapshot_interval: float
    sketches: dict[str, SketchStatus]
    workers: list[WorkerStatus]
    problems: list[str] = []
    """Problems of the process that answers, such as a database that it cannot reach."""
    alerts: list[AlertStatus] = []
    enrichments: list[EnrichmentStatus] = []
    """Summed over the workers that run."""
    outage: str | None = None
    """That one of the `problems` which keeps this process from reaching Kafka."""
