"""The prior of what a held token was counted before it was held.

That depends on the order of the stream, on merges, and on the known count: a heavy token was
admitted early. So held tokens are put in strata by their known counts, and each stratum's prior
is an average over a family of distributions, weighted by how well they explain its counters.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.nggp.model import StepTables
from estimators.models.nggp.steps import Steps

_RATIO = 3.0
_LEAST, _MOST = 24, 512
"""A stratum's fewest tokens, and the most that are looked at."""

# The family: the chance of 0, the tail's power, and the median of the rest, in `_typical` counts.
_ZERO = np.array([0.02, 0.1, 0.3, 0.55, 0.9])
_POWERS = np.array([1.5, 5.0])
_SCALES = 2.0 ** np.arange(-7, 6)
# The belief in a scale, where the counters are too noisy to say: its centre, and spread in logs.
_CENTRE, _SPREAD = 0.4, 1.5
# A summary from version 1 of the bytes has forgotten just what its bounds allow, for heavy tokens.
_AT_BOUND, _AT_BOUND_BELIEF = np.array([0, 0.3, 0.7, 0.9]), np.array([0.94, 0.02, 0.02, 0.02])
# Tokens share counters, and no member is quite right, so evidence counts for this much of itself.
_TEMPER = 0.35
# This much of the belief stays whatever the counters say, for the token that is unlike the rest.
_SAFETY = 0.02


def stratum_of(known: Ints, edges: Ints) -> Ints:
    """0 for a token that is not held, and from 1 by rising known count."""
    return np.searchsorted(edges, known, side="right")


class HeldTokens(NamedTuple):
    """The `Evidence` that the priors are learned from. A table may hold a million tokens."""

    known: Ints
    most: Ints
    rows_at: Callable[[Ints], Ints]
    """Gives the counters of the tokens at some indices, as only a few are looked at."""


class Prior(NamedTuple):
    """A stratum's."""

    heights: Floats
    """On the steps of the prior of tokens that are not held."""
    at_bound: float
    """The chance that a token missed all that the summary of top tokens allows."""


