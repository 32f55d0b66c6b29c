"""Leaves out the tokens on a list."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators.compiled.arrays import Hashes
from estimators.compiled.checked import jit
from estimators.compiled.table import HashTable, Slots, probe
from estimators.sketch.tokens import Tokens


class StopWords:
    """Tokens in their stored form. They are told by their 64-bit hash, as a sketch tells them."""

    def __init__(self, tokens: Iterable[bytes]) -> None:
        self.tokens = frozenset(tokens)
        keys = np.unique(Tokens.of(self.tokens).hashes(0))
        self._table = HashTable(len(keys))
        self._table.fill(keys, np.zeros(len(keys), np.int64))

    def spares(self, tokens: Tokens) -> Any:
        """A mask of those that are not on the list."""
        keep = np.empty(len(tokens), np.bool_)
        _absent(self._table.slots, self._table.keys, tokens.hashes(0), keep)
        return keep


@jit
def _absent(slots: Slots, keys: Hashes, hashes: Hashes, absent: Any) -> None:
    for i in range(len(hashes)):
        absent[i] = slots[probe(slots, keys, hashes[i])] == 0
