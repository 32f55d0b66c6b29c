"""A batch of tokens in the form that the compiled loops read."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.jit import jit
from estimators.compiled.machine import PADDING, copy_padded
from estimators.compiled.packing import pack, unpack
from estimators.sketch.checks import exact_sum
from estimators.sketch.hashing import hash_tokens

Token = str | bytes | int
"""A whole number stands for its decimal digits."""

_ONCE = np.ones(1, np.int64)


class Tokens:
    """Token i is `data[starts[i] : stops[i] - 1]`: one separator byte follows each.

    Tokens may overlap, as n-grams do. `data` ends in PADDING spare bytes. `weights` are positive,
    and a single one stands for all.
    """

    def __init__(
        self, data: Bytes, starts: Integers, stops: Integers, weights: Integers = _ONCE
    ) -> None:
        self.data, self.starts, self.stops, self.weights = read_only(data), starts, stops, weights
        self._hashed: tuple[int, Hashes] | None = None

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What else has been worked out from this batch, for the next sketch that counts it."""
        return {}

    @classmethod
    def of(cls, tokens: "Iterable[Token] | Tokens") -> "Tokens":
        """Pack strings, as UTF-8, bytes, and whole numbers, as their digits."""
        if isinstance(tokens, Tokens):
            return tokens
        items = tokens if type(tokens) is list else as_list(tokens)
        packed = pack(items) or pack([_encoded(i, token) for i, token in enumerate(items)])
        assert packed is not None
        data, edges = packed
        return cls(data, edges[:-1], edges[1:])

    @classmethod
    def joined(cls, batches: Sequence["Tokens"]) -> "Tokens":
        """Some batches as one, without their weights."""
        if len(batches) == 1:
            return cls(batches[0].data, batches[0].starts, batches[0].stops)
        offsets = accumulate((len(batch.data) for batch in batches), initial=0)
        moved = [(b.starts + at, b.stops + at) for b, at in zip(batches, offsets, strict=False)]
        starts, stops = map(np.concatenate, zip(*moved, strict=True))
        return cls(np.concatenate([batch.data for batch in batches]), starts, stops)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def total(self) -> int:
        if len(self.weights) == 1:
            return len(self) * int(self.weights[0])
        return exact_sum(self.weights)

    def hashes(self, seed: int) -> Hashes:
        """Kept, since one batch goes to a shard's total and to its panes."""
        if self._hashed is None or self._hashed[0] != seed:
            hashes = np.empty(len(self), u64)
            hash_tokens(self.data, self.starts, self.stops, u64(seed), hashes)
            self._hashed = seed, hashes
        return self._hashed[1]

    def take(self, chosen: Any) -> "Tokens":
        """The tokens that a mask, a slice or an array of indices picks."""
        weights = self.weights if len(self.weights) == 1 else self.weights[chosen]
        taken = Tokens(self.data, self.starts[chosen], self.stops[chosen], weights)
        if self._hashed is not None:
            taken._hashed = self._hashed[0], self._hashed[1][chosen]
        return taken

    def weighted(self, weights: Integers) -> "Tokens":
        """With a weight for each token. Those of weight 0 are left out: they were never seen."""
        tokens = Tokens(self.data, self.starts, self.stops, weights)
        return tokens if weights.all() else tokens.take(weights > 0)

    def packed(self) -> tuple[Bytes, Integers]:
        """A copy of the tokens end to end, and the edges between them."""
        edges = np.zeros(len(self) + 1, np.int64)
        np.cumsum(self.stops - self.starts, out=edges[1:])
        data = np.zeros(edges[-1] + PADDING, np.uint8)
        _gather(self.data, self.starts, self.stops, data)
        return data, edges

    def compacted(self) -> "Tokens":
        """The same tokens without their weights, in a buffer that holds nothing else."""
        data, edges = self.packed()
        return Tokens(data, edges[:-1], edges[1:])

    def tolist(self) -> list[bytes]:
        return unpack(self.data, self.starts, self.stops)


def read_only(data: Bytes) -> Bytes:
    """numba compiles a loop once for writable arrays and again for the others; we use one."""
    if not data.flags.writeable:
        return data
    view = data.view()
    view.flags.writeable = False
    return view


def as_list(tokens: Iterable[Token]) -> list[Any]:
    if isinstance(tokens, str | bytes | bytearray):
        shown = reprlib.repr(tokens)
        raise TypeError(f"tokens must be a list, not the bare string {shown}; pass [{shown}]")
    if isinstance(tokens, Mapping):
        raise TypeError("tokens must be a list, not a mapping; pass its keys, and counts=values")
    if not isinstance(tokens, Iterable):
        raise TypeError(f"tokens must be a list of str or bytes, not {reprlib.repr(tokens)}")
    if hasattr(tokens, "columns") and getattr(tokens, "ndim", 2) == 2:
        names = getattr(tokens, "column_names", tokens.columns)  # Arrow's columns are the data
        first = next(iter(names), "name")
        raise TypeError(
            f"tokens must be one column, not a whole {type(tokens).__name__} with the columns "
            f"{reprlib.repr(list(names))}; pass one of them, as in table[{first!r}]"
        )
    if isinstance(tokens, np.ndarray) and tokens.ndim == 1 and tokens.dtype.kind in "iu":
        return list(map(str, tokens.tolist()))
    return tokens if isinstance(tokens, list) else list(tokens)


def _encoded(index: int, token: object) -> bytes:
    if isinstance(token, bytes | bytearray):
        return bytes(token)
    if isinstance(token, int | np.integer) and not isinstance(token, bool):
        return b"%d" % int(token)
    if not isinstance(token, str):
        raise TypeError(
            f"tokens[{index}] must be str or bytes, not {reprlib.repr(token)}; "
            "of other values, only whole numbers (int) are taken, as their digits"
        )
    try:
        return token.encode()
    except UnicodeEncodeError:
        raise ValueError(
            f"tokens[{index}] is {reprlib.repr(token)}, whose lone surrogate has no UTF-8 form; "
            "pass it as bytes"
        ) from None


@jit
def _gather(data: Bytes, starts: Integers, stops: Integers, out: Bytes) -> None:
    at = 0
    for i in range(len(starts)):
        span = stops[i] - starts[i]
        copy_padded(data, starts[i], span, out, at)
        at += span
        out[u64(at - 1)] = 32  # a space, so that neighbours read as an n-gram
