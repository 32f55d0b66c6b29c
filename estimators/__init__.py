"""Count-min sketches and Bayesian estimates of token counts: arrays in, arrays out."""

from collections.abc import Iterable
from typing import Any

from estimators import _released  # noqa: F401
from estimators.compare import Comparison, posterior_of_sum
from estimators.groups import Groups
from estimators.groups import warm_up as _warm_up_groups
from estimators.models.fitting import ESTIMATORS, POPULATIONS, fit
from estimators.models.model import Model, Summary
from estimators.models.posterior import Posterior
from estimators.ranges import KINDS, RangeSketch
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.products.estimates import Estimate
from estimators.sketch.reports.audit import AuditReport
from estimators.sketch.reports.diversity import Diversity
from estimators.sketch.sizing import size_for_error, size_for_memory
from estimators.sketch.tokens import Tokens

__all__ = [
    "ESTIMATORS",
    "POPULATIONS",
    "AuditReport",
    "Comparison",
    "Diversity",
    "Estimate",
    "Fitted",
    "Groups",
    "Model",
    "Posterior",
    "RangeSketch",
    "Ranking",
    "Sketch",
    "Summary",
    "fit",
    "posterior_of_sum",
    "size_for_error",
    "size_for_memory",
    "warm_up",
]


def warm_up(
    *, memory: bool = True, groups: bool = True, ranges: Iterable[str] = KINDS, spans: bool = True
) -> None:
    """Load or compile all compiled code now, so that no later call waits for it.

    `memory=False` leaves out the code of `Sketch(memory=...)`, which takes long to compile, and so
    that of `RangeSketch`. `groups=False` leaves out that of `Groups`. `ranges` names the kinds.
    `spans=False` leaves out what compares two sketches of a given memory, and `repeats`.
    """
    sizes: list[dict[str, Any]] = [*[{"memory": "1KiB"}] * memory, {"width": 16}]
    for size in sizes:
        sketch = Sketch(**size, audit=1, top=1)
        sketch.update(["a", "b", "c"])
        sketch.merge(Sketch.from_bytes(sketch.to_bytes()))
        sketch.lookup(sketch.candidates())
        if spans:
            sketch.split_with(sketch)
        posterior = sketch.fit().posterior("a")
        posterior.ppf(0.5), posterior.interval()
    if memory:
        for kind in ranges:
            KINDS[kind].read(Tokens.of(["a"]))
        if spans:
            Sketch(16, repeats=True).update(["a", "a"], lengths=[2])
    if groups:
        _warm_up_groups()
    for estimator in ("nggp", "nigp"):
        fit([[3, 1]], estimator).posterior([3])
