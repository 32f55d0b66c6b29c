import itertools
import json
import pickle
from collections import Counter
from datetime import UTC, datetime
from typing import get_args

import msgspec
import numpy as np
import pytest

import estimators
from estimators import ESTIMATORS, Sketch
from streamproc import QueryError, Settings
from streamproc.messages import Estimator, Population, Request
from streamproc.queries import Answerer, top_tokens
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View
from tests.queries.views import COUNTS, ask, responder_for, view_of

FIELDS = ("estimate", "mean", "median", "mode", "sd", "lower", "upper", "count_min", "p_above")
ZIPF = {f"t{rank}": 100_000 // rank for rank in range(1, 3001)}


@pytest.fixture(scope="module")
def crowded():
    return view_of(ZIPF, width=256)


def on(view, **sketch):
    return responder_for(Settings(sketches={"tokens": sketch}), {ViewKey("tokens"): view})


def test_requests_know_the_estimators_that_there_are():
    assert get_args(Estimator) == estimators.ESTIMATORS
    assert get_args(Population) == estimators.POPULATIONS


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_reply_holds_what_the_library_gives(crowded, estimator):
    tokens, options = ["t1", "t900", "unseen", "t1"], {"level": 0.8, "threshold": 100}
    options["population"] = "vocabulary"
    reply = ask(on(crowded), {"id": "q1", "tokens": tokens, "estimator": estimator} | options)
    expected = crowded.sketch.estimate(tokens, estimator, **options)
    assert [result["token"] for result in reply["results"]] == tokens
    for name in FIELDS:
        column = getattr(expected, name)
        wanted = [None] * 4 if column is None else column.tolist()
        assert [result[name] for result in reply["results"]] == wanted
    assert (reply["id"], reply["sketch"], reply["estimator"]) == ("q1", "tokens", estimator)
    assert (reply["total"], reply["as_of"]) == (sum(ZIPF.values()), "2024-05-01T10:00:00Z")
    assert ("warning" in reply) == (estimator == "nigp")


def test_the_views_parameters_are_used_and_reported():
    view = view_of(COUNTS, params={"dp": {"alpha": 12.0}})
    assert ask(on(view), {"tokens": [], "estimator": "dp"})["params"] == {"alpha": 12.0}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_before_the_first_token_every_count_is_zero(estimator):
    responder = on(View(Sketch(64, top=10)))
    reply = ask(responder, {"tokens": ["whale"], "estimator": estimator, "distribution": True})
    assert (reply["total"], reply["as_of"]) == (0, None)
    assert [reply["results"][0][name] for name in ("estimate", "lower", "upper")] == [0, 0, 0]
    assert ask(responder, {"top": 5, "estimator": estimator})["results"] == []


def test_queries_are_normalised_as_the_stream_was():
    tokens = ["Straße", "WHALE!", "New York", "null", "NaN", "007", "7", "", "?"]
    results = ask(on(view_of(COUNTS), tokenizer="words"), {"tokens": tokens})["results"]
    assert [result["token"] for result in results] == tokens
    assert [result["count_min"] for result in results] == [9, 1226, None, 3, 4, 7, 0, None, None]
    assert results[2]["error"]["code"] == "bad_token"
    assert "['new', 'york']" in results[2]["error"]["message"]
    assert "error" not in results[0]


def test_a_sketch_of_pairs_takes_pairs():
    responder = on(view_of({"new york": 5}), tokenizer="words", ngrams=2)
    pair, single = ask(responder, {"tokens": ["New  York", "york"]})["results"]
    assert (pair["count_min"], single["error"]["code"]) == (5, "bad_token")


def test_the_top_tokens_are_the_most_frequent(crowded):
    reply = ask(on(crowded), {"top": 20})
    assert {r["token"] for r in reply["results"]} == {t for t, _ in Counter(ZIPF).most_common(20)}
    assert reply["top_floor"] == crowded.sketch.top_floor
    thousand = top_tokens(crowded, 1000)
    assert len({result.token for result in thousand}) == 1000
    assert all(a.estimate >= b.estimate for a, b in itertools.pairwise(thousand))


def test_repeated_lookups_follow_the_views_the_clock_and_the_options(crowded):
    views, clock = {ViewKey("tokens"): crowded}, [crowded.as_of.timestamp()]
    answerer = Answerer(Settings(), views, lambda: clock[0])

    def check():
        for options in {}, {"level": 0.5, "sum": True}, {"threshold": 30}, {"estimator": "nigp"}:
            for tokens in ["t7"], ["t900", "a b"], ["t2000"]:
                request = Request.of(tokens=tokens, **options)
                assert answerer.look_up(tokens, options) == answerer.answer(request)

    check()
    views[ViewKey("tokens")] = view_of({"t7": 2})
    check()
    clock[0] += 10**10
    assert "last summed" in answerer.look_up(["t7"], {}).warning
    answerer.look_up(["t7"], {"sum": True})
    for tokens, options in ("t7", {}), (["t7"], {"sum": 1}), (["t7"], {"window": []}), (None, {}):
        with pytest.raises(QueryError):
            answerer.look_up(tokens, options)


def test_a_window_is_answered_from_its_own_view():
    span = datetime(2024, 5, 1, 9, 55, tzinfo=UTC), datetime(2024, 5, 1, 10, tzinfo=UTC)
    views = {
        ViewKey("tokens"): view_of(COUNTS),
        ViewKey("tokens", "5m"): view_of({"ahab": 2}, span=span),
    }
    responder = responder_for(Settings(sketches={"tokens": {"windows": ["5m"]}}), views)
    reply = ask(responder, {"top": 3, "window": "300s"})
    assert (reply["window"], reply["total"], reply["results"][0]["token"]) == ("5m", 2, "ahab")
    assert reply["span"] == {"start": "2024-05-01T09:55:00Z", "end": "2024-05-01T10:00:00Z"}
    assert ask(responder, {"top": 3, "window": "1h"})["error"] == {
        "code": "unknown_window",
        "message": "'tokens' has no window '1h'; known: 5m",
    }


@pytest.mark.parametrize(
    ("names", "meant"), [(["a"], "a"), (["a", "tokens"], "tokens"), (["a", "b"], None)]
)
def test_the_default_sketch(names, meant):
    reply = ask(responder_for(Settings(sketches={name: {} for name in names})), b"whale")
    assert reply.get("sketch") == meant
    assert meant or reply["error"]["message"] == "name a sketch; known: a, b"


@pytest.mark.parametrize("scale", [1, 10**7])
def test_a_distribution_is_the_posterior_in_a_few_bins(scale):
    view = view_of({token: count * scale for token, count in ZIPF.items()}, width=256)
    (result,) = ask(on(view), {"tokens": ["t40"], "distribution": True})["results"]
    starts, ends, mass = map(np.array, result["distribution"].values())
    assert len(mass) <= 120
    assert (starts[1:] == ends[:-1] + 1).all()
    assert starts[0] <= result["lower"] <= result["upper"] <= ends[-1] <= result["count_min"]
    assert mass.sum() == pytest.approx(1, abs=0.002)
    assert mass @ (starts + ends) / 2 == pytest.approx(result["mean"], abs=result["sd"] / 10)


def test_only_small_lookups_on_a_ready_model_are_light():
    answerer = Answerer(Settings(), {ViewKey("tokens"): view_of(COUNTS)})
    small = Request(tokens=["whale"])
    assert not answerer.cost(small).is_light
    answerer.answer(small)
    assert answerer.cost(small).is_light
    assert not answerer.cost(Request(top=1)).is_light
    assert not answerer.cost(Request(tokens=["whale"] * 1000)).is_light


def test_python_callers_may_pass_numpy_values_and_any_iterable():
    request = Request.of(tokens=np.array(["a"]), threshold=np.int64(3), level=np.float32(0.5))
    assert json.loads(msgspec.json.encode(request)) == {
        "tokens": ["a"],
        "level": 0.5,
        "threshold": 3,
    }
    assert Request.of(tokens=(t for t in ("é", "é".encode()))).tokens == ["é", "é"]


def test_an_error_survives_a_process_pool():
    error = pickle.loads(pickle.dumps(QueryError("too_large", "split it")))
    assert (error.code, str(error)) == ("too_large", "split it")
