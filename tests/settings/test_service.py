"""The service's settings: databases, topics, moves and alerts."""

import pytest

from streamproc import Settings, SettingsError
from streamproc.settings import load_settings
from streamproc.storage.database import Database


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("mysql://ann:hunter2@127.0.0.1/counts", "SQLite or PostgreSQL"),
        ("mysql+pymysql://ann:hunter2@127.0.0.1/counts", "SQLite or PostgreSQL"),
        ("mssql+pyodbc://ann:hunter2@127.0.0.1/counts", "SQLite or PostgreSQL"),
        ("redis://127.0.0.1", "SQLite or PostgreSQL"),
        ("jdbc:postgresql://127.0.0.1/counts", "a URL such as"),
        ("postgresql+asyncpg://ann:hunter2@127.0.0.1/counts", "cannot use asyncpg"),
        ("sqlite+aiosqlite:///counts.db", "cannot use aiosqlite"),
        ("postgresql://ann:hunter2@127.0.0.1:port/counts", "not well formed"),
        ("postgresql://ann:hunter2@127.0.0.1:1,127.0.0.1:x/counts", "not well formed"),
        ("sqlite://folder/counts.db", "not well formed"),
        ("sqlite://counts.db", "name a file"),
    ],
)
def test_a_database_that_cannot_work_is_refused(url, advice):
    with pytest.raises(SettingsError, match=advice) as refused:
        Database(Settings(database=url))
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(
    ("given", "ms"),
    [
        ("Latest", None),
        ("2024-05-01T10:00:00Z", 1_714_557_600_000),
        ("2024-05-01T12:00+02:00", 1_714_557_600_000),
        ("2024-05-01 10:00", 1_714_557_600_000),
    ],
)
def test_where_to_resume(given, ms):
    assert Settings(resume=given).resume_ms == ms


@pytest.mark.parametrize("given", ["yesterday", "-2h", 1_714_557_600, "1969-12-31"])
def test_resume_is_no_time_that_moves_or_is_in_doubt(given):
    with pytest.raises(SettingsError, match="resume must be 'earliest', 'latest' or a time"):
        Settings(resume=given)


def test_a_pattern_passes_over_the_topics_of_kafka_and_of_any_streamproc():
    settings = Settings(app_id="shop", sketches={"all": {"topic_pattern": ".*"}, "one": {}})
    own = ["queries", "replies", "replies.team", "alerts", "dead-letters", "tokens.changelog"]
    passed = [f"{app}.{name}" for app in ("shop", "shop.eu", "blog") for name in own]
    passed += ["blog.all.replay", "shop.dropped.replay", "__consumer_offsets", "_schemas"]
    read = ["db.changelog", "search.queries", "shop.one.replay", "shop.orders", "tokens"]
    assert settings.counted_topics({*passed, *read}) == read
    assert list(settings.sketches_on("shop.one.replay")) == ["one"]
    assert list(settings.sketches_on("tokens")) == ["all", "one"]


@pytest.mark.parametrize("topic", ["shop.alerts", "shop.tokens.replay", "shop.dead-letters"])
def test_no_sketch_may_name_one_of_our_topics(topic):
    sketches = {"tokens": {"topics": [topic], "windows": ["1m"]}}
    alerts = {"busy": {"window": "1m", "rate": "5/1m"}}
    with pytest.raises(SettingsError, match="own topics"):
        Settings(app_id="shop", sketches=sketches, alerts=alerts)


@pytest.mark.parametrize("topic", ["shop.alerts", "shop.other.replay"])
def test_a_name_that_the_release_left_free_is_counted_while_we_do_not_need_it(topic):
    settings = Settings(app_id="shop", sketches={"tokens": {"topics": [topic]}})
    assert list(settings.sketches_on(topic)) == ["tokens"]


def test_the_longest_topics_get_changelogs_of_their_own():
    names = {Settings().changelog_topic("x" * 248 + last) for last in "ab"}
    assert [len(name) for name in names] == [249, 249]


def test_alerts_come_from_the_file_and_from_variables(tmp_path, monkeypatch):
    config = tmp_path / "settings.toml"
    config.write_text(
        '[sketches.tokens]\nwindows = ["1m"]\n[alerts.Too-Busy]\nwindow = "1m"\nrate = "1/s"'
    )
    monkeypatch.setenv("STREAMPROC_ALERTS", '{"quiet": {"window": "1m", "rate": "2/s"}}')
    monkeypatch.setenv("STREAMPROC_ALERTS__TOO_BUSY__RATE", "9/s")
    rates = {name: alert.rate for name, alert in load_settings(config).alerts.items()}
    assert rates == {"Too-Busy": "9/s", "quiet": "2/s"}
    monkeypatch.setenv("STREAMPROC_ALERTS__QUIET__WINDOW", "5m")
    with pytest.raises(SettingsError, match=r"in \[alerts.quiet\]: window = '5m' is not among"):
        load_settings(config)
