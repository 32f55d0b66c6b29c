import numpy as np
import pytest

from benchmarks import accuracy_per_byte as per_byte
from benchmarks.accuracy_peers import PEERS
from benchmarks.accuracy_streams import Sequence


def case(ours, peers):
    methods = [per_byte.MEMORY, per_byte.MERGED, *per_byte.ON_COUNTERS]
    errors = {method: np.array(ours) for method in methods}
    errors |= {peer: np.array(pair) for peer, pair in zip(PEERS, peers, strict=True)}
    return per_byte.Case("books", 8, errors, {method: np.array([0.99, 0.97]) for method in methods})


def test_each_kind_of_query_has_its_own_best_peer_and_losses_are_listed():
    lost = case([1.98, 0.98], [(0.98, 9), *[(5, 9)] * 4, (5, 3.98)])
    won = case([0.98, 0.98], [(7.98, 0.98)] * 6)
    assert "| **`memory`** | 0.50 | 0.50 | 97.0% |" in per_byte.summary([lost, won])
    assert per_byte.losses([lost, won]).splitlines()[2:] == [
        "| books | 8 | stream | 1.98 | 1.98 | 0.980 SALSA |"
    ]


@pytest.mark.slow
def test_a_stream_that_fits_is_measured_as_exact_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(per_byte, "SEEDS", 1)
    cases = list(per_byte.measure(Sequence.of("web07", list("abracadabra") * 100)))
    assert [c.errors[per_byte.MERGED].tolist() for c in cases] == [[0, 0]] * 3
    per_byte.draw(cases, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
