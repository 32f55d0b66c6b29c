"""Clients that send records and ask questions over Kafka."""

from streamproc.client.asking import QueryTimeoutError
from streamproc.client.asynchronous import AsyncClient
from streamproc.client.blocking import Client
from streamproc.client.encoding import MAX_RECORD_BYTES, Timed

__all__ = ["MAX_RECORD_BYTES", "AsyncClient", "Client", "QueryTimeoutError", "Timed"]
