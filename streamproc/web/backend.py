"""What the web package needs of a worker."""

from typing import Protocol

from streamproc.messages import Reply, Request
from streamproc.settings import Settings
from streamproc.status import Fit, Health, Status
from streamproc.web.metrics import Metrics


class Backend(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def metrics(self) -> Metrics: ...

    def status(self) -> Status: ...

    def liveness(self) -> Health: ...

    def readiness(self) -> Health: ...

    async def answer(self, request: Request) -> Reply:
        """Raises QueryError."""

    async def history(self, sketch: str, limit: int) -> list[Fit]:
        """The newest fits, oldest first. Raises UnreachableError."""