class Missed:
    """The strata's priors, each learned when it is first asked for. Threads may share it."""

    def __init__(
        self, counters: Ints, tables: StepTables, held: HeldTokens, population: str
    ) -> None:
        self._tables, self._population, self._depth = tables, population, len(counters)
        unsure = np.flatnonzero((held.most > 0) & (held.known > 0))
        unsure = unsure[np.argsort(held.known[unsure], kind="stable")]
        known = held.known[unsure]
        self.edges = _strata(known) if len(known) else np.ones(1, np.int64)
        """Each stratum's least known count."""
        self._members: list[tuple[Ints, Ints, float]] = []
        self._priors: dict[int, Prior] = {}
        if not len(known):
            self._priors[1] = Prior(tables.prior.heights, 0.0)
            return
        for members in np.split(unsure, np.searchsorted(known, self.edges[1:])):
            chosen = members[:: -(-len(members) // _MOST)]
            median = held.known[members[[(len(members) - 1) // 2, len(members) // 2]]].mean()
            self._members.append((held.rows_at(chosen), held.most[chosen], float(median)))
        self._typical, self._most = _typical(counters), held.most.max()

    def prior(self, stratum: int) -> Prior:
        """Of a stratum from 1."""
        if stratum not in self._priors:
            self._priors[stratum] = self._learn(*self._members[stratum - 1])
        return self._priors[stratum]

    @cached_property
    def _shared(self) -> tuple[Floats, Floats, Floats]:
        """`_family` and `_bias`, which serve all strata."""
        tables, starts = self._tables, self._tables.prior.starts
        reached = int(np.searchsorted(starts, self._most, side="right"))
        bias = _bias(tables.sample, tables.noise, starts[: reached + 1]) ** self._depth
        return *_family(starts, self._typical), bias

    def _learn(self, rows: Ints, most: Ints, median: float) -> Prior:
        noise, prior = self._tables.noise, self._tables.prior
        (tails, belief, bias), starts = self._shared, prior.starts
        reached = int(np.searchsorted(starts, most.max(), side="right"))
        ratios, shares = _ratios(rows, most, noise, starts[: reached + 1])
        likelihood = _means(ratios * shares / bias[: shares.shape[1]], tails)
        bounded = most < rows.min(axis=1)  # by the summary, which says nothing of the prior
        score = (belief + _TEMPER * np.log(likelihood[~bounded] + 1e-9).sum(axis=0))[None]
        if bounded.any():
            within = likelihood[bounded] / _means(shares[bounded], tails)
            full = _ratio_at(rows[bounded], most[bounded], noise)
            full /= bias[np.searchsorted(starts, most[bounded], side="right") - 1]
            mixed = [
                np.log((1 - chance) * within + (chance * full[:, None] + 1e-9)).sum(axis=0)
                for chance in _AT_BOUND
            ]
            score = score + np.log(_AT_BOUND_BELIEF)[:, None] + _TEMPER * np.array(mixed)
            # A merge may have set a bound from these very counters. Then most do not bind.
            score += _TEMPER * (~bounded).sum() * np.log1p(-_AT_BOUND)[:, None]
        weights = np.exp(score - score.max())
        weights /= weights.sum()
        members = (weights.sum(axis=0) + _SAFETY * np.exp(belief)).reshape(len(_ZERO), -1)
        mass = np.append((_ZERO @ members).sum(), (1 - _ZERO) @ members @ tails)
        if self._population == "stream":
            mass *= 1 + (starts + (prior.widths - 1) / 2) / median
        at_bound = float(weights.sum(axis=1) @ _AT_BOUND[: len(weights)])
        return Prior(mass / prior.widths + 1e-100, at_bound)


def _strata(known: Ints) -> Ints:
    """Edges at least `_RATIO` apart, with enough of the sorted counts between them."""
    edges, first = [1], 0
    while True:
        edge = int(known[min(first + _LEAST, len(known)) - 1]) + 1
        edge = max(edge, math.ceil(_RATIO * int(known[first])))
        if (
            edge > int(known[-1])
            or (first := int(np.searchsorted(known, edge))) > len(known) - _LEAST
        ):
            return np.array(edges)
        edges.append(edge)


def _typical(counters: Ints) -> float:
    """Σℓ² / Σℓ over the tokens in the counters: the mean count of one that is met in traffic."""
    return max(float(counters.var() / counters.mean()), 1)


def _family(starts: Ints, typical: float) -> tuple[Floats, Floats]:
    """Each tail's mass on the steps past 0, and the logarithm of the belief in each member.

    A member is 0 with one of the chances `_ZERO`, and otherwise has a tail: a Lomax distribution.
    """
    power, scale = np.repeat(_POWERS, len(_SCALES))[:, None], np.tile(_SCALES, len(_POWERS))
    x = np.append(starts[1:], 2.0**63) - 1
    above = (1 + x * (2 ** (1 / power) - 1) / (typical * scale[:, None])) ** -power
    belief = np.tile(-2 * np.log1p((np.log(scale / _CENTRE) / _SPREAD) ** 2), len(_ZERO))
    return -np.diff(above), belief - np.log(np.exp(belief).sum())


def _means(values: Floats, tails: Floats) -> Floats:
    """Each member's mean of each token's `values`, which are on the first steps."""
    # Not `@`: at this size BLAS wakes its threads, which then spin for far longer than this takes.
    rest = np.einsum("ts,ms->tm", values[:, 1:], tails[:, : values.shape[1] - 1])
    zero = _ZERO[:, None]
    means: Floats = zero * values[:, :1, None] + (1 - zero) * rest[:, None]
    return means.reshape(len(values), -1)


def _ratios(rows: Ints, most: Ints, noise: Steps, edges: Ints) -> tuple[Floats, Floats]:
    """For each token and step: ∏ g(c − r) / g(c), and the share of the step that r can reach."""
    ends = np.minimum(edges.astype(np.float64), most[:, None] + 1.0)
    widths = np.diff(ends)
    ratios = np.ones_like(widths)
    for counter in rows.T:
        mean = np.diff(noise.mass_from(counter[:, None] + 1.0 - ends)) / np.maximum(widths, 1)
        alone = noise.at(counter)
        ratios = np.minimum(ratios * np.clip(mean / alone[:, None], 0, 1e50), 1e100)
    return ratios, widths / np.diff(edges)


def _ratio_at(rows: Ints, missed: Ints, noise: Steps) -> Floats:
    """∏ g(c − r) / g(c) for one r a token."""
    logs = np.log(noise.at(rows - missed[:, None]) / noise.at(rows)).sum(axis=1)
    ratios: Floats = np.exp(np.minimum(logs, 200.0))
    return ratios


def _bias(sample: Ints, noise: Steps, edges: Ints) -> Floats:
    """The mean of `_ratios` in one row for tokens that missed nothing, which is 1 if g is right.

    A slight misfit of g would otherwise add up over many tokens, and pass for evidence.
    """
    cells, times = np.unique(sample, return_counts=True)
    ratios, shares = _ratios(cells[:, None], cells, noise, edges)
    mean: Floats = np.einsum("c,cs->s", times / len(sample), ratios * shares)
    return np.clip(mean, 0.8, 1.25)
