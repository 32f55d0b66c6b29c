"""`python -m tests.queries.test_schema` writes the schema again."""

import json
import re
from pathlib import Path

import msgspec
import pytest
from jsonschema import Draft202012Validator

from estimators import ESTIMATORS
from streamproc import Settings
from streamproc.messages import Alert, ErrorReply, Reply, Request
from streamproc.storage.keys import ViewKey
from tests.queries.views import AS_OF, COUNTS, ask, responder_for, view_of

PATH = Path(__file__).parents[2] / "docs" / "messages.schema.json"


def generate():
    messages, definitions = msgspec.json.schema_components([Request, Reply, ErrorReply, Alert])
    kinds = [
        {"required": [name], "properties": {name: {"type": kind}}}
        for name, kind in [("tokens", "array"), ("top", "integer"), ("groups", "integer")]
    ]
    alone = [
        {"required": ["distinct"], "properties": {"distinct": {"const": True}}},
        {"required": ["quantiles"], "properties": {"quantiles": {"type": "array"}}},
    ]
    definitions["Request"]["oneOf"] = [*kinds, {"anyOf": alone, "not": {"anyOf": kinds}}]
    # A whole number is taken as its digits, so the decoded request holds only strings.
    fields = definitions["Request"]["properties"]
    fields["tokens"]["anyOf"][0]["items"]["type"] = ["string", "integer"]
    fields["group"]["anyOf"][0]["type"] = ["string", "integer"]
    for name in ("start", "end", "against_start", "against_end"):
        fields[name]["anyOf"][0]["type"] = ["string", "number"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "streamproc messages, version 1",
        "anyOf": list(messages),
        "$defs": definitions,
    }


def fits(message, name):
    definitions = json.loads(PATH.read_text())["$defs"]
    return Draft202012Validator({"$ref": f"#/$defs/{name}", "$defs": definitions}).is_valid(message)


@pytest.fixture(scope="module")
def responder():
    view = view_of(COUNTS, span=(AS_OF, AS_OF))
    views = {ViewKey("tokens"): view, ViewKey("tokens", "5m"): view}
    return responder_for(Settings(sketches={"tokens": {"windows": ["5m"]}}), views)


def test_the_published_schema_is_current():
    published = json.loads(PATH.read_text())
    Draft202012Validator.check_schema(published)
    assert published == generate()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "fields",
    [
        {"tokens": ["whale", "two words"], "id": "q1", "threshold": 2.5, "distribution": True},
        {"top": 3, "id": 2, "window": "5m", "population": "vocabulary", "level": 0.5},
    ],
)
def test_real_messages_fit(responder, fields, estimator):
    request = fields | {"estimator": estimator}
    assert fits(request, "Request")
    assert fits(ask(responder, request), "Reply")


@pytest.mark.parametrize(
    "request_",
    [{}, {"top": 1, "tokens": []}, {"top": 1001}, {"tokens": [1.5]}, {"top": 1, "level": 1}],
)
def test_the_schema_refuses_what_the_worker_refuses(responder, request_):
    reply = ask(responder, request_)
    assert not fits(request_, "Request")
    assert (fits(reply, "ErrorReply"), fits(reply, "Reply")) == (True, False)


@pytest.mark.parametrize("more", [{"threshold": "5/s", "sum": True}, {"against": "all"}])
def test_replies_still_fit_the_first_schema(responder, more):
    """Its clients refuse a known field of another type, and pass over unknown ones."""
    reply = ask(responder, {"tokens": ["whale", 7], "window": "5m"} | more)
    first = json.loads(Path(__file__).with_name("messages-0.1.0.schema.json").read_text())
    Draft202012Validator({"$ref": "#/$defs/Reply", "$defs": first["$defs"]}).validate(reply)


def test_the_messages_in_the_docs_fit():
    page = PATH.with_name("messages.md").read_text()
    shown = map(json.loads, re.findall(r"```json\n(.*?)```", page, re.DOTALL))
    kinds = ["Request", "Reply", "ErrorReply", "Alert"]
    assert {next((kind for kind in kinds if fits(one, kind)), None) for one in shown} == set(kinds)


if __name__ == "__main__":
    PATH.write_text(json.dumps(generate(), indent=2) + "\n")
