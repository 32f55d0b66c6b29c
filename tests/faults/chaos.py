"""Mixes faults at random under live traffic, and checks counts and answers after each round.

It starts a Kafka and a database of its own. Run it with `make chaos`.
"""

import argparse
import logging
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.faults.enriched import add_enrichment
from tests.faults.kafka_io import ask
from tests.faults.mishaps import FAULTS, SESSION, Mishaps
from tests.faults.pipeline import Pipeline
from tests.faults.variety import add_variety
from tests.support.failover import FailingOver
from tests.support.kafka import address_of, own_cluster

ROUND = (2, 6)
"""The fewest and the most faults that overlap."""


def run(faults, seed, size, directory, kinds):
    """Returns how often each fault was inflicted, the ledger, and the enriched events."""
    draw, inflicted, began = random.Random(seed), Counter(), time.monotonic()
    with (
        own_cluster(size) as nodes,
        FailingOver() as postgres,
        Pipeline(
            address_of(nodes), postgres.create_database(), "chaos", directory, seed
        ) as pipeline,
    ):
        for id, node in enumerate(nodes):
            (directory / f"broker-{id}.txt").hardlink_to(node.log)
        add_variety(pipeline)
        verifier = add_enrichment(pipeline)
        proxied = ",".join(node.proxy.address for node in nodes)
        pipeline.configure(broker=proxied, session_timeout=SESSION)
        pipeline.feed()
        mishaps = Mishaps(pipeline, nodes, postgres, draw, kinds)
        mishaps.heal()
        pipeline.drop_the_source()
        while inflicted.total() < faults:
            mishaps.stir()
            for _ in range(min(draw.randint(*ROUND), faults - inflicted.total())):
                if not (drawn := mishaps.draw()):
                    break
                name, action = drawn
                inflicted[name] += 1
                print(f"{time.monotonic() - began:6.0f} s {inflicted.total():4} {name}", flush=True)
                action()
                time.sleep(draw.uniform(0, 0.6))
            mishaps.heal()
            pipeline.drop_the_source()
            ask(pipeline, f"after-{inflicted.total()}")
            print(f"{'':13} exact at {pipeline.ledger.counts().total():,} tokens", flush=True)
        return inflicted, pipeline.ledger, verifier.events


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--brokers", type=int, choices=(1, 3), default=1)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=FAULTS, metavar="FAULT")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="chaos-"))
    logging.basicConfig(filename=directory / "clients.txt", format="%(asctime)s %(message)s")
    print(f"The logs are in {directory}, and stay there if the run fails.", flush=True)
    drawn = options.faults, options.seed, options.brokers
    inflicted, ledger, events = run(*drawn, directory, options.only)
    shutil.rmtree(directory)
    for name, times in inflicted.most_common():
        print(f"{times:5} {name}")
    print(
        f"{inflicted.total()} faults, {ledger.counts().total():,} tokens, none lost or doubled. "
        f"The {ledger.lost} records that were deleted unread were all reported. "
        f"{events:,} events were written once each, in order, with exact counts."
    )


if __name__ == "__main__":
    main()
