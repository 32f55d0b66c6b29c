"""Count-min sketches and Bayesian estimates of token counts: arrays in, arrays out."""

from estimators.models.fitting import ESTIMATORS, POPULATIONS, fit
from estimators.models.model import Model, Summary
from estimators.models.posterior import Posterior
from estimators.sketch import core as _sketch
from estimators.sketch.audit import AuditReport
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.sizing import size_for_error, size_for_memory

__all__ = [
    "ESTIMATORS",
    "POPULATIONS",
    "AuditReport",
    "Fitted",
    "Model",
    "Posterior",
    "Ranking",
    "Sketch",
    "Summary",
    "fit",
    "size_for_error",
    "size_for_memory",
    "warm_up",
]


def warm_up() -> None:
    """Load or compile all compiled code now, so that no later call waits for it."""
    _sketch.warm_up()
    for estimator in ("nggp", "nigp"):
        fit([[3, 1]], estimator).posterior([3]).ppf(0.5)
