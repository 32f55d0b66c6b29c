"""Every use of a Faust or aiokafka internal. A test fails when an upgrade moves one."""

from streamproc.worker.consuming.faust_internals.app import FetchingApp
from streamproc.worker.consuming.faust_internals.fetches import Fetch

__all__ = ["Fetch", "FetchingApp"]
