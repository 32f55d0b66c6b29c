"""The system's nginx, in the foreground, with all its files in one folder."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

from deploy.servers import free_port
from tests.support.require import require
from tests.support.wait import wait_for

TRUSTING = "set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;"
"""Lines for `http`, with which a test on loopback can name the client that is logged."""
_SCRATCH = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextmanager
def nginx(folder, server, http=""):
    """Gives its address. `server` and `http` are lines for the blocks of those names."""
    found = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    program, port = require(found, "nginx is not on the PATH"), free_port()
    scratch = "".join(f"{name}_temp_path {folder}/{name};" for name in _SCRATCH)
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{
            access_log {folder}/access.log; {scratch} {http}
            server {{ listen 127.0.0.1:{port}; {server} }}
        }}
    """)
    process = subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"])
    try:
        wait_for(lambda: process.poll() is not None or _listens(port))
        assert process.poll() is None
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait(30)


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
