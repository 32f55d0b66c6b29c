"""Questions about more than one count: sums, and what rose."""

from estimators.compare.comparison import Comparison
from estimators.compare.shares import Ratios
from estimators.compare.sums import posterior_of_sum

__all__ = ["Comparison", "Ratios", "posterior_of_sum"]
