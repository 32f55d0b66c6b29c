"""One address for a PostgreSQL whose primary is replaced by a real standby."""

import contextlib
import time

from tests.support.postgres import PostgresServer
from tests.support.proxy import Proxy

UNREPLICATED_SECONDS = 0.7


class FailingOver:
    """As with a name in DNS, a failover moves new connections and leaves the open ones."""

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.callback(self._end_servers)
            self._servers = [PostgresServer()]
            self.primary.start()
            self.proxy = stack.enter_context(Proxy(self.primary.port))
            self._stack = stack.pop_all()
        return self

    @property
    def primary(self):
        return self._servers[-1]

    def create_database(self):
        url = self.primary.create_database()
        return url.replace(f":{self.primary.port}/", f":{self.proxy.port}/")

    def fail_over(self, *, crash):
        """The old primary's last writes are lost. Unless it crashes, it stays up as read-only."""
        self._end_servers(keep=1)
        old = self.primary
        self._servers.append(PostgresServer(primary=old))
        self.primary.start()
        self.primary.promote()
        time.sleep(UNREPLICATED_SECONDS)
        self.proxy.target = self.primary.port
        if crash:
            old.stop()
        else:
            old.set_read_only(True)

    def _end_servers(self, keep=0):
        while len(self._servers) > keep:
            self._servers.pop(0).__exit__()

    def __exit__(self, *_):
        self._stack.close()
