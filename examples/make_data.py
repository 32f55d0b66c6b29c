"""Makes up data for the tutorial and the recipes, and prints it.

    python examples/make_data.py access > access.jsonl     a web server's log, as JSON Lines
    python examples/make_data.py searches > searches.jsonl  a shop's searches, as JSON Lines
    python examples/make_data.py payments > payments.jsonl  card payments, as JSON Lines
    python examples/make_data.py reviews > reviews.txt      one short text on each line

It prints the same records every time, dated so that the last one is from now.
"""

import argparse
import itertools
import json
import math
import random
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

TENANTS = {"acme": 80, "globex": 15, "initech": 4, "tiny": 1}
RESOURCES = ["projects", "members", "invoices", "settings", "webhooks", "audit-log"]
GOODS = ["tea", "coffee", "kettle", "mug", "teapot", "honey", "biscuits", "grinder", "filter"]
FLOODER = "203.0.113.7"
TREND = "umbrella"

rng = random.Random(0)


def by_rank(items: Sequence[str]) -> Callable[[], str]:
    """Draws the n-th item with a chance of about 1/n, as words and URLs occur."""
    weights = list(itertools.accumulate(1 / rank for rank in range(1, len(items) + 1)))
    return lambda: rng.choices(items, cum_weights=weights)[0]


def words(count: int) -> list[str]:
    syllables = [first + second for first in "bdfgklmnprstvz" for second in "aeiou"]
    made = ("".join(parts) for parts in itertools.product(syllables, repeat=3))
    return GOODS + list(itertools.islice(made, 0, 17 * count, 17))


def ages(count: int, hours: float) -> list[float]:
    """Seconds before now, oldest first, with a slow wave in how often they come."""
    drawn = []
    while len(drawn) < count:
        age = rng.uniform(0, hours * 3600)
        if rng.random() < 0.7 + 0.3 * math.cos(2 * math.pi * age / 86400):
            drawn.append(age)
    return sorted(drawn, reverse=True)


def stamp(age: float, now: float) -> str:
    return datetime.fromtimestamp(now - age, UTC).isoformat(timespec="milliseconds")


def access(count: int, hours: float) -> Iterator[str]:
    """In the last 15 seconds, one client sends 3,000 requests on top of the rest."""
    tail = by_rank([f"{kind}/{id}" for id in range(1000, 3000) for kind in RESOURCES])
    client = by_rank([f"198.51.100.{host}" for host in range(1, 255)])
    flood = {rng.uniform(0, 15) for _ in range(3000)}
    now = time.time()
    for age in sorted([*ages(count, hours), *flood], reverse=True):
        tenant = "acme" if age in flood else rng.choices(list(TENANTS), list(TENANTS.values()))[0]
        record = {
            "time": stamp(age, now),
            "tenant": tenant,
            "client": FLOODER if age in flood else client(),
            "method": "POST" if age in flood or rng.random() < 0.1 else "GET",
            "path": "/login" if age in flood else f"/api/v2/organizations/{tenant}/{tail()}",
            "status": 401 if age in flood else rng.choices([200, 404, 500], [95, 4, 1])[0],
            "bytes": round(rng.lognormvariate(8, 1.2)),
        }
        yield json.dumps(record)


def searches(count: int, hours: float) -> Iterator[str]:
    """In the last hour, one search in 20 is for an umbrella."""
    term, now = by_rank(words(20_000)), time.time()
    for age in ages(count, hours):
        terms = [term() for _ in range(rng.randint(1, 3))]
        if rng.random() < (0.05 if age < 3600 else 0.001):
            terms[0] = TREND
        yield json.dumps({"time": stamp(age, now), "query": " ".join(terms)})


def payments(count: int, hours: float) -> Iterator[str]:
    """In the last three seconds, one card pays at 30 merchants."""
    card, merchant = (by_rank([f"{kind}{n}" for n in range(2000)]) for kind in "cm")
    usual = [(age, card(), merchant()) for age in ages(count, hours)]
    stolen, now = [(3 - n / 10, "stolen", f"m{n}") for n in range(30)], time.time()
    for age, payer, payee in sorted(usual + stolen, reverse=True):
        yield json.dumps({"card": payer, "merchant": payee, "time": stamp(age, now)})


def reviews(count: int, hours: float) -> Iterator[str]:
    word = by_rank(words(20_000))
    for _ in range(count):
        yield " ".join(word() for _ in range(rng.randint(3, 17))).capitalize() + "."


if __name__ == "__main__":
    kinds = {make.__name__: make for make in (access, searches, payments, reviews)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--records", type=int, default=20_000, help="default: 20000")
    parser.add_argument("--hours", type=float, default=24, help="how far back (default: 24)")
    options = parser.parse_args()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    for line in kinds[options.kind](options.records, options.hours):
        print(line)
