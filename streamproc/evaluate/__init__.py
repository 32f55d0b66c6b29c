"""Every estimator against exact counts: what `streamproc evaluate` measures and shows."""
