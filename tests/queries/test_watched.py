import pytest

from streamproc.errors import SettingsError
from streamproc.queries.watched import WatchedTokens
from tests.queries.service import Service


def test_watched_tokens_are_spelled_as_queries_are_and_never_fall(tmp_path):
    service = Service(tmp_path, tokenizer="words", width=4, depth=1, top=1, watch=["Whale"])
    watched, seen = WatchedTokens(service.settings, service.loader.views), []
    watched.refresh()
    assert watched.counts == {}
    for line in ["whale " * 40, *(" ".join(f"w{n}x{i}" for i in range(400)) for n in range(3))]:
        service.send(line)
        service.show()
        watched.refresh()
        seen.append(watched.counts["tokens"]["Whale"])
    assert (seen[0], seen) == (40, sorted(seen))


def test_a_token_that_could_never_be_counted_is_refused(tmp_path):
    service = Service(tmp_path, watch=["two words"])
    with pytest.raises(SettingsError, match=r"watch of \[sketches.tokens\].*'two words'"):
        WatchedTokens(service.settings, {})
