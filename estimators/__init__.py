"""Count-min sketches and Bayesian estimates of token counts: arrays in, arrays out."""

from estimators import sketch as _sketch
from estimators.audit import AuditReport
from estimators.fitting import ESTIMATORS, POPULATIONS, fit
from estimators.model import Model, Summary
from estimators.posterior import Posterior
from estimators.sizing import size_for_error, size_for_memory
from estimators.sketch import Sketch

__all__ = [
    "ESTIMATORS",
    "POPULATIONS",
    "AuditReport",
    "Model",
    "Posterior",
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
