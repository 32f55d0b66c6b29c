"""The estimators: priors fitted to counters, and the posteriors that they give."""
