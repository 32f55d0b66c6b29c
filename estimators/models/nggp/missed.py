"""The prior of what a held token was counted before it was held.

That depends on the order of the stream, on merges, and on the known count: a heavy token was
admitted early. So held tokens are put in strata by their known counts, and each stratum's prior
is an average over a family of distributions, weighted by how well they explain its counters.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.nggp.model import Tables
from estimators.models.nggp.steps import Steps
from estimators.models.remainder import Evidence

_RATIO = 3.0
_LEAST, _MOST = 24, 512
"""A stratum's fewest tokens, and the most that are looked at."""
_NULLS = 2048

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


class Missed(NamedTuple):
    """The strata's priors."""

    edges: Ints
    """Each one's least known count."""
    heights: list[Floats]
    """On the steps of the prior of tokens that are not held."""
    at_bound: list[float]
    """The chance that a token missed all that the summary of top tokens allows."""


def missed_priors(counters: Ints, tables: Tables, held: Evidence, population: str) -> Missed:
    unsure = np.flatnonzero((held.most > 0) & (held.known > 0))
    if not len(unsure):
        return Missed(np.ones(1, np.int64), [tables.prior.heights], [0.0])
    unsure = unsure[np.argsort(held.known[unsure], kind="stable")]
    known, starts, widths = held.known[unsure], tables.prior.starts, tables.prior.widths
    edges = _strata(known)
    family, belief = _family(starts, _typical(counters))
    reached = int(np.searchsorted(starts, held.most.max(), side="right"))
    bias = _bias(counters, tables.noise, starts[: reached + 1])
    missed = Missed(edges, [], [])
    for members in np.split(unsure, np.searchsorted(known, edges[1:])):
        chosen = members[:: -(-len(members) // _MOST)]
        rows, most = held.rows[chosen], held.most[chosen]
        ratios, shares = _ratios(rows, most, tables.noise, starts[: reached + 1])
        likelihood = (ratios * shares / bias) @ family[:, : len(bias)].T
        bounded = most < rows.min(axis=1)  # by the summary, which says nothing of the prior
        likelihood[bounded] /= shares[bounded] @ family[:, : len(bias)].T
        score = (belief + _TEMPER * np.log(likelihood[~bounded] + 1e-9).sum(axis=0))[None]
        if bounded.any():
            full = _ratio_at(rows[bounded], most[bounded], tables.noise)
            full /= bias[np.searchsorted(starts, most[bounded], side="right") - 1]
            chance = _AT_BOUND[:, None, None]
            mixed = (1 - chance) * likelihood[bounded] + chance * full[:, None]
            score = (
                score + np.log(_AT_BOUND_BELIEF)[:, None] + _TEMPER * np.log(mixed + 1e-9).sum(1)
            )
            # A merge may have set a bound from these very counters. Then most do not bind.
            score += _TEMPER * (~bounded).sum() * np.log1p(-_AT_BOUND)[:, None]
        weights = np.exp(score - score.max())
        weights /= weights.sum()
        missed.at_bound.append(float(weights.sum(axis=1) @ _AT_BOUND[: len(weights)]))
        mass = (weights.sum(axis=0) + _SAFETY * np.exp(belief)) @ family
        if population == "stream":
            mass *= 1 + (starts + (widths - 1) / 2) / np.median(held.known[members])
        missed.heights.append(mass / widths + 1e-100)
    return missed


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
    """Each member's mass on each step, and the logarithm of the belief in it before the data.

    A member is 0 with some probability, and otherwise has a Lomax distribution.
    """
    medians = typical * _SCALES
    zero, power, median = (grid.reshape(-1, 1) for grid in np.meshgrid(_ZERO, _POWERS, medians))
    x = np.append(starts[1:], 2.0**63) - 1
    above = (1 - zero) * (1 + x * (2 ** (1 / power) - 1) / median) ** -power
    family = np.hstack([zero, -np.diff(above)])
    belief = -2 * np.log1p((np.log(median[:, 0] / typical / _CENTRE) / _SPREAD) ** 2)
    return family, belief - np.log(np.exp(belief).sum())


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


def _bias(counters: Ints, noise: Steps, edges: Ints) -> Floats:
    """The mean of `_ratios` for tokens that missed nothing, which is 1 if g is right.

    A slight misfit of g would otherwise add up over many tokens, and pass for evidence.
    """
    cells = np.sort(counters, axis=None)[:: -(-counters.size // _NULLS)]
    ratios, shares = _ratios(cells[:, None], cells, noise, edges)
    mean: Floats = np.clip((ratios * shares).mean(axis=0), 0.8, 1.25)
    return mean ** len(counters)
