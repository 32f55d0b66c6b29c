"""Shortens long tokens so that they can still be told apart."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from rich.cells import cell_len


def shorten(texts: Sequence[str], room: int, gap: str = "…") -> list[str]:
    """Each text in `room` cells: its two ends, and each place where it parts from another.

    A text that needs more room to be told from the others gets it.

    >>> shorten([f"/api/v2/organizations/{n}/projects/settings" for n in (17, 23)], 24)
    ['/api/v…ns/17/pro…ttings', '/api/v…ns/23/pro…ttings']
    """
    ordered = sorted(set(texts))
    shared = [_parting(*pair) for pair in pairwise(ordered)]
    short = {}
    for index, text in enumerate(ordered):
        if cell_len(text) > room:
            # In sorted order, two texts share the least of what the neighbours between them share.
            partings = {*accumulate(shared[index:], min), *accumulate(shared[:index][::-1], min)}
            short[text] = _fitted(text, sorted(partings), room, gap)
    return [short.get(text, text) for text in texts]


def _parting(first: str, second: str) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(first), len(second)))


def _fitted(text: str, places: list[int], room: int, gap: str) -> str:
    low, high = 1, room
    while low < high:
        reach = (low + high + 1) // 2
        fits = cell_len(_around(text, places, reach, gap)) <= room
        low, high = (reach, high) if fits else (low, reach - 1)
    return _around(text, places, low, gap)


def _around(text: str, places: Iterable[int], reach: int, gap: str) -> str:
    spans = [(place - reach // 2, place + reach) for place in places]
    kept, done = text[:reach], reach
    for start, stop in sorted([*spans, (len(text) - reach, len(text))]):
        kept += gap + text[start:stop] if start - done > len(gap) else text[done:stop]
        done = max(done, stop)
    return kept
