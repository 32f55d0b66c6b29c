"""Answers for a count that is a known part plus a remainder with a sure upper bound."""

from typing import Any

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.arguments import whole_threshold
from estimators.models.model import Summary
from estimators.models.posterior import Posterior
from estimators.sketch.fitted import Fitted
from estimators.sketch.tokens import Tokens

_COUNTS = ("estimate", "lower", "upper", "count_min", "mean", "median", "mode")


def bounded_posterior(remainder: Posterior, known: int, bound: int) -> Posterior:
    """The distribution of `known` + the remainder, given that this is at most `bound`."""
    ends, mass = remainder.ends, remainder.mass
    if bound < remainder.count_min:
        last = int(np.searchsorted(ends, bound))
        start = remainder.starts[last]
        mass = np.append(mass[:last], mass[last] * (bound - start + 1) / (ends[last] - start + 1))
        ends = np.append(ends[:last], bound)
        if not mass.sum() > 0:  # the overflow has taken the token for another
            mass = np.diff(ends, prepend=-1).astype(np.float64)
    if known:
        return Posterior(np.append(known - 1, ends + known), np.append(0.0, mass))
    return Posterior(ends, mass)


def bounded_summary(
    remainders: Fitted, tokens: Tokens, known: Integers, bounds: Integers,
    level: float, threshold: float | None,
) -> Summary:  # fmt: skip
    """What `bounded_posterior` would say of each token, from one call where the bound is slack."""
    doubtful = np.flatnonzero(bounds)
    asked = tokens.take(doubtful)
    summary = remainders.summarize(asked, level, threshold)
    fields: dict[str, Any] = {}
    for name in (*_COUNTS, "sd"):
        if (values := getattr(summary, name)) is not None:
            fields[name] = np.zeros(len(known), values.dtype)
            fields[name][doubtful] = (
                values if name == "sd" else np.minimum(values, bounds[doubtful])
            )
            if name != "sd":
                fields[name] += known
    if summary.mean is None:
        return Summary(**fields)

    redo = summary.count_min > bounds[doubtful]
    if threshold is not None:
        above = whole_threshold(threshold)
        fields["p_above"] = (known > above).astype(np.float64)
        crossed = (known[doubtful] <= above) & (fields["count_min"][doubtful] > above)
        fields["p_above"][doubtful[crossed]] = np.asarray(summary.p_above)[crossed]
        redo |= crossed & (known[doubtful] > 0)
    point = "median" if fields["estimate"].dtype.kind == "i" else "mean"
    for i, token in zip(doubtful[redo].tolist(), asked.take(redo).tolist(), strict=True):
        posterior = bounded_posterior(remainders.posterior(token), int(known[i]), int(bounds[i]))
        for name in ("mean", "median", "mode", "sd"):
            fields[name][i] = getattr(posterior, name)
        fields["estimate"][i] = fields[point][i]
        fields["lower"][i], fields["upper"][i] = posterior.interval(level)
        if threshold is not None:
            fields["p_above"][i] = posterior.p_above(threshold)
    return Summary(**fields)
