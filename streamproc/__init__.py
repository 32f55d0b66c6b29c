"""Token counts from Kafka in fixed memory, with Bayesian estimates and intervals."""
