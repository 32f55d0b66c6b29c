"""Where version 0.1.0 kept the classes that can be pickled. Its pickles name these modules."""

import sys
from importlib import import_module

_MOVED = {
    "sketch": ("audit", "serial", "sizing"),
    "models": ("classical", "model", "posterior", "nggp", "nggp.model", "paper", "paper.models"),
}

for package, names in _MOVED.items():
    for name in names:
        sys.modules[f"estimators.{name}"] = import_module(f"estimators.{package}.{name}")
