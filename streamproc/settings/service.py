"""The settings of the whole service, and the topic names that follow from them."""

import re
import zlib
from collections.abc import Collection
from datetime import UTC, date, datetime
from functools import cached_property

from streamproc.errors import SettingsError
from streamproc.settings import addresses, checks
from streamproc.settings.alerts import AlertSettings
from streamproc.settings.enrichments import EnrichmentSettings, refuse_loops
from streamproc.settings.section import Section, by_name, masked, setting, suggestion
from streamproc.settings.security import SecuritySettings
from streamproc.settings.sketch import SketchSettings

_prefix = checks.matching(r"(/[\w.~-]+)+/?", "a path such as '/streamproc'")
_OWN_SUFFIX = re.compile(
    r"\.(queries|replies.*|alerts|dead-letters|[\w-]+\.replay|(.+\.)?changelog)|-__.*"
)
"""What follows the app id in the name of each topic that an app keeps for itself."""
_KAFKAS_OWN = ("__", "_schemas", "_confluent", "_redpanda")
_LONGEST_TOPIC = 249
ENRICHMENT = "enrichment."
"""Begins the name of an enrichment's own shards. No sketch's name has a dot."""


def _resume(value: object) -> str:
    """A time is kept in UTC, which is also what one without a zone is taken to be in."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if text.lower() in ("earliest", "latest"):
        return text.lower()
    try:
        time = datetime.fromisoformat(text)
        if time.year >= 1970:
            return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC).isoformat()
    except (ValueError, OverflowError):
        pass
    raise ValueError("'earliest', 'latest' or a time such as '2026-03-01T12:00:00Z'")


def _sketches(value: object) -> dict[str, SketchSettings]:
    declared = by_name(SketchSettings, "sketches", "a sketch", "tokens")(value)
    return declared or {"tokens": SketchSettings()}


class Settings(Section):
    """Everything that a worker, a plugin or a client needs to know.

    It reads no file and no variable: `load_settings` does.

    >>> settings = Settings(app_id="shop", sketches={"words": {"tokenizer": "words"}})
    >>> settings.query_topic, settings.sketches["words"].width
    ('shop.queries', 65536)
    """

    broker: str = setting(
        "localhost:9092", addresses.broker, "Kafka's bootstrap servers", addresses.without_secrets
    )
    database: str = setting(
        "sqlite:///streamproc.db",
        addresses.database,
        "The URL of the database that all workers share",
        addresses.without_secrets,
    )
    app_id: str = setting(
        "streamproc",
        checks.matching(r"[A-Za-z0-9._-]{1,100}", "up to 100 letters, digits, '.', '_' and '-'"),
        "The consumer group, and the prefix of our own topics",
    )
    snapshot_interval: float = setting(
        2.0, checks.seconds(0.01, 3600), "Seconds between checkpoints and views"
    )
    refit_interval: float = setting(
        10.0, checks.seconds(0.01, 604800), "Seconds between fits of the priors"
    )
    session_timeout: float = setting(
        45, checks.seconds(1, 3600), "Seconds until a dead worker's partitions move"
    )
    stall_timeout: float = setting(
        60, checks.seconds(0.1, 86400), "Seconds without progress that fail the health check"
    )
    fit_history: int = setting(8640, checks.integer(1, 10**8), "Fits that are kept for each sketch")
    create_topics: bool = setting(True, checks.flag, "Whether a worker creates missing topics")
    partitions: int = setting(
        8, checks.integer(1, 100_000), "Partitions of a token topic that a worker creates"
    )
    replication_factor: int | None = setting(
        None, checks.integer(1, 32767), "Replicas of those topics; by default the cluster decides"
    )
    reply_topics: list[str] = setting(
        None,
        checks.list_of(checks.matching(r"[A-Za-z0-9._*?-]+", "a topic name, with * for any text")),
        "The topics that a request may name for its reply; by default <app_id>.replies*",
    )
    compression: str | None = setting(
        None,
        checks.one_of("none", "gzip", "snappy", "lz4", "zstd"),
        "The codec of all that we produce; by default lz4 for a client's records, else zstd",
    )
    resume: str | None = setting(
        None, _resume, "Where to read on in another cluster: 'earliest', 'latest' or a time"
    )
    schema_registry: str | None = setting(
        None,
        addresses.registry,
        "The URL of the Schema Registry, or several with commas",
        addresses.without_secrets,
    )
    schema_registry_username: str | None = setting(
        None, checks.text, "For the registry's basic login; an API key"
    )
    schema_registry_password: str | None = setting(
        None, checks.text, "Its password or API secret", masked
    )
    schema_registry_token: str | None = setting(
        None, checks.text, "A bearer token, in place of that login", masked
    )
    schema_registry_ca_file: str | None = setting(
        None, checks.file, "The certificates to trust for the registry; by default the system's"
    )
    schema_registry_cert_file: str | None = setting(
        None, checks.file, "Our certificate for mutual TLS with the registry, as PEM"
    )
    schema_registry_key_file: str | None = setting(
        None, checks.file, "Its private key, unless that is in the certificate's file", masked
    )
    schema_registry_key_password: str | None = setting(
        None, checks.text, "Unlocks that key", masked
    )
    web_enabled: bool = setting(True, checks.flag, "Whether to serve HTTP")
    web_host: str = setting("127.0.0.1", checks.text, "The address to bind")
    web_port: int = setting(6066, checks.integer(0, 65535), "The port; 0 picks a free one")
    web_prefix: str = setting(
        "/streamproc", lambda path: _prefix(path).rstrip("/"), "Where our pages sit in a host app"
    )
    web_token: str | None = setting(None, checks.text, "The data routes' bearer token", masked)
    web_auth: bool = setting(True, checks.flag, "Whether binding beyond loopback needs that token")
    security: SecuritySettings = setting(
        {}, lambda value: SecuritySettings.nested("security", value), "TLS and SASL for Kafka"
    )
    sketches: dict[str, SketchSettings] = setting({}, _sketches, "The sketches, by name")
    alerts: dict[str, AlertSettings] = setting(
        {}, by_name(AlertSettings, "alerts", "an alert", "busy"), "The alerts, by name"
    )
    enrichments: dict[str, EnrichmentSettings] = setting(
        {},
        by_name(EnrichmentSettings, "enrichments", "an enrichment", "payments"),
        "The enrichments, by name",
    )

    @property
    def query_topic(self) -> str:
        return f"{self.app_id}.queries"

    @property
    def reply_topic(self) -> str:
        return f"{self.app_id}.replies"

    @property
    def dead_letter_topic(self) -> str:
        return f"{self.app_id}.dead-letters"

    @property
    def alert_topic(self) -> str:
        return f"{self.app_id}.alerts"

    def replay_topic(self, sketch: str) -> str:
        """Where `streamproc replay` puts the sketch's dead letters. No other sketch reads it."""
        return f"{self.app_id}.{sketch}.replay"

    def enrichment_group(self, name: str) -> str:
        """The consumer group that keeps how far an enrichment has written."""
        return f"{self.app_id}.{ENRICHMENT}{name}"

    def changelog_topic(self, topic: str) -> str:
        stem, suffix = f"{self.app_id}.{topic}", ".changelog"
        if len(stem + suffix) > _LONGEST_TOPIC:
            suffix = f"-{zlib.crc32(topic.encode()):08x}{suffix}"
        return stem[: _LONGEST_TOPIC - len(suffix)] + suffix

    @property
    def token_topics(self) -> list[str]:
        """Those that are named as inputs. `counted_topics` adds those that must be looked for."""
        return sorted({topic for sketch in self.sharded.values() for topic in sketch.topics})

    @property
    def output_topics(self) -> list[str]:
        return sorted({enrichment.to for enrichment in self.enrichments.values()})

    @cached_property
    def sharded(self) -> dict[str, SketchSettings]:
        """All that has shards: the sketches, and an empty one for each enrichment's offsets."""
        return self.sketches | {
            ENRICHMENT + name: SketchSettings(topics=[enrichment.topic], width=2, depth=1)
            for name, enrichment in self.enrichments.items()
        }

    def sharded_on(self, topic: str) -> dict[str, SketchSettings]:
        """Those of `sharded` that read `topic`."""
        own = (ENRICHMENT + name for name, e in self.enrichments.items() if e.topic == topic)
        return self.sketches_on(topic) | {name: self.sharded[name] for name in own}

    def sketches_on(self, topic: str) -> dict[str, SketchSettings]:
        """The sketches that count `topic`: by its name, by a pattern, or as their replay topic."""
        is_reserved = topic.startswith(_KAFKAS_OWN) or _belongs_to(self.app_id, topic)
        is_reserved |= topic in self.output_topics
        return {
            name: sketch
            for name, sketch in self.sketches.items()
            if topic in sketch.topics
            or topic == self.replay_topic(name)
            or (not is_reserved and sketch.reads(topic))
        }

    def reads(self, topic: str) -> bool:
        return bool(self.sharded_on(topic))

    def counted_topics(self, existing: Collection[str]) -> list[str]:
        """The named topics, and those of a cluster's `existing` ones that some sketch reads.

        A pattern passes over the topics of other streamproc apps too. Such an app shows in
        having both a query topic and a dead-letter topic.
        """
        stems = (t.removesuffix(".dead-letters") for t in existing if t.endswith(".dead-letters"))
        others = [app for app in stems if app != self.app_id and f"{app}.queries" in existing]
        replays = set(map(self.replay_topic, self.sketches))
        found = (
            topic
            for topic in filter(self.reads, existing)
            if topic in replays or not any(_belongs_to(app, topic) for app in others)
        )
        return sorted({*self.token_topics, *found})

    @property
    def resume_ms(self) -> int | None:
        """`resume` in milliseconds since 1970, if it is a time."""
        if self.resume is None or self.resume in ("earliest", "latest"):
            return None
        return round(datetime.fromisoformat(self.resume).timestamp() * 1000)

    @property
    def safe_database(self) -> str:
        """The database's URL, fit for a log."""
        return addresses.without_secrets(self.database)

    def sketch_name(self, asked: str | None = None) -> str:
        """The sketch that is meant: by default the only one, or else "tokens"."""
        default = next(iter(self.sketches)) if len(self.sketches) == 1 else "tokens"
        name = default if asked is None else asked
        if name not in self.sketches:
            problem = "name a sketch" if asked is None else f"no sketch {name!r}"
            raise SettingsError(f"{problem}; known: {', '.join(self.sketches)}")
        return name

    def is_internal_topic(self, topic: str) -> bool:
        """Whether this is one of our own topics, other than those for replies."""
        is_for_replies = topic.startswith(self.reply_topic) and not topic.endswith(
            (".changelog", ".replay")
        )
        # Names that version 0.1.0 left free stay so, unless they are needed.
        is_free = topic in self.token_topics and (
            (topic == self.alert_topic and not self.alerts)
            or (topic.endswith(".replay") and topic not in map(self.replay_topic, self.sketches))
        )
        return _belongs_to(self.app_id, topic) and not (is_for_replies or is_free)

    def _hint(self, unknown: str) -> str:
        if unknown in SketchSettings.options:
            return "it belongs to a sketch, such as [sketches.tokens]"
        if unknown in SecuritySettings.options:
            return "it belongs in [security]"
        if unknown in AlertSettings.options:
            return "it belongs to an alert, such as [alerts.busy]"
        if unknown in EnrichmentSettings.options and unknown != "topic":
            return "it belongs to an enrichment, such as [enrichments.payments]"
        return suggestion(unknown, self.options)

    def _complete(self) -> None:
        if "reply_topics" not in self.given or self.reply_topics is None:
            vars(self)["reply_topics"] = [f"{self.reply_topic}*"]
        for name, alert in self.alerts.items():
            try:
                alert.check_sketch(self.sketches[self.sketch_name(alert.sketch)])
            except SettingsError as error:
                raise SettingsError(f"in [alerts.{name}]: {error}") from None
        for name, enrichment in self.enrichments.items():
            try:
                enrichment.check_sketches(self.sketches)
            except SettingsError as error:
                raise SettingsError(f"in [enrichments.{name}]: {error}") from None
        refuse_loops(self.enrichments)
        for topic in self.output_topics:
            if _belongs_to(self.app_id, topic) or topic.startswith(_KAFKAS_OWN):
                raise SettingsError(
                    f"{topic!r} is one of streamproc's or Kafka's own topics, so no enrichment may "
                    "write to it; choose another `to`"
                )
        for topic in self.token_topics:
            if self.is_internal_topic(topic) or topic == self.reply_topic:
                raise SettingsError(
                    f"{topic!r} is one of streamproc's own topics, so no sketch may count it; "
                    "choose another topic or another app_id"
                )
            if len(f"{self.app_id}.{topic}.changelog") > _LONGEST_TOPIC:
                raise SettingsError(
                    f"the changelog of {topic!r} would pass Kafka's 249 characters for a name; "
                    "shorten the topic or app_id"
                )


def _belongs_to(app_id: str, topic: str) -> bool:
    return topic.startswith(app_id) and bool(_OWN_SUFFIX.fullmatch(topic, len(app_id)))
