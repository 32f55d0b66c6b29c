"""Questions about more than one count: sums, products, and what rose."""

from estimators.compare.comparison import Comparison
from estimators.compare.products import Estimate, inner, similarity
from estimators.compare.shares import Ratios
from estimators.compare.sums import posterior_of_sum

__all__ = ["Comparison", "Estimate", "Ratios", "inner", "posterior_of_sum", "similarity"]
