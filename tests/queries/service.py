"""Records go in and replies come out, through real shards, SQL and views, on a moved clock."""

import json
from datetime import UTC, datetime

from streamproc.messages import Request
from streamproc.queries import Answerer
from tests.shards.building import NOW, shard_id
from tests.views.group import Group


class Service(Group):
    def __init__(self, directory, now=NOW + 30, **sketch):
        super().__init__(directory, now, **{"width": 4096, "window_width": 1024} | sketch)
        self.read = 0

    def send(self, *lines, ago=0):
        self.send_dated([(self.now - ago, line) for line in lines])

    def send_dated(self, dated):
        dated = [(at, line if isinstance(line, str) else json.dumps(line)) for at, line in dated]
        self.count(shard_id(), dated)
        self.read += len(dated)

    def show(self, unread=0):
        """Makes a view of all that was sent, while `unread` more records wait in the topic."""
        self.send()
        self.snapshot()
        assert self.publish([self.read + unread])

    def ask(self, **fields):
        answerer = Answerer(self.settings, self.loader.views, lambda: self.now)
        request = Request.of(**fields)
        assert answerer.cost(request).seconds > 0  # a worker asks this first
        return answerer.answer(request)


def moment(time):
    return datetime.fromtimestamp(time, UTC)


def counts(reply):
    return {result.token: result.estimate for result in reply.results}
