"""PgBouncer in transaction mode, in front of a test's PostgreSQL."""

import contextlib
import os
import shutil
import socket
import subprocess

from deploy.kafka.broker import free_port
from tests.support.require import require
from tests.support.wait import wait_for

CONFIG = """
[databases]
* = host=127.0.0.1 port={target} user=postgres

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
min_pool_size = 2
server_round_robin = 1
"""


@contextlib.contextmanager
def pgbouncer(server):
    """Gives its port. Each transaction gets another session than the one before."""
    found = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    program, port = require(found, "pgbouncer is not installed"), free_port()
    config = server.directory / f"pgbouncer-{port}.ini"
    config.write_text(CONFIG.format(target=server.port, port=port))
    with subprocess.Popen([program, "--quiet", config], **server.user) as process:
        try:
            wait_for(lambda: _listens(port))
            yield port
        finally:
            process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
