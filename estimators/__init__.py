"""Count-min sketches and Bayesian estimates of token counts: arrays in, arrays out."""

from typing import Any

from estimators import _released, groups  # noqa: F401
from estimators.compare import Comparison, posterior_of_sum
from estimators.groups import Groups
from estimators.models.fitting import ESTIMATORS, POPULATIONS, fit
from estimators.models.model import Model, Summary
from estimators.models.posterior import Posterior
from estimators.sketch import core as _sketch
from estimators.sketch.audit import AuditReport
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.products.estimates import Estimate
from estimators.sketch.sizing import size_for_error, size_for_memory

__all__ = [
    "ESTIMATORS",
    "POPULATIONS",
    "AuditReport",
    "Comparison",
    "Estimate",
    "Fitted",
    "Groups",
    "Model",
    "Posterior",
    "Ranking",
    "Sketch",
    "Summary",
    "fit",
    "posterior_of_sum",
    "size_for_error",
    "size_for_memory",
    "warm_up",
]


def warm_up(*, memory: bool = True) -> None:
    """Load or compile all compiled code now, so that no later call waits for it.

    `memory=False` leaves out the code of `Sketch(memory=...)`, which takes long to compile.
    """
    sizes: list[dict[str, Any]] = [{"width": 16}, {"memory": "1KiB"}]
    for size in sizes[: 1 + memory]:
        _sketch.warm_up(**size)
        sketch = Sketch(**size, top=1)
        sketch.update(["a"])
        sketch.split_with(sketch)
        sketch.fit().posterior("a").ppf(0.5)
    groups.warm_up()
    for estimator in ("nggp", "nigp"):
        fit([[3, 1]], estimator).posterior([3])
