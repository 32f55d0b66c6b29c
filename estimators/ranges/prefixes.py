"""Lists of the heaviest subnets, and of the heaviest prefixes of paths."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.ranges import addresses, paths
from estimators.ranges.count import Count
from estimators.ranges.kind import Role
from estimators.ranges.tree import MOST_SPLITS, Estimated, Tree
from estimators.sketch.checks import whole_number
from estimators.sketch.fitted import Ranking

Prefix = int | Sequence[int] | str
"""A length in bits or segments; a length for IPv4 and one for IPv6; or "auto", for any."""

_AT_ONCE = 32
_BITS_OF_A_SEGMENT = 4
"""For "auto", a path's prefix is taken to be a sixteenth of the one above it."""


class _Candidate(NamedTuple):
    """A prefix, and the places from `start` up to `stop` that it takes in some order of values."""

    token: bytes
    tally: float
    start: int | bytes
    stop: int | bytes
    bits: int
    """It is 2**-bits of all possible values."""


def check_prefix(kind: str, prefix: Prefix) -> None:
    """Raises ValueError or TypeError unless values of the kind have such prefixes."""
    if kind not in ("address", "path"):
        raise ValueError(f"only addresses and paths have prefixes, and these are of kind {kind!r}")
    if kind == "address" and isinstance(prefix, list | tuple) and len(prefix) == 2:
        whole_number("the prefix of IPv4", prefix[0], 1, 32)
        whole_number("the prefix of IPv6", prefix[1], 1, 128)
    elif prefix != "auto":
        whole_number("prefix", prefix, 1, 128 if kind == "address" else paths.MAX_SEGMENTS)


def top_prefixes(tree: Tree, k: int, prefix: Prefix) -> Ranking:
    """At most `k` prefixes in their spelling, by falling estimate."""
    check_prefix(tree.kind.name, prefix)
    is_address = tree.kind.name == "address"
    if isinstance(prefix, str):
        candidates, rival = _all_subnets(tree, k) if is_address else _all_stems(tree)
        chosen = sorted(_densest(candidates, k, tree.total.mean), key=lambda c: -c.tally)
        is_sure = not rival or (len(chosen) == k and chosen[-1].tally >= rival)
        return Ranking([candidate.token for candidate in chosen], is_sure)
    counts, rival = _prefix_counts(tree, k, prefix)
    ranked = sorted(counts, key=lambda token: (-counts[token].mean, token))
    listed = [token for token in ranked[:k] if counts[token].mean >= 0.5]
    rival = max([rival, *(counts[token].most for token in ranked[len(listed) :])])
    weakest = min(counts[token].least for token in listed) if len(listed) == k else 0
    return Ranking(listed, weakest >= rival)


def prefixes_over(tree: Tree, prefix: Prefix, above: float) -> tuple[list[bytes], int]:
    """The heaviest prefixes of those estimated over `above`, and the most that another can have.

    For "auto" they are those of a list of 100, and nothing is promised of the others.
    """
    if isinstance(prefix, str):
        return top_prefixes(tree, 100, prefix).tokens, 0
    counts, rival = _prefix_counts(tree, 2000, prefix, above)
    return [token for token, count in counts.items() if count.most > above], rival


def _prefix_counts(
    tree: Tree, k: int, prefix: int | Sequence[int], above: float = 0.5
) -> tuple[dict[bytes, Count], int]:
    """Prefixes of one length, among which are the `k` heaviest of those estimated over `above`.

    Also returns the most that any other can have.
    """
    lengths = list(prefix) if isinstance(prefix, Sequence) else [prefix, prefix]
    if tree.kind.name == "address":
        return _subnets(tree, k, {32: lengths[0], 128: lengths[1]}, above)
    texts, rival = _known_paths(tree)
    found = {paths.prefix_of(text, lengths[0]) for text, _ in texts}
    found -= {text for text, is_node in texts if is_node} - {t for t, node in texts if not node}
    return dict(zip(sorted(found), tree.path_counts(sorted(found)), strict=True)), rival


