"""Expected values come from `ipaddress`, `decimal` and exact counts."""

import pickle
from collections import Counter
from decimal import Decimal
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import RangeSketch, Sketch
from estimators.ranges import KINDS, RangeGroups, load_groups, load_sketch

ADDRESS, PATH, NUMBER = KINDS.values()
quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def counted(kind, values, counts=None, **options):
    sketch = RangeSketch(kind, **{"memory": "32KiB"} | options)
    sketch.update(values, counts)
    return sketch


def estimates(sketch, *queries):
    return sketch.estimate(queries).estimate.tolist()


@quick
@given(st.lists(st.sampled_from([*"0179af:.:", "::", "ffff", "255", "1.2.3.4"]), max_size=16))
def test_an_address_is_read_as_the_standard_library_reads_it(pieces):
    text = "".join(pieces)
    try:
        address = ip_address(text)
    except ValueError:
        with pytest.raises(ValueError, match="is not an IPv4"):
            ADDRESS.value(text.encode())
    else:
        expected = getattr(address, "ipv4_mapped", None) or address
        assert ADDRESS.value(text.encode()) == str(expected).encode()


@quick
@given(st.lists(st.sampled_from([0, 0, 1, 0xABC, 0xFFFE]), min_size=8, max_size=8))
def test_an_ipv6_address_has_its_shortest_spelling(groups):
    text = ":".join(f"{group:04X}" for group in groups)
    assert ADDRESS.value(text.encode()) == str(IPv6Address(text)).encode()


@quick
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(-(10**19), 10**19))
def test_a_number_keeps_its_value_and_its_order(first, second):
    numbers = Decimal(repr(first)), Decimal(second)
    spelled = [NUMBER.value(str(number).encode()) for number in numbers]
    assert tuple(Decimal(text.decode()) for text in spelled) == numbers
    assert (NUMBER.key(spelled[0]) < NUMBER.key(spelled[1])) == (numbers[0] < numbers[1])


@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        (ADDRESS, ["192.0.2.7", "::ffff:192.0.2.7", "::FFFF:c000:207", " 192.0.2.7/32"]),
        (ADDRESS, ["10.1.0.0/20", "10.1.2.3/20", "10.1.0.0..10.1.15.255", "::ffff:10.1.0.0/116"]),
        (PATH, ["/a_b", "/a%5fb", "/a_b?x=1", "/%61_b#top", "https://host:8/a_b"]),
        (PATH, ["/a%2Fb", "/a%2fb"]),
        (PATH, ["/größe", "/gr%C3%B6%c3%9fe"]),
        (NUMBER, ["404", "404.0", "4.04e2", "+0404", "404..404"]),
        (NUMBER, ["0", "-0.0", "0e9"]),
    ],
)
def test_one_value_has_one_spelling(kind, spellings):
    assert {kind.normalise(text.encode()).decode() for text in spellings} == {spellings[0]}


@pytest.mark.parametrize(
    ("kind", "query"),
    [
        *(("address", q) for q in ["10.0.0.0/33", "10.0.0.9..10.0.0.1", "1.1.1.1..::1", "host"]),
        *(("path", q) for q in ["api", "/api*", "/*/users"]),
        *(("number", q) for q in ["nan", "5..1", "1..2..3", "1...2", "0x10", ""]),
    ],
)
def test_a_malformed_query_says_what_to_ask(kind, query):
    with pytest.raises(ValueError, match="ask for"):
        RangeSketch(kind, "4KiB").estimate([query])


def test_a_batch_with_a_value_of_the_wrong_kind_changes_nothing():
    sketch = counted("address", ["10.0.0.1"])
    before = sketch.to_bytes()
    with pytest.raises(ValueError, match=r"tokens\[1\]: 'localhost'"):
        sketch.update(["10.0.0.2", "localhost"])
    assert sketch.to_bytes() == before


def test_status_codes_are_exact():
    sketch = counted("number", [200, 204, 403, 404, 503], [10**9, 7, 11, 130, 2])
    found = sketch.estimate(["403", "404", "200..299", "400..", "..403.5", "300..399"])
    exact = [11, 130, 10**9 + 7, 143, 10**9 + 18, 0]
    assert [found.lower.tolist(), found.estimate.tolist(), found.upper.tolist()] == [exact] * 3
    assert sketch.total == 10**9 + 150


def test_prefixes_of_paths():
    paths = {"/api/v1/a": 5, "/api/v2/a": 3, "/api/v2/b?q": 4, "/apiary": 2, "/api": 1, "/": 9}
    sketch = counted("path", list(paths), list(paths.values()))
    assert estimates(sketch, "/api/*", "/api/v2/*", "/api/v2/b", "/*", "/a/*") == [13, 7, 4, 24, 0]
    assert sketch.prefixes(2, 1).tokens == [b"/api/*", b"/"]
    assert sketch.prefixes(9, 2, "/api/*") == ([b"/api/v2/*", b"/api/v1/*", b"/api"], True)
    assert sketch.prefixes(9, None, "/api/v2/*") == ([b"/api/v2/b", b"/api/v2/a"], True)


