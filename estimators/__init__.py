"""Count-min sketches and Bayesian estimates of token counts: arrays in, arrays out."""

from estimators.sketch import Sketch

__all__ = ["Sketch"]
