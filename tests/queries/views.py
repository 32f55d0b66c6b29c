"""Views of known counts, and a responder on them."""

import json
from datetime import UTC, datetime

from estimators import Sketch
from streamproc.queries import Answerer, Responder
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View

COUNTS = {"whale": 1226, "the": 14000, "ahab": 500, "null": 3, "nan": 4, "007": 7, "strasse": 9}
AS_OF = datetime(2024, 5, 1, 10, tzinfo=UTC)


def view_of(counts, width=4096, **fields):
    sketch = Sketch(width, top=2000)
    sketch.update(list(counts), counts=list(counts.values()))
    return View(sketch, as_of=AS_OF, **fields)


def responder_for(settings, views=None):
    views = views or {ViewKey(name): view_of(COUNTS) for name in settings.sketches}
    return Responder(settings, Answerer(settings, views, AS_OF.timestamp))


def respond(responder, request, headers=None, key=None):
    value = json.dumps(request).encode() if isinstance(request, dict) else request
    return responder.respond(key, value, headers)


def ask(responder, request):
    return json.loads(respond(responder, request).value)
