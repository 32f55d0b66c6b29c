"""How well each estimator does on the user's own stream, judged by the exact sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.models.fitting import ESTIMATORS
from estimators.sketch.snapshot import SketchSnapshot
from estimators.sketch.summaries.sample import distinct_tokens


@dataclass(frozen=True)
class EstimatorScore:
    """One estimator against the sample's exact counts, for vocabulary queries."""

    error: float
    """Mean absolute error."""
    coverage: float
    """Share of exact counts that lie inside the 95% interval."""
    width: float
    """Mean width of that interval."""


@dataclass(frozen=True)
class AuditReport:
    """What the exact sample of the vocabulary says about the stream."""

    sample: int
    """Tokens in the sample."""
    median_count: float
    """The median exact count of a sampled token, which gives the errors their scale."""
    distinct: float
    """The number of distinct tokens."""
    distinct_error: float
    """Standard error of `distinct`; 0 while the sample holds every token."""
    estimators: dict[str, EstimatorScore]
    """By name. Empty until there is a token."""


def report(
    snapshot: SketchSnapshot,
    hashes: Hashes,
    exact: Integers,
    total: int,
    params: Mapping[str, Mapping[str, float]],
) -> AuditReport:
    """Score every estimator on the sampled tokens."""
    if not len(exact):
        return AuditReport(0, 0.0, 0.0, 0.0, {})
    scores, evidence = {}, snapshot.evidence(hashes)
    for name in ESTIMATORS:
        model = snapshot.fit(name, "vocabulary", params.get(name, {}))
        summary = model.summarize(evidence, 0.95, None)
        scores[name] = EstimatorScore(
            error=float(np.abs(summary.estimate - exact).mean()),
            coverage=float(((summary.lower <= exact) & (exact <= summary.upper)).mean()),
            width=float((summary.upper - summary.lower).mean()),
        )
    distinct = distinct_tokens(hashes, exact, total)
    return AuditReport(len(exact), float(np.median(exact)), *distinct, scores)