@pytest.fixture(scope="module")
def clients():
    """200,000 visits of addresses that cluster in subnets, and their sketch from four shards."""
    rng, pool = np.random.default_rng(0), np.arange(11, 41)
    for size in (300, 4000, 40_000):
        pool = rng.choice(pool, size) << 8 | rng.integers(256, size=size)
    shares = 1 / np.arange(1, len(pool) + 1)
    visits = rng.choice(pool, 200_000, p=shares / shares.sum())
    texts, sketch = {n: str(IPv4Address(n)) for n in pool.tolist()}, RangeSketch("address", "32KiB")
    for part in np.split(visits, 4):
        sketch.merge(pickle.loads(pickle.dumps(counted("address", list(map(texts.get, part))))))
    return np.sort(visits), sketch


def test_crowded_ranges_are_close_and_covered(clients):
    (visits, sketch), rng = clients, np.random.default_rng(1)
    members, hosts = rng.choice(np.unique(visits), (3, 150)), 2 ** rng.choice([8, 12, 16], 150) - 1
    for lows, highs in [(members[0] & ~hosts, members[0] | hosts), np.sort(members[1:], axis=0)]:
        exact = np.searchsorted(visits, highs, "right") - np.searchsorted(visits, lows)
        ends = zip(lows.tolist(), highs.tolist(), strict=True)
        found = sketch.estimate([f"{IPv4Address(a)}..{IPv4Address(b)}" for a, b in ends])
        assert np.abs(found.estimate - exact).mean() < len(visits) / 10_000
        assert ((found.lower <= exact) & (exact <= found.upper)).mean() >= 0.93
    assert sketch.nbytes < 1.1 * 2**15


def test_the_top_subnets_are_the_true_ones(clients):
    visits, sketch = clients

    def heaviest(values, length):
        found = Counter((values >> 32 - length << 32 - length).tolist()).most_common(5)
        return [str(ip_network((n, length))).removesuffix("/32").encode() for n, _ in found]

    assert sketch.prefixes(5, 20).tokens == heaviest(visits, 20)
    (first,) = sketch.prefixes(1, 8).tokens
    inside = visits[visits >> 24 == int(first.split(b".")[0])]
    assert sketch.prefixes(5, 24, first).tokens == heaviest(inside, 24)
    assert sketch.prefixes(5, None, first).tokens == heaviest(inside, 32)
    assert sketch.prefixes(1, "auto", first).tokens == heaviest(inside, 32)[:1]


def test_a_flood_of_quiet_addresses_is_listed_as_its_subnet(clients):
    sketch = clients[1].copy()
    sketch.update([f"203.0.113.{n}" for n in range(250)] * 40)
    sketch.update([f"2001:db8:7::{n:x}" for n in range(3000)] * 5)
    assert b"203.0.113.0/24" in sketch.prefixes(5, "auto").tokens
    assert {b"203.0.113.0/24", b"2001:db8:7::/48"} <= set(sketch.prefixes(5, [24, 48]).tokens)


def test_quantiles_are_close_and_covered():
    values = np.minimum(np.random.default_rng(0).lognormal(4, 1.5, 100_000), 1000).round(3) - 20
    shares = np.linspace(0.01, 1, 34)
    found = np.array(counted("number", values.tolist()).quantiles(shares.tolist()))
    exact = np.quantile(values, shares, method="inverted_cdf")
    assert np.abs((values <= found[:-2, :1]).mean(axis=1) - shares[:-2]).max() < 0.001
    assert ((found[:, 1] <= exact) & (exact <= found[:, 2])).mean() >= 0.93
    assert found[-1, 0] == 980


def test_sketches_of_other_kinds_do_not_mix():
    for other in (RangeSketch("path", "32KiB"), Sketch(memory="32KiB")):
        with pytest.raises(ValueError, match="cannot merge"):
            RangeSketch("number", "32KiB").merge(other)
    data = counted("number", [1]).to_bytes()
    with pytest.raises(ValueError, match="holds a RangeSketch"):
        Sketch.from_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        RangeSketch.from_bytes(data[:-1])
    assert estimates(load_sketch(data), "..1") == [1]


def test_groups_answer_for_ranges_after_a_round_trip():
    groups = RangeGroups(RangeSketch("address", "8KiB"))
    groups.update(["10.0.0.1", "10.0.1.1", "10.0.0.2"], ["a", "b"], [2, 1], counts=[5, 6, 7])
    groups.merge(load_groups(groups.to_bytes()))
    assert estimates(groups.group("a"), "10.0.0.0/24", "10.0.0.0/8", "::/0") == [10, 22, 0]