def _subnets(
    tree: Tree, k: int, lengths: dict[int, int], above: float
) -> tuple[dict[bytes, Count], int]:
    """Split the heaviest nodes first, until none is heavier than the k-th subnet found."""
    found: dict[tuple[int, int], Count] = {}
    waiting = [(-tree.total.mean, tree.root, tree.total.most)]
    heaviest: list[float] = []
    rival = 0
    for _ in range(MOST_SPLITS // _AT_ONCE + 32):
        least = max(heaviest[0] if len(heaviest) >= k else 0, above)
        batch: list[Estimated] = []
        while waiting and -waiting[0][0] >= least and len(batch) < _AT_ONCE:
            batch.append(heapq.heappop(waiting)[1])
        if not batch:
            break
        for (parent, *_), split in zip(batch, tree.splits(batch), strict=True):
            own = set()
            for i in np.flatnonzero(split.most).tolist():
                child, mean, most = split.children[i], float(split.mean[i]), int(split.most[i])
                low, high = addresses.subnet(child.low, lengths[addresses.bits_of(child.low)])
                if child.high <= high and (parent.role is Role.BRANCH or child.role is Role.VALUE):
                    part, was = int(split.least[i]), found.get((low, high), Count(0, 0, 0.0, 0.0))
                    found[low, high] = Count(was.least + part, was.most + most, was.mean + mean, 0)
                    own.add((low, high))
                elif child.role is Role.GAP or mean < least:
                    rival = max(rival, most)
                else:
                    heapq.heappush(waiting, (-mean, split.child(i), most))
            for keys in own:
                heapq.heappush(heaviest, found[keys].mean)
                if len(heaviest) > k:
                    heapq.heappop(heaviest)
    ranked = sorted(found, key=lambda keys: (-found[keys].mean, keys))
    rival = max([rival, *(most for *_, most in waiting), *(found[x].most for x in ranked[k:])])
    return {addresses.spell(*keys): found[keys] for keys in ranked[:k]}, rival


def _all_subnets(tree: Tree, k: int) -> tuple[list[_Candidate], float]:
    """The heaviest subnets of every length, and the estimate of the next."""
    tallies: dict[tuple[int, int], float] = {}
    waiting = [(-tree.total.mean, tree.root)]
    for _ in range(min(32 + k, MOST_SPLITS // _AT_ONCE)):
        batch = [heapq.heappop(waiting)[1] for _ in range(min(_AT_ONCE, len(waiting)))]
        for (parent, *_), split in zip(batch, tree.splits(batch), strict=True):
            for i in np.flatnonzero(split.mean >= 0.5).tolist():
                child, mean = split.children[i], float(split.mean[i])
                if child.role is Role.GAP or not parent.token:
                    lengths = range(0)
                else:  # with those between two levels
                    lengths = range(_length(*parent[:2]) + 1, _length(*child[:2]) + 1)
                for length in lengths[:: -1 if len(lengths) <= 8 else -4]:
                    keys = addresses.subnet(child.low, length)
                    tallies[keys] = tallies.get(keys, 0) + mean
                if child.role in (Role.BRANCH, Role.BOTTOM):
                    heapq.heappush(waiting, (-mean, split.child(i)))
    ranked = sorted(tallies, key=lambda keys: (-tallies[keys], keys[0] - keys[1]))
    kept, rest = ranked[: 4000 + 16 * k], ranked[4000 + 16 * k :]
    rival = max([0.0, *(-minus for minus, _ in waiting), *(tallies[keys] for keys in rest[:1])])
    return [
        _Candidate(b"", tallies[low, high], low, high + 1, _length(low, high)) for low, high in kept
    ], rival


def _length(low: int, high: int) -> int:
    return addresses.bits_of(low) - (high - low).bit_length()


def _known_paths(tree: Tree) -> tuple[set[tuple[bytes, bool]], int]:
    """The paths and nodes that have their text, and the most that another prefix can have."""
    sides = [(part.values, False) for part in tree.parts] + [(p.nodes, True) for p in tree.parts]
    texts = {(text, is_node) for side, is_node in sides for text in side.candidates() if text}
    return texts, sum(side.top_floor for side, _ in sides)


def _all_stems(tree: Tree) -> tuple[list[_Candidate], float]:
    texts, rival = _known_paths(tree)
    tokens = sorted({text + b"/*" * is_node for text, is_node in texts})
    candidates = []
    for token, count in zip(tokens, tree.path_counts(tokens), strict=True):
        is_prefix = token.endswith(b"/*")
        # With the slash as the least byte, a prefix's paths stand together in the order.
        start = token.removesuffix(b"/*").replace(b"/", b"\1")
        bits = _BITS_OF_A_SEGMENT * (start.count(b"\1") + (not is_prefix))
        stop = start + (b"\2" if is_prefix else b"\0")
        candidates.append(_Candidate(token, count.mean, start, stop, bits))
    return candidates, rival


def _densest(candidates: list[_Candidate], k: int, total: float) -> list[_Candidate]:
    """The prefixes that best explain the counts, if values spread evenly within each.

    Each step takes the one that raises the likelihood most. A count belongs to the narrowest chosen
    prefix that holds it. So an evenly flooding subnet is listed whole, a busy address is listed by
    itself, and neither brings the subnets above it into the list.
    """
    edges = sorted({edge for c in candidates for edge in (c.start, c.stop)})
    places = {edge: place for place, edge in enumerate(edges)}
    starts = np.array([places[c.start] for c in candidates])
    stops = np.array([places[c.stop] for c in candidates])
    own = np.array([c.tally for c in candidates])
    bits = np.array([c.bits for c in candidates], np.int64)
    # Of the narrowest chosen prefix around each candidate: its place in `chosen` plus 1, or 0.
    outer, outer_own, outer_bits = np.zeros(len(own), np.int64), [total], [0]
    chosen: list[_Candidate] = []
    while len(chosen) < k and len(own):
        around, gap = np.array(outer_own)[outer], bits - np.array(outer_bits)[outer]
        share = np.clip(own / np.maximum(around, 1e-9), 1e-300, 1)
        size = 0.5 ** np.maximum(gap, 1)
        rest = np.maximum(1 - share, 1e-300)
        gains = around * (share * np.log(share / size) + rest * np.log(rest / (1 - size)))
        gains *= (share > size) & (gap > 0) & (own >= 0.5)
        if gains[best := int(gains.argmax())] <= math.log(2):
            break
        taken, beside = float(own[best]), outer == outer[best]
        inside = beside & (starts >= starts[best]) & (stops <= stops[best]) & (bits >= bits[best])
        own[beside & (starts <= starts[best]) & (stops >= stops[best])] -= taken
        outer_own[outer[best]] -= taken
        outer[inside] = len(outer_own)
        outer_own.append(taken)
        outer_bits.append(int(bits[best]))
        chosen.append(candidates[best])
    return [c._replace(token=c.token or _spelled(c)) for c in chosen]


def _spelled(subnet: _Candidate) -> bytes:
    return addresses.spell(int(subnet.start), int(subnet.stop) - 1)
