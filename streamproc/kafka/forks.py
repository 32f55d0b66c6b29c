"""Kafka clients that a forked child may inherit.

A fork copies a client but not librdkafka's threads. The child can neither use the copy nor destroy
it, since both wait for those threads. So the child keeps every copy for good, untouched.
"""

import ctypes
import os
import weakref
from typing import Any

from confluent_kafka import Consumer, Producer

_alive: weakref.WeakSet[object] = weakref.WeakSet()


class ForkSafeProducer(Producer):
    """A producer that a forked child never destroys."""

    def __init__(self, config: dict[str, Any]) -> None:
        _alive.add(self)
        super().__init__(config)


class ForkSafeConsumer(Consumer):
    """A consumer that a forked child never destroys."""

    def __init__(self, config: dict[str, Any]) -> None:
        _alive.add(self)
        super().__init__(config)


def _keep_for_good() -> None:
    for client in _alive:
        # A list would not do: the interpreter empties it on its way out.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(client))
    _alive.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_for_good)
