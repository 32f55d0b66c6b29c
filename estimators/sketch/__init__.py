"""The sketch: hashing, counters, the exact sample, the heavy tokens, and their bytes."""

from estimators.sketch.core import Sketch

__all__ = ["Sketch"]
