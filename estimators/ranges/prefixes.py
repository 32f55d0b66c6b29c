"""Lists of the heaviest subnets, and of the heaviest prefixes of paths."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.ranges import addresses, paths
from estimators.ranges.count import Count
from estimators.ranges.kind import OrderedKind, Role, ValueKind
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


def top_prefixes(tree: Tree, k: int, prefix: Prefix | None, within: bytes | None = None) -> Ranking:
    """At most `k` prefixes in their spelling, by falling estimate. With None, single values.

    `within` is a range in its spelling, in which all of them lie. Raises ValueError.
    """
    if prefix is not None:
        check_prefix(tree.kind.name, prefix)
    if within is not None:
        check_within(tree.kind, within, prefix)
    whole = tree.total if within is None else tree.counts([within])[0]
    if isinstance(prefix, str):
        is_address = tree.kind.name == "address"
        found, unseen = _all_subnets(tree, k, within) if is_address else _all_stems(tree, within)
        chosen = sorted(
            _densest(found, k, whole.mean, _bits(tree.kind, within)), key=lambda c: -c.tally
        )
        is_sure = not unseen or (len(chosen) == k and chosen[-1].tally >= unseen)
        return Ranking([candidate.token for candidate in chosen], is_sure)
    counts, rival = _prefix_counts(tree, k, prefix, within)
    ranked = sorted(counts, key=lambda token: (-counts[token].mean, token))
    listed = [token for token in ranked[:k] if counts[token].mean >= 0.5]
    rival = min(rival, whole.most - sum(count.least for count in counts.values()))
    rival = max([rival, *(counts[token].most for token in ranked[len(listed) :])])
    weakest = min(counts[token].least for token in listed) if len(listed) == k else 0
    return Ranking(listed, weakest >= rival)


def prefixes_over(tree: Tree, prefix: Prefix, above: float) -> tuple[list[bytes], int]:
    """The heaviest prefixes of those estimated over `above`, and the most that another can have.

    For "auto" they are those of a list of 100, and nothing is promised of the others.
    """
    if isinstance(prefix, str):
        return top_prefixes(tree, 100, prefix).tokens, 0
    counts, rival = _prefix_counts(tree, 2000, prefix, None, above)
    return [token for token, count in counts.items() if count.most > above], rival


def check_within(kind: ValueKind, within: bytes, prefix: Prefix | None) -> None:
    """Raises ValueError if no prefix of that length can lie within the range."""
    shown = within.decode(errors="replace")
    if not kind.is_range(within):
        raise ValueError(f"within must be a range, and {shown!r} is one value")
    if prefix is not None and not isinstance(prefix, str):
        if isinstance(kind, OrderedKind):
            least = _bits(kind, within)
            length = _lengths(prefix)[addresses.bits_of(kind.keys(within)[0])]
        else:
            least, length = within.count(b"/") - 1, _lengths(prefix)[32]
        if length < least:
            raise ValueError(f"within {shown}, the prefix must be at least {least}, not {length}")


def _bits(kind: ValueKind, within: bytes | None) -> int:
    """A range is about 2**-bits of all possible values."""
    if within is None:
        return 0
    if isinstance(kind, OrderedKind):
        return _length(*kind.keys(within))
    return _BITS_OF_A_SEGMENT * (within.count(b"/") - 1)


def _lengths(prefix: int | Sequence[int]) -> dict[int, int]:
    """By the bits of an address."""
    v4, v6 = prefix if isinstance(prefix, Sequence) else (prefix, prefix)
    return {32: v4, 128: v6}


def _keys(tree: Tree, within: bytes | None) -> tuple[int, int]:
    assert isinstance(tree.kind, OrderedKind)
    return tree.kind.root[:2] if within is None else tree.kind.keys(within)


def _prefix_counts(
    tree: Tree, k: int, prefix: int | Sequence[int] | None, within: bytes | None,
    above: float = 0.5,
) -> tuple[dict[bytes, Count], int]:  # fmt: skip
    """Prefixes of one length, among which are the `k` heaviest of those estimated over `above`.

    Also returns the most that any other can have.
    """
    if tree.kind.name == "address":
        return _subnets(tree, k, _lengths(prefix or 128), _keys(tree, within), above)
    if prefix is None:
        found = {text for part in tree.parts for text in part.values.candidates()}
        found = {text for text in found if within is None or tree.kind.holds(within, text)}
        rival = sum(part.values.top_floor for part in tree.parts)
    else:
        texts, rival = _known_paths(tree, within)
        found = {paths.prefix_of(text, _lengths(prefix)[32]) for text, _ in texts}
        found -= {text for text, is_node in texts if is_node} - {t for t, node in texts if not node}
    return dict(zip(sorted(found), tree.path_counts(sorted(found)), strict=True)), rival


def _subnets(
    tree: Tree, k: int, lengths: dict[int, int], within: tuple[int, int], above: float
) -> tuple[dict[bytes, Count], int]:
    """Split the heaviest nodes first, until none is heavier than the k-th subnet found."""
    found: dict[tuple[int, int], Count] = {}
    waiting = [(-tree.total.mean, tree.root, tree.total.most)]
    heaviest: list[float] = []
    (first, last), rival = within, 0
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
                is_part = parent.role is Role.BRANCH or child.role is Role.VALUE
                if child.high < first or last < child.low:
                    continue
                if child.high <= high and is_part:
                    if first <= low and high <= last:
                        part = Count(int(split.least[i]), most, mean, 0.0)
                        found[low, high] = found.get((low, high), Count(0, 0, 0.0, 0.0)).plus(part)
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


def _all_subnets(tree: Tree, k: int, within: bytes | None) -> tuple[list[_Candidate], float]:
    """The heaviest subnets of every length, and the estimate of the next."""
    tallies: dict[tuple[int, int], float] = {}
    waiting, (first, last) = [(-tree.total.mean, tree.root)], _keys(tree, within)
    for _ in range(min(32 + k, MOST_SPLITS // _AT_ONCE)):
        batch = [heapq.heappop(waiting)[1] for _ in range(min(_AT_ONCE, len(waiting)))]
        for (parent, *_), split in zip(batch, tree.splits(batch), strict=True):
            for i in np.flatnonzero(split.mean >= 0.5).tolist():
                child, mean = split.children[i], float(split.mean[i])
                if child.high < first or last < child.low:
                    continue
                if child.role is Role.GAP or not parent.token:
                    lengths = range(0)
                else:  # with those between two levels
                    lengths = range(_length(*parent[:2]) + 1, _length(*child[:2]) + 1)
                for length in lengths[:: -1 if len(lengths) <= 8 else -4]:
                    keys = addresses.subnet(child.low, length)
                    if first <= keys[0] and keys[1] <= last:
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


def _known_paths(tree: Tree, within: bytes | None) -> tuple[set[tuple[bytes, bool]], int]:
    """The paths and nodes that have their text, and the most that another prefix can have."""
    sides = [(part.values, False) for part in tree.parts] + [(p.nodes, True) for p in tree.parts]
    texts = {(text, is_node) for side, is_node in sides for text in side.candidates() if text}
    if within is not None:
        texts = {known for known in texts if tree.kind.holds(within, known[0])}
    return texts, sum(side.top_floor for side, _ in sides)


def _all_stems(tree: Tree, within: bytes | None) -> tuple[list[_Candidate], float]:
    texts, rival = _known_paths(tree, within)
    tokens = sorted({text + b"/*" * is_node for text, is_node in texts})
    candidates = []
    for token, count in zip(tokens, tree.path_counts(tokens), strict=True):
        start, last = tree.kind.keys(token)
        bits, stop = _BITS_OF_A_SEGMENT * (start.count(b"\1") + (start == last)), last + b"\0"
        candidates.append(_Candidate(token, count.mean, start, stop, bits))
    return candidates, rival


def _densest(candidates: list[_Candidate], k: int, total: float, base: int) -> list[_Candidate]:
    """The prefixes that best explain the counts, if values spread evenly within each.

    Each step takes the one that raises the likelihood most. A count belongs to the narrowest chosen
    prefix that holds it. So an evenly flooding subnet is listed whole, a busy address is listed by
    itself, and neither brings the subnets above it into the list. `total` is that of the range
    which holds all the candidates, and `base` is its bits.
    """
    if not candidates:
        return []
    edges = sorted({edge for c in candidates for edge in (c.start, c.stop)})
    places = {edge: place for place, edge in enumerate(edges)}
    starts = np.array([places[c.start] for c in candidates])
    stops = np.array([places[c.stop] for c in candidates])
    own = np.array([c.tally for c in candidates])
    bits = np.array([c.bits for c in candidates], np.int64)
    # Of the narrowest chosen prefix around each candidate: its place in `chosen` plus 1, or 0.
    outer, outer_own, outer_bits = np.zeros(len(own), np.int64), [total], [base]
    chosen: list[_Candidate] = []
    while len(chosen) < k:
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
