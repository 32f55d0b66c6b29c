"""`streamproc dev`, whose broker forgets everything at each start."""

import re
from datetime import UTC, datetime

from streamproc import Settings
from streamproc.admin.reports import read_status
from tests.cli.running import dev
from tests.faults.exact import is_exact
from tests.faults.ledger import Ledger
from tests.faults.process import PATIENCE
from tests.faults.traffic import Traffic
from tests.support.wait import wait_for


def test_restarted_dev_keeps_its_counts_and_reads_the_new_broker_from_zero(tmp_path):
    settings = Settings(database=f"sqlite:///{tmp_path / 'streamproc.db'}")
    ledger, started = Ledger(), datetime.now(UTC)

    def exact():
        if not read_status(settings).sketches["tokens"].as_of:
            return False
        return is_exact(settings, "tokens", ledger, started)

    # The offsets of each new broker stay below those of the one before, and then pass them.
    for seed, (records, killed) in enumerate([(50, False), (10, True), (80, False)]):
        with dev(tmp_path) as process:
            traffic = Traffic(re.search(r"Broker +(\S+)", process.output())[1], ledger, seed)
            traffic.include("tokens", 4)
            traffic.burst(records)
            wait_for(exact, PATIENCE, interval=0.2)
            if killed:
                process.kill()
