"""Summing shards into views, and refitting their priors."""
